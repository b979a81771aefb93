"""The diagnosis of a generalized linear model."""

import math
from dataclasses import replace

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Ints, lazy
from residnorm._base.errors import InputError
from residnorm._core.design.residuals import Residuals
from residnorm._core.families.discrete import Discrete
from residnorm._core.nulls.band import Band, simultaneous_band
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.dispersion import claimed_scale, widening
from residnorm._diagnosis.finding import NOTHING_LEFT, Finding
from residnorm._diagnosis.generalized.model import GeneralizedModel
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.search import search
from residnorm._diagnosis.shape import normality as shape
from residnorm._fit.fit import Fit
from residnorm._fit.quantile_observations import QuantileObservations
from residnorm._inputs.options import Settings
from residnorm._inputs.values import not_testable
from residnorm._verdict.fitted import Fitted
from residnorm._verdict.kurtosis import KurtosisResult
from residnorm._verdict.untested import NoVerdict, no_kurtosis
from residnorm._verdict.verdict import BatteryVerdict

_MOST_ROUNDS = 3


class QuantileFitted(Fitted):
    def __init__(self, observations: QuantileObservations, residuals: Residuals, why: str) -> None:
        """`why` is the reason that there is no shape to test, if there is none."""
        super().__init__(observations, residuals)
        self._observations, self._why = observations, why
        self.kind = "quantile " if observations.has_distribution else "Pearson "

    @lazy
    def kurtosis(self) -> KurtosisResult:
        return no_kurtosis(self._why) if self._why else super().kurtosis

    def outliers(self, alpha: float) -> tuple[Ints, Floats, Floats]:
        """A count is an outlier only if all of its jump is, and never by the luck of the draw."""
        rows, studentized, pvalue = super().outliers(alpha)
        fit = self._observations.regression
        if not self._observations.has_distribution:
            return rows[:0], studentized[:0], pvalue[:0]
        if not isinstance(fit.family, Discrete) or not len(rows):
            return rows, studentized, pvalue
        places = np.flatnonzero(self.projection.tested)[rows]
        inward = np.where(studentized > 0, 0.0, 1.0)
        least = fit.family.on(places).quantile_residuals(
            fit.response[places], fit.mean[places], inward.clip(1e-17, 1 - 1e-16)
        )
        least /= np.sqrt(1 - self.projection.leverage[places])
        pvalue = 2 * len(self.residuals) * scipy.special.ndtr(-least * np.sign(studentized))
        order = np.argsort(-np.abs(least))
        order = order[pvalue[order] <= alpha]
        return rows[order], least[order], pvalue[order]


def quantile_fitted(fit: Fit, settings: Settings) -> tuple[Fit, Residuals, QuantileFitted]:
    observations = fit.observations
    assert isinstance(observations, QuantileObservations)
    observations = replace(observations, seed=settings.seed)
    if settings.resolution is not None:
        if not isinstance(observations.regression.family, Discrete):
            raise InputError(
                f"resolution= cannot undo the rounding of a {observations.regression.family.name} "
                "response. Leave it out; if the rounding is coarse, add uniform noise one unit "
                "wide to the response, and refit."
            )
        note = "resolution= was not used: quantile residuals allow for whole numbers already."
        observations = replace(observations, notes=(*observations.notes, note))
    residuals = observations.residuals()
    fitted = QuantileFitted(observations, residuals, fit.unchecked.get("shape", ""))
    return replace(fit, observations=observations), residuals, fitted


def _size_of_mean(model: Model) -> float:
    """How far the added terms move the fitted means, in standard deviations of the response."""
    mended = model.allowing(variance=None, dependence=None)
    given = mended.allowing(mean=None)
    assert isinstance(mended, GeneralizedModel)
    assert isinstance(given, GeneralizedModel)
    family, new, old = mended.regression.family, mended.regression.mean, given.regression.mean
    return math.sqrt(np.mean((new - old) ** 2 / family.variance((new + old) / 2)))


