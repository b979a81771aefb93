"""The shape check asks whether the errors are normal, once the other faults are allowed for."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from residnorm._checks.check import Check
from residnorm._checks.shape import normality
from residnorm._checks.shape.remedies import REMEDIES
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.nulls.band import simultaneous_band
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Finding, Words
from residnorm._diagnosis.formatting import label_text
from residnorm._diagnosis.panels.of_a_check import labelled
from residnorm._diagnosis.panels.ordered import Ordered
from residnorm._diagnosis.panels.records import Panel
from residnorm._inputs.options import Settings
from residnorm._verdict.verdict import LITTLE_POWER_BELOW_DF, BatteryVerdict

# A budget of simulated values, which bounds the time for a band.
_BAND_VALUES = 5_000_000


class Shape(Check):
    """This check is the verdict, on the residuals that the other checks' allowances leave."""

    name, remedies = "shape", REMEDIES

    def judge(self, diagnosis: Diagnosis) -> Finding:
        return normality.finding_under(diagnosis, normality.judged_model(diagnosis))

    def words(self, diagnosis: Diagnosis, finding: Finding) -> Words:
        fit, effect, is_kurtosis = diagnosis.fit, finding.effect, finding.term == "kurtosis"
        seen, scope = finding.shape, _scope(diagnosis)
        # A fit can move the kurtosis of normal errors far from 3.
        if is_kurtosis and ("heavy" if effect < 0 else "light") in seen:
            seen += " for this design"
        what = "residuals" if fit.assumed else "errors" if fit.kind.residuals else "values"
        tested = "normality"
        if fit.assumed:
            # Allowing for dispersion or zeros takes a wider family than the fit's.
            refit = diagnosis.model.regression
            tested = fit.assumed if refit is None else f"the {refit.family.name} distribution"
        return Words(
            seen=f"the residuals{scope} are {seen}" if scope else seen,
            figure=f"{finding.term} {effect + 3 * is_kurtosis:.2f}",
            cause=f"{finding.shape} {finding.part or (fit.part or what) + scope}",
            unseen=f"no evidence against {tested}",
            # These tests ignore the scale, so they judge another distribution by its shape alone.
            absent=f"the shape of {tested}" if fit.assumed else tested,
            method="a combination of the Shapiro–Wilk, X_APD and kurtosis tests",
            names_allowances=True,
        )

    def notes(self, diagnosis: Diagnosis) -> list[str]:
        return [*_on_pairs(diagnosis), *_on_power(diagnosis)]

    def panel(self, diagnosis: Diagnosis, against: Any, at_finding: bool) -> Panel:
        finding, settings = diagnosis.findings[self.name], diagnosis.settings
        if not finding.allows_for:
            return replace(diagnosis.qq(), passes=not finding.flagged)
        model = normality.judged_model(diagnosis)
        (residuals, errors), rows = diagnosis.residuals_under(model), model.tested_rows
        assumed = "the wider distribution" if model.widened else diagnosis.fit.assumed
        return Ordered.of(
            residuals,
            model.fit.observations.labels[rows],
            labelled(diagnosis, model, np.arange(model.n_fit)[rows]),
            band=simultaneous_band(errors, settings.alpha, _thrifty(settings, errors)),
            allows_for=finding.allows_for,
            kind="Standardized quantile" if diagnosis.fit.kind.has_family else "Standardized",
            assumed=assumed or "normal errors",
            passes=not finding.flagged,
        )


def _thrifty(settings: Settings, errors: ErrorModel) -> Settings:
    """The settings for a band, with fewer draws where each repeats a costly fit."""
    if settings.n_resamples or settings.uses_tables(errors) or settings.uses_large_sample(errors):
        return settings
    beyond = np.clip(_BAND_VALUES / errors.cost / errors.projection.n * settings.alpha, 10, 100)
    return replace(settings, n_resamples=math.ceil(beyond / settings.alpha) - 1)


def _scope(diagnosis: Diagnosis) -> str:
    """Which residuals the shape is of, if an allowance took their clusters' effects out."""
    if "dependence" not in diagnosis.findings["shape"].allows_for or diagnosis.parts:
        return ""
    found = diagnosis.model.allowed.dependence
    if found is None or found.clusters is None or diagnosis.plain.absorbs(found.clusters):
        return ""
    return f" within {label_text(found.clusters.name)}"


def _on_pairs(diagnosis: Diagnosis) -> list[str]:
    verdict = diagnosis.verdict
    if not isinstance(verdict, BatteryVerdict) or not verdict.fixes("skewness"):
        return []
    return ["The residuals come in pairs of opposite sign, so they cannot show skewness."]


def _on_power(diagnosis: Diagnosis) -> list[str]:
    df = diagnosis.fitted.projection.df_resid
    if df >= LITTLE_POWER_BELOW_DF or diagnosis.causes or diagnosis.named or diagnosis.deciding:
        return []
    if not any(finding.tested for finding in diagnosis.findings.values()):
        return []
    return [f"With {df} residual degrees of freedom, the sample is too small to detect much."]
