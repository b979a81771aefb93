"""The adapter for pyfixest's feols."""
