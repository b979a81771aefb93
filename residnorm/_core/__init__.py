"""This is the papers' mathematics, on arrays. It knows NumPy and SciPy, but not users' data."""
