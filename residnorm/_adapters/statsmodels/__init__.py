"""The adapters for statsmodels' results, one for each family of models."""
