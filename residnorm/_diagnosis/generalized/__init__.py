"""How the checks are run on a generalized linear model."""
