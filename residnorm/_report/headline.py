"""The headline says what the checks found, or gives the verdict; and then any rows to look at."""

import math

import numpy as np

from residnorm._advice.estimates.estimates import estimates_of
from residnorm._advice.remedies.candidates.proposal import causes_without_rows
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Pattern
from residnorm._diagnosis.groups.diagnosis import GroupsDiagnosis
from residnorm._report import forecast_wording
from residnorm._report.check_words import WORDS
from residnorm._report.estimate_words import LEVEL, name_of, some_of
from residnorm._report.formatting import listed, pvalue_phrase, told_apart
from residnorm._report.plain_names import plain_name, rows_text
from residnorm._report.wording import cause_name, hypothesis, shape_scope

_CAUSES_BY_PATTERN = {
    Pattern.INTERCEPT: "a missing intercept",
    Pattern.PERIODS: "missing effects of the periods",
    Pattern.OVERDISPERSED: "overdispersion",
    Pattern.UNDERDISPERSED: "underdispersion",
    Pattern.EXTRA_ZEROS: "too many zeros",
    Pattern.FEW_ZEROS: "too few zeros",
}


def headline(diagnosis: Diagnosis) -> str:
    if isinstance(diagnosis, GroupsDiagnosis) and diagnosis.data.gauge.is_coarse:
        return _of_coarse_groups(diagnosis)
    return _usual(diagnosis)


def _of_coarse_groups(diagnosis: GroupsDiagnosis) -> str:
    """Their coarseness matters more than a verdict that says little."""
    if len(np.unique(diagnosis.data.groups.recorded.response)) == 2:
        return "Only two distinct values occur, which is too few to show any shape."
    gauge, rest = diagnosis.data.gauge, _usual(diagnosis)
    unit = f" of {gauge.unit:.6g}" if gauge.widths is None else ""
    if not diagnosis.causes and diagnosis.verdict.pvalue <= diagnosis.settings.alpha:
        rest = f"The verdict {_pvalue(diagnosis)} may be due to that."
    return (
        f"The values are too coarse to tell most shapes apart: their step{unit} is more than the "
        f"groups' standard deviation. {rest}"
    )


def _usual(diagnosis: Diagnosis) -> str:
    rows = [_named_rows(diagnosis), _deciding_rows(diagnosis)]
    if not any(finding.tested for finding in diagnosis.findings.values()):
        opening = f"Nothing could be tested: {diagnosis.verdict.obstacle}."
    elif diagnosis.fit.kind.is_about_shape and not math.isnan(diagnosis.verdict.pvalue):
        opening = _verdict(diagnosis)
    else:
        # Rows that were found are the finding, and no "nothing" may come before them.
        opening = "" if any(rows) and not diagnosis.causes else _findings(diagnosis)
    return " ".join(filter(None, [opening, *rows]))


def checks_find(diagnosis: Diagnosis, only: bool = False) -> str:
    """A clause on a refit, with the plainest name for each of its causes."""
    names = [_name(diagnosis, cause) for cause in diagnosis.causes if cause != "shape"]
    names += _shape_names(diagnosis)
    return f"the checks find {'only ' if only and names else ''}{listed(names) or 'nothing'}"


def _name(diagnosis: Diagnosis, check: str) -> str:
    finding = diagnosis.findings[check]
    by_pattern = _CAUSES_BY_PATTERN | (
        forecast_wording.CAUSES if diagnosis.fit.kind.is_out_of_sample else {}
    )
    return cause_name(diagnosis, finding) or by_pattern.get(finding.pattern, WORDS[check].cause)


def _shape_names(diagnosis: Diagnosis) -> list[str]:
    """One noun for each part of a mixed model whose shape is flagged."""
    fit = diagnosis.fit
    what = "residuals" if fit.assumed else "errors" if fit.kind.residuals else "values"
    what = (fit.part or what) + shape_scope(diagnosis)
    return [f"{f.shape} {f.part or what}" for f in diagnosis.shapes if f.flagged]


def _cause_names(diagnosis: Diagnosis) -> list[str]:
    """Each cause as a noun. A pile, rounding or modes take the place of the shape."""
    names = [_name(diagnosis, cause) for cause in diagnosis.causes if cause != "shape"]
    if diagnosis.causes and diagnosis.piles:
        return [*names, f"a pile of values at {diagnosis.piles[0].value:g}"]
    if "shape" in diagnosis.causes:
        names += [name] if (name := plain_name(diagnosis, "shape")) else _shape_names(diagnosis)
    return names


