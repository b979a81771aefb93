"""These adapters serve statsmodels' results, one for each family of models."""
