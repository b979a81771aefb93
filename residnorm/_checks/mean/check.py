"""The mean check asks whether the residuals follow a term that the model lacks."""

import math
from dataclasses import replace
from enum import Enum
from typing import Any

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._checks.check import SearchedCheck
from residnorm._checks.dependence import correlation
from residnorm._checks.mean import curves
from residnorm._checks.mean.remedies import REMEDIES
from residnorm._checks.mean.terms import Pattern
from residnorm._checks.mean.wandering import against_wandering
from residnorm._diagnosis.allowances import AddedTerms
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Finding, Words
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.panels import abscissa, scatters
from residnorm._diagnosis.panels.abscissa import Abscissa
from residnorm._diagnosis.panels.null_bands import Shuffler
from residnorm._diagnosis.panels.of_a_check import scatter_of
from residnorm._diagnosis.panels.records import Panel
from residnorm._fit.fit import Fit

_CAUSES: dict[Enum | None, str] = {
    Pattern.INTERCEPT: "a missing intercept",
    Pattern.PERIODS: "missing effects of the periods",
}


class Mean(SearchedCheck):
    """This check goes first: a wrong mean imitates the other faults, and seldom the reverse."""

    name, turn, remedies = "mean", 1, REMEDIES

    def test(self, model: Model, alpha: float) -> Finding:
        finding = curves.check(model)
        is_biased = model.fit.kind.is_out_of_sample and finding.pvalue <= alpha
        return against_wandering(model, finding) if is_biased else finding

    def allow(self, model: Model, finding: Finding, alpha: float) -> tuple[Model, Finding]:
        model, effect = curves.allow(model)
        return model, replace(finding, effect=effect)

    def to_test(self, model: Model, findings: dict[str, Finding], alpha: float) -> Model:
        added, time = model.allowed.by_check.get(self.name), model.fit.time
        by_date = model.allowed.dependence and time and time.is_shared
        if (model.allowed.serial or by_date) and isinstance(added, AddedTerms) and added.simplest:
            # A flexible trend soaks up serial correlation, and would then be confirmed by the
            # little that it left.
            simpler = model.allowing(mean=added.simplest, dependence=None)
            found = correlation.check(simpler, alpha) if by_date else findings["dependence"]
            model = correlation.allow(simpler, found, alpha)
        return model.allowing(mean=None)

    def words(self, diagnosis: Diagnosis, finding: Finding) -> Words:
        if diagnosis.fit.kind.is_out_of_sample:
            return _of_forecasts(diagnosis.fit, finding)
        return Words(
            seen=Pattern(finding.pattern).value.format(term=finding.term_text),
            cause=_CAUSES.get(finding.pattern, "a wrong mean"),
            unseen="no evidence of a pattern",
            absent="a misspecified mean",
            method=f"RESET-type {'score tests' if diagnosis.fit.kind.has_family else 'tests'}",
        )

    def panel(self, diagnosis: Diagnosis, against: Any, at_finding: bool) -> Panel:
        return scatter_of(diagnosis, self.name, abscissa_for, against, at_finding)


def _of_forecasts(fit: Fit, finding: Finding) -> Words:
    words = Words(
        seen="the bias changes with the predictions",
        cause="a bias that changes with the predictions",
        unseen="no evidence of a bias or a pattern",
        absent="a misspecified mean",
        method="tests of the errors' mean and of polynomials in the predictions",
    )
    if finding.pattern is not Pattern.INTERCEPT:
        return words
    errors, scale = fit.observations.response - fit.observations.offset, fit.observations.row_scale
    bias = np.average(errors, weights=None if scale is None else (scale / scale.max()) ** 2)
    clause = f"the predictions average {abs(bias):.3g} too {'low' if bias > 0 else 'high'}"
    return replace(words, seen=f"biased: {clause}", found=f"that {clause}", cause="a bias")


def abscissa_for(shuffler: Shuffler, finding: Finding, is_found: bool) -> tuple[Abscissa, None]:
    model, fit = shuffler.model, shuffler.model.fit
    if not is_found and fit.regressors.variables and model.units and _is_skewed(shuffler.residuals):
        # A small unit's effect holds much of its errors, and skewed ones would bend the smooth.
        return abscissa.within_units(model), None
    names = [finding.term] * is_found + scatters.usual_terms(fit, finding)
    return scatters.first_of(model, names) or scatters.along_time(fit), None


def _is_skewed(residuals: Floats) -> bool:
    """Whether the residuals go with their own sizes, by three standard errors."""
    sizes = scatters.clipped_sizes(residuals[None])[0]
    limit = 3 / math.sqrt(len(sizes))
    return bool(np.ptp(sizes) > 1e-9 and abs(np.corrcoef(sizes, residuals)[0, 1]) > limit)
