"""What is wrong with a fit: its mean, its variance, dependence, or the shape of its errors."""
