"""An allowance is what was estimated to take a fault out of the fit, for the other checks.

Its arrays cover all the rows of the fit.
"""

from dataclasses import dataclass

import numpy as np

from residnorm._base.arrays import Floats, Ints
from residnorm._core.design.error_model import ErrorModel
from residnorm._diagnosis.dependence.fading import Fading
from residnorm._fit.random_effects import OwnSlopes
from residnorm._fit.regressors import Factor, Variable
from residnorm._fit.timeline import Timeline


@dataclass(frozen=True, eq=False)
class AddedTerms:
    """These terms join a model: further regressors, one a row, and factors to absorb."""

    columns: Floats
    factors: tuple[Factor, ...] = ()
    #: The first of the terms, with a parabola in place of a flexible curve.
    simplest: "AddedTerms | None" = None

    def plus(self, other: "AddedTerms") -> "AddedTerms":
        columns = np.vstack([self.columns, other.columns])
        return AddedTerms(columns, self.factors + other.factors, self.simplest or self)


@dataclass(frozen=True, eq=False)
class Spread:
    """A spread gives each row a relative standard deviation, whose log was fitted to `terms`."""

    sigma: Floats
    terms: AddedTerms
    #: With serial dependence: whether sigma scales the errors, or else their innovations.
    scales_errors: bool = False


@dataclass(frozen=True, eq=False)
class Autoregression:
    """An autoregression predicts each error from earlier ones, and leaves its innovation."""

    time: Timeline
    lags: tuple[int, ...]
    coefficients: Floats
    #: For uneven or shared times, it takes the place of the lags, which only approximate it.
    fading: Fading | None = None

    def rows(self) -> Ints:
        """Those that have every lag."""
        if self.fading is not None:
            return np.arange(len(self.time.steps))
        return np.flatnonzero(np.all([self.time.earlier(lag) >= 0 for lag in self.lags], axis=0))

    def innovations(self, columns: Floats, rows: Ints) -> Floats:
        if self.fading is not None:
            return self.fading.innovations(columns)
        filtered = columns[:, rows]
        for lag, coefficient in zip(self.lags, self.coefficients, strict=True):
            filtered -= coefficient * columns[:, self.time.earlier(lag)[rows]]
        return filtered


@dataclass(frozen=True, eq=False)
class VaryingSlope:
    """The slope of this regressor differs between the clusters."""

    variable: Variable
    #: How many times the differences enlarge the variance of the slope within clusters.
    inflation: float


@dataclass(frozen=True, eq=False)
class Dependence:
    """Dependence is allowed for by absorbing clusters and their slopes, and by a filter in time."""

    clusters: Factor | None = None
    serial: Autoregression | None = None
    slopes: tuple[VaryingSlope, ...] = ()
    #: Those of the slopes that the clusters have rows enough to give up.
    own_slopes: OwnSlopes | None = None
    #: The null of the shape, where the residuals keep their dependence.
    errors: ErrorModel | None = None


@dataclass(frozen=True)
class Allowances:
    """A model has at most one allowance for each check that is searched."""

    mean: AddedTerms | None = None
    variance: Spread | None = None
    dependence: Dependence | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name, value in vars(self).items() if value is not None)

    @property
    def serial(self) -> Autoregression | None:
        return None if self.dependence is None else self.dependence.serial
