"""This folder holds generalized linear models: their families, fit and quantile residuals."""
