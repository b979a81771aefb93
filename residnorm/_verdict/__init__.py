"""This folder runs the tests of normality on one set of residuals, and allows for rounding."""
