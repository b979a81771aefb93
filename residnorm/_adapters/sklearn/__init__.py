"""This adapter serves scikit-learn's regressors."""
