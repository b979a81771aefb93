"""This is the former home of the coefficients' weights."""

from residnorm._advice.estimates.weights import CoefficientWeights as Influence

__all__ = ["Influence"]
