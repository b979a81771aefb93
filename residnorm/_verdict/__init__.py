"""The battery of normality tests on one set of residuals, the b2 test, and rounding."""