def _level(diagnosis: Diagnosis) -> str:
    return f"at the {100 * diagnosis.settings.alpha:g}% level"


def _pvalue(diagnosis: Diagnosis) -> str:
    return f"({pvalue_phrase(diagnosis.verdict.pvalue, diagnosis.verdict.is_bound)})"


def _findings(diagnosis: Diagnosis) -> str:
    alpha, names, shape = (
        diagnosis.settings.alpha,
        _cause_names(diagnosis),
        diagnosis.findings["shape"],
    )
    is_explained = shape.tested and not shape.flagged and diagnosis.verdict.pvalue <= alpha
    rejected = f"{hypothesis(diagnosis)} is rejected {_pvalue(diagnosis)}" if is_explained else ""
    if names:
        why = f", which explain{'' if names[1:] else 's'} why {rejected}" if rejected else ""
        return f"The checks find {listed(names)}{why}."
    weak = [f.check for f in diagnosis.findings.values() if f.pvalue <= alpha]
    found = f"only weak evidence, on the {listed(weak)}" if weak else f"nothing {_level(diagnosis)}"
    if rejected and diagnosis.estimated_weights:
        return f"The checks find {found}. Weights from these rows explain why {rejected}."
    return f"The checks find {found}."


def _verdict(diagnosis: Diagnosis) -> str:
    names, level = _cause_names(diagnosis), f"{_level(diagnosis)} {_pvalue(diagnosis)}"
    if diagnosis.verdict.pvalue > diagnosis.settings.alpha:
        found = f", but the checks find {listed(names)}" if names else ""
        return f"No evidence against normality {level}{found}."
    if not names:
        return f"Normality is rejected {level}."
    if diagnosis.causes == ("shape",) and not (diagnosis.piles or diagnosis.rounded):
        shape = plain_name(diagnosis, "shape") or diagnosis.findings["shape"].shape
        return f"Normality is rejected {level}: {shape}."
    joint = "and" if "shape" in diagnosis.causes and not diagnosis.rounded else "but"
    are = "the causes are" if names[1:] else "the cause is"
    return f"Normality is rejected {level}, {joint} {are} {listed(names)}."


def _named_rows(diagnosis: Diagnosis) -> str:
    if not (rows := diagnosis.named):
        return ""
    estimates, effects = estimates_of(diagnosis), []
    if estimates.are_rows_apart:
        moved = (
            estimates.moved_by_rows(LEVEL) & estimates.is_chief & ~np.isnan(estimates.without_rows)
        )
        sizes = (
            np.abs(estimates.values - estimates.without_rows)
            / estimates.weights.units[estimates.places]
        )
        if moved.any():
            place = int(np.argmax(np.where(moved, sizes, -1)))
            old, new = told_apart(estimates.values[place], estimates.without_rows[place])
            name = name_of(estimates, place)
            name = name if estimates.is_constant[place] else f"the estimate for {name}"
            effects.append(f"{name} goes from {old} to {new}")
    if diagnosis.causes and estimates.rest and causes_without_rows(diagnosis) is not None:
        rest = estimates.rest
        if rest.verdict.obstacle and not rest.fit.kind.has_family:
            effects.append("the rest are fitted exactly")
        elif {*rest.causes} != {*diagnosis.causes}:
            effects.append(checks_find(rest))
    lie, them = ("lie", "them") if len(rows) > 1 else ("lies", "it")
    text = f"R{rows_text(rows.labels)[1:]} {lie} far from the rest."
    return f"{text} Without {them}, {', and '.join(effects)}." if effects else text


def _deciding_rows(diagnosis: Diagnosis) -> str:
    if not (deciding := diagnosis.deciding):
        return ""
    fit = diagnosis.fit
    labels = fit.observations.labels[list(dict.fromkeys(deciding.values()))]
    terms = some_of([(fit.regressors.names or ())[place] for place in deciding])
    decide = "decide" if len(labels) > 1 else "decides"
    estimate = "estimates" if len(deciding) > 1 else "estimate"
    rows = f"R{rows_text(labels)[1:]}"
    return f"{rows} alone {decide} the {estimate} for {terms}, and cannot be checked."
