"""The diagnosis of one part of a mixed model: its errors, or one term's random effects."""

import math
from dataclasses import replace

import numpy as np

from residnorm._base.arrays import Floats, Ints, lazy
from residnorm._base.errors import NotTestableError
from residnorm._base.streams import Purpose, stream
from residnorm._core.design.blocks import Blocks
from residnorm._core.design.leaking_errors import LeakingErrors, errors_behind
from residnorm._core.design.linear import Linear
from residnorm._core.design.moments import B2Moments
from residnorm._core.design.projection import Projection
from residnorm._core.design.residuals import Residuals, residuals_of
from residnorm._core.nulls.band import Band
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Finding
from residnorm._diagnosis.model import Model
from residnorm._fit.checks import IN_EVERY_REPORT
from residnorm._fit.design import Design
from residnorm._fit.fit import Fit
from residnorm._fit.mixed_parts import MixedParts
from residnorm._fit.random_effects import RandomTerm
from residnorm._inputs.options import Settings
from residnorm._inputs.values import not_testable
from residnorm._verdict.fitted import Fitted
from residnorm._verdict.kurtosis import KurtosisResult
from residnorm._verdict.rounding.entry import Rounding, allow_for_rounding
from residnorm._verdict.untested import NoVerdict
from residnorm._verdict.verdict import BatteryVerdict

# The errors' own shape replaces the normal in the effects' null below this p-value.
_LEAKS_BELOW = 0.05


class WithOwnSlopes(Model):
    """Every refit keeps each group's own columns."""

    has_own_slopes = True

    def _projection_on(self, columns: Floats) -> Projection:
        random = self.fit.random
        assert random is not None
        codes = [f.codes[self.rows] for f in self._absorbed if f not in random.factors]
        scale = 1.0 if self.row_scale is None else self.row_scale
        dummies = [(own == np.unique(own)[:, None]) * scale for own in codes]
        blocks = Blocks(random.groups.codes[self.rows], self.transform(random.columns))
        return Linear(np.vstack([columns, *dummies]).T, blocks)


class ErrorsPart(Diagnosis):
    @lazy
    def plain(self) -> Model:
        assert self.fit.random is not None
        return (WithOwnSlopes if self.fit.random.has_slopes else Model)(self.fit, self._residuals)

    @lazy
    def pool(self) -> Floats | None:
        """The errors' own distribution, if they are not normal."""
        if not self.verdict.pvalue <= _LEAKS_BELOW:
            return None
        rng = stream(self.settings.seed, Purpose.SHUFFLE, 7)
        return errors_behind(self.fitted.residuals, self.fitted.projection, rng)


class _NothingFitted(Fitted):
    coverage = math.nan
    kurtosis = KurtosisResult(
        statistic=math.nan,
        zscore=math.nan,
        pvalue=math.nan,
        moments=B2Moments(mean=math.nan, variance=math.nan, sqrt_beta1=math.nan),
        notes=(),
    )

    def outliers(self, alpha: float) -> tuple[Ints, Floats, Floats]:
        return np.empty(0, np.intp), np.empty(0), np.empty(0)


class UntestedPart(Diagnosis):
    piles, rounded, outlying, estimated_weights, row_order_correlation = (), None, None, None, None

    def __init__(self, fit: Fit, settings: Settings, reason: str) -> None:
        observations = replace(fit.observations, notes=())
        n, one = observations.projection.n, np.ones(1)
        values = observations.projection.keep_tested(
            observations.projection.project(observations.whitened()[None])
        )
        residuals = Residuals(values, one, one, one, one > 0)
        fit = replace(
            fit, observations=observations, unchecked=dict.fromkeys(IN_EVERY_REPORT, reason)
        )
        super().__init__(fit, residuals, settings, verdict=NoVerdict(reason, n, settings))
        self.fitted = _NothingFitted(observations, residuals)

    @lazy
    def findings(self) -> dict[str, Finding]:
        return {
            check: Finding(check=check, reason=self.verdict.obstacle) for check in IN_EVERY_REPORT
        }

    @lazy
    def battery(self) -> BatteryVerdict:
        raise not_testable("This part", self.verdict.obstacle)

    @lazy
    def band(self) -> Band:
        raise not_testable("This part", self.verdict.obstacle)

    def behind(self, check: str) -> Diagnosis:
        raise not_testable("This part", self.verdict.obstacle)


def errors_part(parts: MixedParts, settings: Settings) -> Diagnosis:
    fit = parts.errors
    if reason := _obstacle(fit, "the groups' own coefficients leave too little of the rows"):
        return UntestedPart(fit, settings, reason)
    observations, residuals, rounding = allow_for_rounding(fit.observations, settings)
    return _tested(
        ErrorsPart, replace(fit, observations=observations), residuals, settings, rounding
    )


def effects_part(
    parts: MixedParts, term: RandomTerm, errors: Diagnosis, added: Floats | None = None
) -> Diagnosis:
    """`added` holds further fixed regressors, one a row."""
    fit, settings = parts.effects(term, added), errors.settings
    observations, count = fit.observations, len(fit.observations.labels)
    if reason := _obstacle(fit, f"too few of them can be estimated ({count})"):
        return UntestedPart(fit, settings, reason)
    note = ""
    if not isinstance(errors, ErrorsPart):
        note = "The errors could not be tested, and a departure here may be theirs."
    elif errors.pool is not None:
        leaking = LeakingErrors(observations.projection, *parts.leak(term), errors.pool)
        if leaking.matters:
            design = Design(leaking, observations.labels, whitened=True)
            observations = replace(observations, design=design)
            note = "The errors are not normal, and the null allows for their share in these values."
    observations = replace(observations, notes=observations.notes + (note,) * bool(note))
    fit = replace(fit, observations=observations)
    return _tested(Diagnosis, fit, observations.residuals(), settings, None)


def _obstacle(fit: Fit, too_few: str) -> str:
    observations = fit.observations
    if observations.projection.obstacle():
        return too_few
    if residuals_of(observations.whitened()[None], observations.errors).flat[0]:
        return "they are all equal, up to rounding error"
    return ""


def _tested(
    kind: type[Diagnosis],
    fit: Fit,
    residuals: Residuals,
    settings: Settings,
    rounding: Rounding | None,
) -> Diagnosis:
    try:
        return kind(fit, residuals, settings, rounding)
    except NotTestableError:
        return UntestedPart(fit, settings, "the design fixes the statistics, whatever the data")