class GeneralizedDiagnosis(Diagnosis):
    """The checks run on real refits, and choose a wider family where the fit's is too narrow."""

    def __init__(self, fit: Fit, settings: Settings) -> None:
        fit, residuals, fitted = quantile_fitted(fit, settings)
        why = fit.unchecked.get("shape")
        verdict = NoVerdict(why, len(fitted.residuals), settings) if why else None
        super().__init__(fit, residuals, settings, verdict=verdict)
        self.fitted = fitted

    @lazy
    def battery(self) -> BatteryVerdict:
        if why := self._given.unchecked.get("shape"):
            raise not_testable(f"The shape of the residuals of {self.fitted.subject}", why)
        return super().battery

    @lazy
    def band(self) -> Band:
        if not self.plain.observations.has_distribution:
            raise not_testable("The Q-Q plot", self._given.unchecked["shape"])
        return simultaneous_band(self.fitted.errors, self.settings.alpha, self.settings)

    @lazy
    def plain(self) -> GeneralizedModel:
        assert self.fit.generalized is not None
        return GeneralizedModel(self.fit, self.fit.generalized)

    @lazy
    def _searched(self) -> tuple[dict[str, Finding], Model]:
        """The family is chosen allowing for the mean and dependence, and they allowing for it."""
        fit, own = self.fit, self.plain.regression
        names = [] if own.family.free else ["dispersion"]
        names = ["dispersion", "zeros"] if isinstance(own.family, Discrete) else names
        checks = tuple(name for name in names if name not in fit.unchecked)
        start: Model = GeneralizedModel(fit, own.refitted()) if own.family.free else self.plain
        given, widened = start, None
        for _ in range(_MOST_ROUNDS):
            assert isinstance(given, GeneralizedModel)
            found, wide, beyond = widening.judge(given.regression, checks, self.settings)
            found = {
                c: replace(f, allows_for=given.allowed.names + f.allows_for)
                for c, f in found.items()
            }
            if widened == (widened := tuple(c for c, f in found.items() if f.flagged)):
                break
            why = widening.BEYOND_ALLOWING.get(beyond)
            unchecked = dict.fromkeys(("variance", "shape"), why) if why else {}
            model = start
            if widened:
                narrowed = replace(fit, unchecked={**fit.unchecked, **unchecked})
                model = GeneralizedModel(narrowed, own.under(wide.family), widened)
            findings, model = search(model, self.settings.alpha)
            before, allowed = given.allowed.names, model.allowed
            given = start.allowing(mean=allowed.mean, dependence=allowed.dependence)
            if given.allowed.names == before or given.is_exhausted:
                break

        assert widened is not None
        findings = {c: replace(f, allows_for=f.allows_for + widened) for c, f in findings.items()}
        if findings["mean"].flagged:
            findings["mean"] = replace(findings["mean"], effect=_size_of_mean(model))
        skipped = {c: Finding(check=c, reason=fit.unchecked[c]) for c in names if c not in checks}
        return self._with_reason_for_no_order(findings) | found | skipped, model

    def _further(self) -> list[Finding]:
        """With no distribution to draw from, the standard errors may still rest on a scale."""
        observations = self.plain.observations
        if observations.claimed_scale is None or self.fit.inference.cov_type != "nonrobust":
            return []
        model = self.model.allowing(variance=None, dependence=None)
        assert isinstance(model, GeneralizedModel)
        ratio = observations.over_claimed_scale(model.regression)
        return [claimed_scale.check(model, self.searched, self.settings.alpha, ratio)]

    @lazy
    def _shape(self) -> Finding:
        model, alpha = self.model, self.settings.alpha
        assert isinstance(model, GeneralizedModel)
        allowed = model.allowed.names + model.widened
        if why := model.fit.unchecked.get("shape"):
            return Finding(check="shape", reason=why)
        if not allowed:
            return shape.finding_of(self.verdict, self.fitted.residuals, alpha, model)
        if model.is_exhausted:
            return Finding(check="shape", reason=NOTHING_LEFT, allows_for=allowed)
        residuals, errors = model.tested_residuals()
        verdict = BatteryVerdict(residuals, model.noise, errors, self.settings)
        return replace(shape.finding_of(verdict, residuals, alpha, model), allows_for=allowed)
