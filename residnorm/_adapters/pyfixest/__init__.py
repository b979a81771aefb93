"""This adapter serves pyfixest's feols."""
