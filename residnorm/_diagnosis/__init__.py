"""This folder finds what is wrong with a fit: its mean, variance, dependence or shape."""
