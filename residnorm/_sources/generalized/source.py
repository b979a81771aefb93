"""A generalized linear model is diagnosed through its quantile residuals, and by real refits."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from residnorm._base.arrays import Floats, lazy
from residnorm._checks.search import search
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.families.discrete import Discrete, Proportions
from residnorm._core.families.quantile_errors import QuantileErrors
from residnorm._core.families.regression import Regression
from residnorm._diagnosis.diagnosis import RowResiduals
from residnorm._diagnosis.finding import Finding
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.panels.records import Comparison
from residnorm._diagnosis.rows.named import Outliers
from residnorm._fit import kinds
from residnorm._fit.fit import Fit
from residnorm._inputs.options import Settings
from residnorm._sources.generalized import widening
from residnorm._sources.generalized.calibration import calibration
from residnorm._sources.generalized.model import GeneralizedModel
from residnorm._sources.generalized.residuals import quantile_fitted
from residnorm._sources.source import Source

# Of choosing the family and searching under it. Findings that still change go round in a circle.
_MOST_ROUNDS = 3


def _size_of_mean(model: Model) -> float:
    """How far the added terms move the fitted means, in standard deviations of the response."""
    mended = model.with_terms_alone
    given = mended.allowing(mean=None)
    assert isinstance(mended, GeneralizedModel)
    assert isinstance(given, GeneralizedModel)
    family, new, old = mended.regression.family, mended.regression.mean, given.regression.mean
    return math.sqrt(np.mean((new - old) ** 2 / family.variance((new + old) / 2)))


class Generalized(Source):
    """This source draws from the fitted family, and widens that where it is too narrow."""

    takes = (kinds.GENERALIZED,)

    @classmethod
    def of(cls, fit: Fit, settings: Settings, **grid: Any) -> Source:
        """The diagnosis. Its verdict is left until needed, since its null refits every draw."""
        return cls(fit, settings)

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
        """The search's start. It leaves out class weights, which only move an intercept."""
        own = self.plain.regression
        if self.plain.observations.has_class_weights:
            return GeneralizedModel(
                self.fit, own.under(Proportions(weights=np.ones(len(own.mean))))
            )
        return GeneralizedModel(self.fit, own.refitted()) if own.family.free else self.plain

    def _search(self) -> tuple[dict[str, Finding], Model]:
        """Choose the family allowing for the mean and dependence, and judge those under it."""
        fit, start, settings = self.fit, self._start, self.settings
        family = self.plain.regression.family
        own: tuple[str, ...] = () if family.free else ("dispersion",)
        own = ("dispersion", "zeros") if isinstance(family, Discrete) else own
        checks = tuple(name for name in own if not fit.why_unchecked(name))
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
            before, allowed = given.allowed.names, model.allowed.changing(variance=None)
            given = start.allowing(**allowed.by_check)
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
        unchecked = {c: Finding(check=c, reason=fit.why_unchecked(c)) for c in own}
        return unchecked | findings | found, model

    def _under(self, wide: Regression, widened: tuple[str, ...], beyond: str) -> GeneralizedModel:
        """The fit in a wider family. `beyond` names a fault that no family here allows for."""
        why = widening.BEYOND_ALLOWING.get(beyond)
        unchecked = dict.fromkeys(("variance", "shape"), why) if why else {}
        narrowed = replace(self.fit, unchecked={**self.fit.unchecked, **unchecked})
        return GeneralizedModel(narrowed, self.plain.regression.under(wide.family), widened)

    def residuals_under(self, model: Model) -> tuple[Floats, ErrorModel]:
        assert model.regression is not None
        spread = model.allowed.spread
        terms = None if spread is None else spread.terms.design(model.tested_rows)
        errors = QuantileErrors(model.regression, terms)
        return errors.observed(self.plain.observations.uniforms), errors

    @lazy
    def _outliers(self) -> Outliers:
        fitted, alpha = self.fitted, self.settings.alpha
        known = np.flatnonzero(fitted.projection.tested)[fitted.outliers(alpha)[0]]
        return Outliers(self.plain, alpha, known)

    @lazy
    def row_residuals(self) -> RowResiduals:
        """These are Pregibon's (1981), on the fit's last weighted least squares."""
        fit, projection = self.plain.regression, self.plain.projection
        values = fit.pearson / np.sqrt(np.where(projection.tested, 1 - projection.leverage, np.nan))
        # Under a link that falls, a value above its mean pulls the predictor down.
        signed = np.copysign(values, fit.response - fit.mean)
        notes = ("These are one-step approximations, from Pearson residuals.",)
        return RowResiduals(values, values, signed, "Standardized Pearson", notes)

    def calibration(self) -> Comparison | None:
        own = self.plain.regression
        is_binary = isinstance(own.family, Proportions) and np.isin(own.response, (0, 1)).all()
        if not is_binary or self.findings["shape"].tested:
            return None
        return calibration(self._start.regression, self.settings.alpha)

    @property
    def df_of_scale(self) -> float:
        is_claimed = self.plain.observations.claimed_scale is not None
        is_known = is_claimed or "scale" not in self.plain.regression.family.free
        return np.inf if is_known else super().df_of_scale

    @property
    def errors_if_right(self) -> tuple[Floats, Floats]:
        errors, printed = self.coefficients.units, self.fit.inference.standard_errors
        # A printed scale may be one that was claimed, or that ignores the trials.
        if printed is not None and "scale" not in self.plain.regression.family.free:
            errors = printed[: len(errors)]
        return errors, np.full(len(errors), self.df_of_scale)

    def seconds_to_refit(self) -> float:
        return super().seconds_to_refit() + 0.6 * min(self.fit.regressors.columns.size / 2000, 1)
