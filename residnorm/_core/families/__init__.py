"""Generalized linear models: their distributions, their fit, and their quantile residuals."""
