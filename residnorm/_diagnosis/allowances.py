"""What was estimated to allow for each fault. Arrays cover all the rows of the fit."""

from dataclasses import dataclass

import numpy as np

from residnorm._base.arrays import Floats, Ints
from residnorm._fit.regressors import Factor, Variable
from residnorm._fit.timeline import Timeline


@dataclass(frozen=True, eq=False)
class AddedTerms:
    """Further regressors, one a row, and factors to absorb."""

    columns: Floats
    factors: tuple[Factor, ...] = ()
    #: The first of the terms, with a parabola in place of a flexible curve.
    simplest: "AddedTerms | None" = None

    def plus(self, other: "AddedTerms") -> "AddedTerms":
        columns = np.vstack([self.columns, other.columns])
        return AddedTerms(columns, self.factors + other.factors, self.simplest or self)


@dataclass(frozen=True, eq=False)
class Spread:
    """Each row's relative standard deviation, and the terms that its log was fitted to."""

    sigma: Floats
    terms: AddedTerms
    #: With serial dependence: whether sigma scales the errors, or else their innovations.
    scales_errors: bool = False


@dataclass(frozen=True, eq=False)
class Autoregression:
    time: Timeline
    lags: tuple[int, ...]
    coefficients: Floats

    def rows(self) -> Ints:
        """Those that have every lag."""
        return np.flatnonzero(np.all([self.time.earlier(lag) >= 0 for lag in self.lags], axis=0))

    def innovations(self, columns: Floats, rows: Ints) -> Floats:
        filtered = columns[:, rows]
        for lag, coefficient in zip(self.lags, self.coefficients, strict=True):
            filtered -= coefficient * columns[:, self.time.earlier(lag)[rows]]
        return filtered


@dataclass(frozen=True, eq=False)
class VaryingSlope:
    """A regressor whose slope differs between the clusters."""

    variable: Variable
    #: Of the clusters' slopes on the standardized variable, in the units of the plain residuals.
    deviation: float
    #: How many times that enlarges the variance of the slope within clusters.
    inflation: float


@dataclass(frozen=True, eq=False)
class Dependence:
    """Clusters to absorb, an autoregression to filter by, or both."""

    clusters: Factor | None = None
    serial: Autoregression | None = None
    #: These are recorded for their cost, and not removed.
    slopes: tuple[VaryingSlope, ...] = ()


@dataclass(frozen=True)
class Allowances:
    """Named after the checks that found them."""

    mean: AddedTerms | None = None
    variance: Spread | None = None
    dependence: Dependence | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name, value in vars(self).items() if value is not None)

    @property
    def serial(self) -> Autoregression | None:
        return None if self.dependence is None else self.dependence.serial
