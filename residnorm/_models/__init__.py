"""Adapters from fitted statsmodels results to observations, one for each family of models."""
