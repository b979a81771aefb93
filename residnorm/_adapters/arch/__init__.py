"""The adapter for the volatility models of arch."""
