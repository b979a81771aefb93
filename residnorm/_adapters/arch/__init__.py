"""This adapter serves the volatility models of arch."""
