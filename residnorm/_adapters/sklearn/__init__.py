"""The adapter for scikit-learn's regressors."""
