"""The dependence check asks whether errors are correlated in time or within clusters."""
