"""A generalized linear model is diagnosed through its quantile residuals, and by real refits."""

import math
from dataclasses import replace

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Ints, lazy
from residnorm._base.errors import InputError
from residnorm._core.design.residuals import Residuals
from residnorm._core.families.discrete import Counts, Discrete, Proportions
from residnorm._core.families.regression import Regression
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.dispersion import claimed_scale, counts, widening
from residnorm._diagnosis.finding import NOTHING_LEFT, Finding
from residnorm._diagnosis.generalized.model import GeneralizedModel
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.search import search
from residnorm._diagnosis.shape import normality as shape
from residnorm._fit.fit import Fit
from residnorm._fit.quantile_observations import QuantileObservations
from residnorm._inputs.options import Settings
from residnorm._verdict.fitted import Fitted
from residnorm._verdict.kurtosis import KurtosisResult
from residnorm._verdict.untested import no_kurtosis
from residnorm._verdict.verdict import BatteryVerdict

# Of choosing the family and searching under it. Findings that still change go round in a circle.
_MOST_ROUNDS = 3


class QuantileFitted(Fitted):
    """These are the quantile residuals of a fit, or Pearson's if it assumes no distribution."""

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


def likeliest_alpha(regression: Regression) -> float:
    """That of a negative binomial model with the same terms and link."""
    assert isinstance(regression.family, Counts)
    plain = replace(regression.family, scale=1.0, free=frozenset())
    family = regression.under(plain.freeing("alpha", regression.response, regression.mean)).family
    assert isinstance(family, Counts)
    return float(family.alpha)


class GeneralizedDiagnosis(Diagnosis):
    """The checks run on real refits, and choose a wider family where the fit's is too narrow."""

    def __init__(self, fit: Fit, settings: Settings) -> None:
        fit, residuals, fitted = quantile_fitted(fit, settings)
        super().__init__(fit, residuals, settings)
        self.fitted = fitted

    @lazy
    def plain(self) -> GeneralizedModel:
        assert self.fit.generalized is not None
        return GeneralizedModel(self.fit, self.fit.generalized)

    @lazy
    def _start(self) -> GeneralizedModel:
        """Class weights only move a logit's intercept, so its mean is judged without them."""
        own = self.plain.regression
        if self.plain.observations.has_class_weights:
            return GeneralizedModel(
                self.fit, own.under(Proportions(weights=np.ones(len(own.mean))))
            )
        return GeneralizedModel(self.fit, own.refitted()) if own.family.free else self.plain

    @property
    def _family_checks(self) -> tuple[str, ...]:
        family = self.plain.regression.family
        if isinstance(family, Discrete):
            return "dispersion", "zeros"
        return () if family.free else ("dispersion",)

    @lazy
    def _searched(self) -> tuple[dict[str, Finding], Model]:
        """The family is chosen allowing for the mean and dependence, and they allowing for it."""
        fit, start, settings = self.fit, self._start, self.settings
        checks = tuple(name for name in self._family_checks if name not in fit.unchecked)
        given: Model = start
        model, widened = given, None
        for _ in range(_MOST_ROUNDS):
            assert isinstance(given, GeneralizedModel)
            found, wide, beyond = dict[str, Finding](), given.regression, ""
            if fit.has_distribution:
                found, wide, beyond = widening.judge(given.regression, checks, settings)
            found = {
                c: replace(f, allows_for=given.allowed.names + f.allows_for)
                for c, f in found.items()
            }
            wanted = tuple(c for c, f in found.items() if f.flagged or c == "variance")
            if wanted == widened:
                break
            widened = wanted
            model = self._under(wide, widened, beyond) if widened else start
            findings, model = search(model, settings.alpha)
            before, allowed = given.allowed.names, model.allowed
            given = start.allowing(mean=allowed.mean, dependence=allowed.dependence)
            if given.allowed.names == before or given.is_exhausted:
                break

        assert widened is not None
        findings = {
            c: replace(f, allows_for=f.allows_for + tuple(w for w in widened if w != c))
            for c, f in findings.items()
        }
        if findings["mean"].flagged:
            findings["mean"] = replace(findings["mean"], effect=_size_of_mean(model))
        if findings["variance"].flagged and not ("variance" in found and found["variance"].flagged):
            found.pop("variance", None)
        for check in self._family_checks:
            found[check] = (
                replace(found[check], as_fitted=counts.as_fitted(self.plain.regression, check))
                if check in checks
                else Finding(check=check, reason=fit.unchecked[check])
            )
        return self._with_reason_for_no_order(findings) | found, model

    def _under(self, wide: Regression, widened: tuple[str, ...], beyond: str) -> GeneralizedModel:
        """The fit in a wider family. `beyond` names a fault that no family here allows for."""
        why = widening.BEYOND_ALLOWING.get(beyond)
        unchecked = dict.fromkeys(("variance", "shape"), why) if why else {}
        narrowed = replace(self.fit, unchecked={**self.fit.unchecked, **unchecked})
        return GeneralizedModel(narrowed, self.plain.regression.under(wide.family), widened)

    @lazy
    def estimated_alpha(self) -> float | None:
        """What the data give for a negative binomial's alpha, if the fit took it as known."""
        own = self.plain.regression
        family = own.family
        is_fixed = isinstance(family, Counts) and family.alpha and "alpha" not in family.free
        return likeliest_alpha(own) if is_fixed and self.fit.has_distribution else None

    def _further(self) -> list[Finding]:
        """With no distribution to draw from, the standard errors may still rest on a scale."""
        observations = self.plain.observations
        if observations.has_class_weights:
            return []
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
        allowed = tuple(dict.fromkeys(model.allowed.names + model.widened))
        if why := model.fit.unchecked.get("shape"):
            return Finding(check="shape", reason=why)
        if not allowed:
            return shape.finding_of(self.verdict, self.fitted.residuals, alpha, model)
        if model.is_exhausted:
            return Finding(check="shape", reason=NOTHING_LEFT, allows_for=allowed)
        residuals, errors = model.tested_residuals()
        verdict = BatteryVerdict(residuals, model.noise, errors, self.settings)
        return replace(shape.finding_of(verdict, residuals, alpha, model), allows_for=allowed)
