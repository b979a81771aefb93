"""Every adapter returns a `Fit`: the residuals to test, and all that is known around them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import NDArray

from residnorm._base.arrays import Floats
from residnorm._core.families.regression import Regression
from residnorm._fit.groups import Groups
from residnorm._fit.inference import Inference
from residnorm._fit.kinds import REGRESSION, Kind
from residnorm._fit.observations import Observations
from residnorm._fit.origin import Origin
from residnorm._fit.quantile_observations import QuantileObservations
from residnorm._fit.random_effects import RandomEffects
from residnorm._fit.regressors import Factor, Regressors
from residnorm._fit.timeline import Timeline

#: As a key of `Fit.unchecked`, it stands for every check that has no key of its own.
ANY_CHECK = "*"


def all_but_the_shape(reason: str) -> dict[str, str]:
    """The `Fit.unchecked` of a fit whose residuals can show nothing but their shape."""
    return {ANY_CHECK: reason, "shape": ""}


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """A fit is a sample or a fitted model, in the one form that the checks read.

    Everything here has one entry for each row of the observations' design.
    """

    kind: Kind = REGRESSION
    observations: Observations
    regressors: Regressors
    #: Forecasts, where these are not the response less its residuals.
    predictions: Floats | None = None
    #: The standard deviation claimed for each error of a forecast.
    claimed_scale: Floats | None = None
    #: As given or as the model knows them. `ordering.discover` looks further.
    time: Timeline | None = None
    clusters: Factor | None = None
    #: The values of the checks' other options, each with an entry for every row.
    row_options: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    #: The checks that make no sense for this kind of fit, and why.
    unchecked: Mapping[str, str] = field(default_factory=dict)
    #: Where the residuals are normal scores under another distribution, its name as a noun:
    #: "the Poisson distribution". The verdict and the shape are then about that.
    assumed: str = ""
    random: RandomEffects | None = None
    #: Those of a multisample report. Sarkadi's transformation leaves fewer rows than they have.
    groups: Groups | None = None
    #: For one part of a mixed model, a plural noun: "errors", "random slopes of x".
    part: str = ""
    inference: Inference = field(default_factory=Inference)
    origin: Origin = field(default_factory=Origin)

    def why_unchecked(self, check: str) -> str:
        """The reason that this check cannot be made; empty if it can."""
        return self.unchecked.get(check, self.unchecked.get(ANY_CHECK, ""))

    @property
    def has_linear_predictor(self) -> bool:
        """Whether its mean comes from the regressors, and not from a filter or a forecaster."""
        return self.predictions is None

    @property
    def whitened_together(self) -> Factor | None:
        """The groups within which the whitening mixes the rows, if it keeps to any."""
        return self.random.groups if self.random else None

    @property
    def modelled_groups(self) -> list[Factor]:
        """The groups whose correlation the model itself allows for."""
        if self.random is None:
            return []
        # Crossed effects are fitted as variance components within a single group.
        groups = self.random.groups
        return (
            [groups]
            if groups.size > 1
            else [f for f in self.random.factors if f.size > 1] or [groups]
        )

    @property
    def generalized(self) -> Regression | None:
        """The model behind quantile residuals; None for least squares and its relatives."""
        observations = self.observations
        return observations.regression if isinstance(observations, QuantileObservations) else None

    @property
    def has_distribution(self) -> bool:
        """Whether its residuals have a null distribution, to which a plot could hold them."""
        if isinstance(self.observations, QuantileObservations):
            return self.observations.has_distribution
        # A forecast path is not judged, but can be drawn beside independent errors.
        return not self.why_unchecked("shape") or self.kind.is_out_of_sample

    def noting(self, notes: tuple[str, ...]) -> "Fit":
        """With these notes before its own."""
        observations = replace(self.observations, notes=notes + self.observations.notes)
        return replace(self, observations=observations)
