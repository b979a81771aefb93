"""This adapter serves the least-squares estimators of linearmodels."""
