"""Each part of a mixed model, its errors or one term's effects, has a diagnosis of its own."""

from dataclasses import replace

from residnorm._base.arrays import Floats, lazy
from residnorm._base.errors import NotTestableError
from residnorm._base.streams import Purpose, stream
from residnorm._core.design.leaking_errors import LeakingErrors, errors_behind
from residnorm._core.design.residuals import Residuals, residuals_of
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.model import Model
from residnorm._fit.design import Design
from residnorm._fit.fit import Fit
from residnorm._fit.mixed_parts import MixedParts
from residnorm._fit.random_effects import RandomTerm
from residnorm._inputs.options import Settings
from residnorm._sources.mixed.factors import with_meant_clusters
from residnorm._sources.source import Source
from residnorm._verdict.rounding.entry import Rounding, allow_for_rounding


class ErrorsPart(Source):
    """The diagnosis of a mixed model's errors can lend their shape to the effects' null."""

    @lazy
    def pool(self) -> Floats | None:
        """The errors' own distribution, if they are not normal."""
        if not self.verdict.pvalue <= self.settings.alpha:
            return None
        rng = stream(self.settings.seed, Purpose.SHUFFLE, 7)
        return errors_behind(self.fitted.residuals, self.fitted.projection, rng)


def errors_part(parts: MixedParts, settings: Settings) -> Diagnosis:
    fit = parts.errors
    if reason := _obstacle(fit, "the groups' own coefficients leave too little of the rows"):
        return Source.untested(fit, settings, reason)
    observations, residuals, rounding = allow_for_rounding(fit.observations, settings)
    fit = replace(fit, observations=observations)
    fit = with_meant_clusters(Model(fit, residuals), settings.alpha)
    return _tested(ErrorsPart, fit, residuals, settings, rounding)


def effects_part(
    parts: MixedParts, term: RandomTerm, errors: Diagnosis, added: Floats | None = None
) -> Diagnosis:
    """The diagnosis of one term's effects. `added` holds further fixed regressors, one a row."""
    fit, settings = parts.effects(term, added), errors.settings
    observations, count = fit.observations, len(fit.observations.labels)
    if reason := _obstacle(fit, f"too few of them can be estimated ({count})"):
        return Source.untested(fit, settings, reason)
    note = ""
    if not isinstance(errors, ErrorsPart):
        note = "The errors could not be tested, and a departure here may be theirs."
    elif errors.pool is not None:
        leaking = LeakingErrors(observations.projection, *parts.leak(term), errors.pool)
        if leaking.matters:
            design = Design(leaking, observations.labels, whitened=True)
            observations = replace(observations, design=design)
            note = "The errors are not normal, and the null allows for their share in these values."
    observations = replace(observations, notes=(*observations.notes, *filter(None, [note])))
    fit = replace(fit, observations=observations)
    return _tested(Source, fit, observations.residuals(), settings, None)


def _obstacle(fit: Fit, too_few: str) -> str:
    observations = fit.observations
    if observations.projection.obstacle():
        return too_few
    if residuals_of(observations.whitened()[None], observations.errors).flat[0]:
        return "they are all equal, up to rounding error"
    return ""


def _tested(
    kind: type[Source],
    fit: Fit,
    residuals: Residuals,
    settings: Settings,
    rounding: Rounding | None,
) -> Diagnosis:
    try:
        return kind(fit, residuals, settings, rounding).tested()
    except NotTestableError:
        return Source.untested(fit, settings, "the design fixes the statistics, whatever the data")
