"""Null distributions of the statistics, simulated or tabulated, and the verdict."""
