"""Formulas are evaluated here, for the regressions that residnorm fits itself."""
