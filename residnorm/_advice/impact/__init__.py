"""This package finds how often the intervals that a fit prints really cover."""
