"""This is the former home of the coefficients' weights."""

from residnorm._diagnosis.coefficients import CoefficientWeights as Influence

__all__ = ["Influence"]
