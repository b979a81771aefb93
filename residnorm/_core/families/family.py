"""A family is the distribution of a response around its mean."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Literal, Self

import numpy as np

from residnorm._base.arrays import Floats, Ints, Mask

Parameter = Literal["scale", "alpha", "odds"]
#: Means are kept this far from zero, so that their cubes do not underflow.
TINY = 1e-100


@dataclass(frozen=True, kw_only=True, eq=False)
class Family(ABC):
    """A family describes a response with variance scale × spread × V(mean) / weights.

    Responses and means are batches, one data set a row. A parameter is a number, or a column
    with one for each data set; a one-dimensional array has a value for each observation.
    """

    weights: Floats
    scale: Floats | float = 1.0
    spread: Floats | float = 1.0
    #: What the fit estimates besides the mean.
    free: frozenset[Parameter] = frozenset()
    #: A free scale comes from the deviance, rather than from Pearson's statistic.
    by_deviance: bool = False

    limits: ClassVar[tuple[float, float]] = (TINY, 1 / TINY)

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def unit_variance(self, mean: Floats) -> Floats: ...

    @abstractmethod
    def unit_deviance(self, response: Floats, mean: Floats) -> Floats: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator, mean: Floats) -> Floats: ...

    @abstractmethod
    def quantile_residuals(self, response: Floats, mean: Floats, uniforms: Floats) -> Floats:
        """Φ⁻¹(F(y)). Where F jumps at y, `uniforms` say how far up the jump to go."""

    def variance(self, mean: Floats) -> Floats:
        return self.unit_variance(mean) * (self.scale * self.spread / self.weights)

    def score(self, response: Floats, mean: Floats) -> tuple[Floats, Floats]:
        """The quasi-likelihood's derivative by each mean, and the variance of that."""
        information = 1 / self.variance(mean)
        return (response - mean) * information, information

    def estimated(self, response: Floats, mean: Floats, df: int) -> tuple[Self, Floats | float]:
        """With its free parameters moved toward their estimates, and the χ² that this gains."""
        if "scale" not in self.free:
            return self, 0.0
        if self.by_deviance:
            parts = self.unit_deviance(response, mean) * (self.weights / self.spread)
        else:
            parts = (response - mean) ** 2 / replace(self, scale=1.0).variance(mean)
        scale = np.maximum(parts.sum(axis=-1, keepdims=True) / max(df, 1), 1e-300)
        return replace(self, scale=scale), 0.0

    def settled(self) -> Self:
        """Of one data set: with numbers for its parameters."""
        return replace(self, **{name: np.asarray(getattr(self, name)).item() for name in self.free})

    def on(self, rows: Mask | Ints) -> Self:
        values = ((field.name, getattr(self, field.name)) for field in fields(self))
        return replace(self, **{name: v[rows] for name, v in values if np.ndim(v) == 1})
