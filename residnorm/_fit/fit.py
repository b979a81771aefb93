"""Every adapter returns a `Fit`: the residuals to test, and all that is known around them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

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
        return "shape" not in self.unchecked or self.kind.is_out_of_sample

    def noting(self, notes: tuple[str, ...]) -> "Fit":
        """With these notes before its own."""
        observations = replace(self.observations, notes=notes + self.observations.notes)
        return replace(self, observations=observations)
