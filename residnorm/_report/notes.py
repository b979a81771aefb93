"""Notes: what was left out or assumed, and what the table of checks has no room for."""

import math

from residnorm._base.errors import counted
from residnorm._checks.diagnosis import Diagnosis
from residnorm._checks.finding import Pattern
from residnorm._checks.verdict import BatteryVerdict
from residnorm._report import mixed
from residnorm._report.formatting import label_text, pvalue_phrase

LITTLE_POWER_BELOW_DF = 30


def notes_on(diagnosis: Diagnosis) -> list[str]:
    remarks = (
        _mean,
        _clusters,
        _drift,
        _rivals,
        _piles,
        _rounding,
        _outlying,
        _weights,
        _pairs,
        _row_order,
        _little_power,
        mixed.notes,
    )
    return [*diagnosis.fitted.notes, *(note for remark in remarks for note in remark(diagnosis))]


def _mean(diagnosis: Diagnosis) -> list[str]:
    finding = diagnosis.findings["mean"]
    if finding.flagged and finding.pattern is Pattern.INTERCEPT and not diagnosis.fit.forecast:
        return [
            "The model has no intercept. With arrays, statsmodels adds none unless you call "
            "sm.add_constant(X); in a formula, '- 1' or '+ 0' removes it."
        ]
    if finding.flagged and finding.pattern is Pattern.IDENTIFIER:
        name = finding.term
        variable = next(v for v in diagnosis.fit.regressors.variables if v.name == name)
        return [
            f"The {variable.distinct:,} values of {name} look like the labels of groups. For a "
            f"mean in each, use C({name}), or leave it out of the formula and absorb it."
        ]
    return []


def _clusters(diagnosis: Diagnosis) -> list[str]:
    found, clusters = diagnosis.model.allowed.dependence, diagnosis.fit.clusters
    if found is None or clusters is None or "dependence" not in diagnosis.causes:
        return []
    notes, name = [], label_text(clusters.name)
    if found.slopes and diagnosis.findings["dependence"].pattern is not Pattern.SLOPES:
        slope = max(found.slopes, key=lambda slope: slope.inflation)
        notes.append(
            f"The slope of {label_text(slope.variable.name)} differs between levels of {name}. "
            "Clustered standard errors allow for that, but effects for the levels do not."
        )
    is_rejected = diagnosis.verdict.pvalue <= diagnosis.settings.alpha
    is_explained = is_rejected and "shape" not in diagnosis.causes
    if found.clusters and is_explained and diagnosis.fit.generalized is None:
        notes.append(
            f"The shape check leaves out the effects of {name}, which may be far from normal. "
            "The report on a mixed model tests them."
        )
    return notes


def _drift(diagnosis: Diagnosis) -> list[str]:
    if (drift := diagnosis.drift) is None:
        return []
    return [
        f"Allowing for {drift.name} leaves no serial correlation: the mean may lack it, "
        "though errors that wander can look the same."
    ]


def _rivals(diagnosis: Diagnosis) -> list[str]:
    if not any(finding.rival for finding in diagnosis.findings.values()):
        return []
    return [
        "These data can hardly tell overdispersion from excess zeros: a model of either fits "
        "about as well. Choose by whether some rows could only ever be zero."
    ]


def _piles(diagnosis: Diagnosis) -> list[str]:
    return [
        f"{counted(pile.count, 'value')} ({pile.share:.0%}) are exactly {pile.value:g}, the "
        f"{'least' if pile.is_floor else 'greatest'}. No transformation can spread such a pile: "
        "it calls for a two-part model, or a censored one."
        for pile in diagnosis.piles
    ]


def _rounding(diagnosis: Diagnosis) -> list[str]:
    if (rounded := diagnosis.rounded) is None:
        return []
    return [
        f"Rounding causes the rejection: with resolution={rounded.unit:.6g} there is no evidence "
        f"against normality ({pvalue_phrase(rounded.pvalue)})."
    ]


def _outlying(diagnosis: Diagnosis) -> list[str]:
    if (rows := diagnosis.outlying) is None:
        return []
    names = ", ".join(map(label_text, rows.labels.tolist()))
    lead = counted(len(rows.labels), "outlying row")
    cause, them = ("causes", "it") if len(rows.labels) == 1 else ("cause", "them")
    if rows.dominant:
        return [
            f"{lead} holds {rows.dominant:.0%} of the sum of squares: {names}. Check it first, "
            "though normality is rejected without it too."
        ]
    if rows.perfect:
        return [f"{lead} alone {cause} the rejection: {names}. The others are fitted perfectly."]
    if math.isnan(rows.pvalue):
        return [f"{lead} may be all that is wrong with the shape: {names}. Refit to be sure."]
    return [
        f"{lead} alone {cause} the rejection: {names}. Without {them}, there is no evidence "
        f"against normality ({pvalue_phrase(rows.pvalue)})."
    ]


def _weights(diagnosis: Diagnosis) -> list[str]:
    if diagnosis.estimated_weights is None:
        return []
    return [
        "The weights seem to be estimated from these rows. The verdict and the fit's standard "
        "errors take them as known, and so mislead. The shape check allows for that."
    ]


def _pairs(diagnosis: Diagnosis) -> list[str]:
    verdict = diagnosis.verdict
    if not isinstance(verdict, BatteryVerdict) or not verdict.fixes("skewness"):
        return []
    return [
        "The residuals come in pairs of opposite sign, so they cannot show skewness. A paired "
        "comparison rests on the differences within pairs: test those as a sample."
    ]


def _row_order(diagnosis: Diagnosis) -> list[str]:
    if (correlation := diagnosis.row_order_correlation) is None:
        return []
    if diagnosis.findings["dependence"].flagged:
        return []
    known = diagnosis.findings["dependence"].tested
    advice = ", pass time=" if known else " or in groups, pass time= or cluster="
    return [
        f"Neighbouring rows have similar residuals (correlation {correlation:.2f}). If the rows "
        f"are in time order{advice}: dependence can imitate the other faults."
    ]


def _little_power(diagnosis: Diagnosis) -> list[str]:
    df = diagnosis.fitted.projection.df_resid
    if df >= LITTLE_POWER_BELOW_DF or "shape" in diagnosis.causes:
        return []
    if not any(finding.tested for finding in diagnosis.findings.values()):
        return []
    if diagnosis.fit.generalized is not None:
        return [f"With {df} residual degrees of freedom, the checks can detect only gross faults."]
    return [
        f"The sample is too small to detect much: with {df} residual degrees of freedom, even "
        "clearly skewed (Gumbel) or heavy-tailed (Laplace) errors usually pass."
    ]
