"""The adapter for the least-squares estimators of linearmodels."""
