"""The papers' mathematics, on arrays. It knows NumPy and SciPy, and nothing of users' data."""
