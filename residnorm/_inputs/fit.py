"""What every adapter returns: the residuals to test, and all that is known around them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from residnorm._base.arrays import Floats, Ints
from residnorm._families.regression import Regression
from residnorm._inputs.observations import Observations
from residnorm._inputs.quantile_observations import QuantileObservations
from residnorm._inputs.random_effects import RandomEffects
from residnorm._inputs.regressors import Factor, Regressors
from residnorm._inputs.timeline import Timeline


@dataclass(frozen=True, kw_only=True, eq=False)
class Inference:
    """How the fit computes the intervals that it prints."""

    #: "nonrobust", "HC0" to "HC3", "cluster", "HAC", or another library's name for the rest.
    cov_type: str = "nonrobust"
    clusters: tuple[Factor, ...] = ()
    #: For "HAC": the longest lag, and the weights of lags 0 to that one if not Bartlett's.
    lags: int = 0
    lag_weights: Floats | None = None
    #: For "HAC": each row's time step, if not its position. Rows of one step are summed, as by
    #: Driscoll and Kraay, unless `series` puts them in different series.
    periods: Ints | None = None
    series: Ints | None = None
    #: As printed, one for each regressor. They give away any small-sample factor.
    standard_errors: Floats | None = None
    #: Of the t quantile in the intervals: infinite for a normal one, None for the residual df.
    df: float | None = None
    #: Why the coefficients' intervals cannot be judged as those of least squares, if so.
    unknown: str = ""
    #: Then correlated errors bias the coefficients.
    has_lagged_response: bool = False
    #: Its prediction intervals take the whitened errors to be standard normal as they stand.
    claims_scale: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class Origin:
    """Where the fit came from: enough to look up a column, and to fit a changed model."""

    #: The user's results object, if there is one.
    results: Any = None
    formula: str | None = None
    response_name: str = "y"
    #: The user's data before any row was left out; and where each of the fit's rows is in it.
    frame: pd.DataFrame | None = None
    positions: Ints | None = None
    #: The rows that the user gave, with those left out.
    n_given: int = 0
    #: False if the fit forgot the user's row labels, so that nothing can be aligned by them.
    keeps_labels: bool = True
    #: The names outside the frame that the formula uses.
    namespace: Mapping[str, Any] = field(default_factory=dict)
    #: Arguments such as `absorb`, `weights`, `time` and `cluster`, as the user gave them.
    arguments: Mapping[str, Any] = field(default_factory=dict)
    #: The names of the model's library, its class and that class's ancestors.
    lineage: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.results is not None:
            cls = type(getattr(self.results, "model", self.results))
            names = (cls.__module__.partition(".")[0], *(c.__name__ for c in cls.__mro__))
            object.__setattr__(self, "lineage", names)

    def __reduce__(self) -> tuple[Any, ...]:
        # A report must pickle though the user's model or functions may not.
        return _origin, (self.formula, self.response_name, self.lineage)


def _origin(formula: str | None, response_name: str, lineage: tuple[str, ...]) -> Origin:
    return Origin(formula=formula, response_name=response_name, lineage=lineage)


@dataclass(frozen=True, eq=False)
class Forecast:
    """Marks predictions that were not fitted to these rows, so that their errors keep any bias."""

    #: The standard deviation claimed for each error.
    scale: Floats | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """Everything here has one entry for each row of the observations' design."""

    observations: Observations
    regressors: Regressors
    #: Forecasts, where these are not the response less its residuals.
    predictions: Floats | None = None
    forecast: Forecast | None = None
    #: As given or as the model knows them. `ordering.discover` looks further.
    time: Timeline | None = None
    clusters: Factor | None = None
    #: The checks that make no sense for this kind of fit, and why.
    unchecked: Mapping[str, str] = field(default_factory=dict)
    #: Where the residuals are normal scores under another distribution, its name as a noun:
    #: "the Poisson distribution". The verdict and the shape are then about that.
    assumed: str = ""
    random: RandomEffects | None = None
    #: For one part of a mixed model, a plural noun: "errors", "random slopes of x".
    part: str = ""
    inference: Inference = Inference()
    origin: Origin = Origin()

    @property
    def generalized(self) -> Regression | None:
        """The model behind quantile residuals; None for least squares and its relatives."""
        observations = self.observations
        return observations.regression if isinstance(observations, QuantileObservations) else None

    def noting(self, notes: tuple[str, ...]) -> "Fit":
        """With these notes before its own."""
        observations = replace(self.observations, notes=notes + self.observations.notes)
        return replace(self, observations=observations)
