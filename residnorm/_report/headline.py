"""The headline says what the checks found, or gives the verdict; and then any rows to look at."""

import math

import numpy as np

from residnorm._advice.estimates.estimates import estimates_of
from residnorm._advice.remedies.proposal import causes_without_rows
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.explanation import Explanation
from residnorm._diagnosis.formatting import (
    capitalized,
    listed,
    pvalue_phrase,
    rows_text,
    told_apart,
)
from residnorm._report.estimate_words import LEVEL, name_of, some_of


def headline(diagnosis: Diagnosis) -> str:
    rows = [_named_rows(diagnosis), _deciding_rows(diagnosis)]
    if not any(finding.tested for finding in diagnosis.findings.values()):
        opening = f"Nothing could be tested: {diagnosis.verdict.obstacle}."
    elif diagnosis.fit.kind.is_about_shape and not math.isnan(diagnosis.verdict.pvalue):
        opening = _verdict(diagnosis)
    else:
        # Rows that were found are the finding, and no "nothing" may come before them.
        opening = "" if any(rows) and not diagnosis.causes else _findings(diagnosis)
    return diagnosis.headline(" ".join(filter(None, [opening, *rows])))


def checks_find(diagnosis: Diagnosis, only: bool = False) -> str:
    """A clause that names the causes of a refit."""
    names = _cause_names(diagnosis, None)
    return f"the checks find {'only ' if only and names else ''}{listed(names) or 'nothing'}"


def _cause_names(diagnosis: Diagnosis, explanation: Explanation | None) -> list[str]:
    """Each cause as a noun. The explanation takes the place of the shape."""
    findings = [diagnosis.findings[cause] for cause in diagnosis.causes if cause != "shape"]
    findings += [] if explanation else [shape for shape in diagnosis.shapes if shape.flagged]
    names = [diagnosis.words(finding).cause for finding in findings]
    return [*names, explanation.cause] if explanation else names


def _level(diagnosis: Diagnosis) -> str:
    return f"at the {100 * diagnosis.settings.alpha:g}% level"


def _pvalue(diagnosis: Diagnosis) -> str:
    return f"({pvalue_phrase(diagnosis.verdict.pvalue, diagnosis.verdict.is_bound)})"


def _findings(diagnosis: Diagnosis) -> str:
    alpha, shape = diagnosis.settings.alpha, diagnosis.findings["shape"]
    names, tested = _cause_names(diagnosis, diagnosis.shape_explanation), diagnosis.fit.assumed
    is_explained = shape.tested and not shape.flagged and diagnosis.verdict.pvalue <= alpha
    rejected = f"{tested or 'normality'} is rejected {_pvalue(diagnosis)}" if is_explained else ""
    if names:
        why = f", which explain{'' if names[1:] else 's'} why {rejected}" if rejected else ""
        return f"The checks find {listed(names)}{why}."
    weak = [f.check for f in diagnosis.findings.values() if f.pvalue <= alpha]
    found = f"only weak evidence, on the {listed(weak)}" if weak else f"nothing {_level(diagnosis)}"
    if rejected and diagnosis.estimated_weights:
        return f"The checks find {found}. Weights from these rows explain why {rejected}."
    return f"The checks find {found}."


def _verdict(diagnosis: Diagnosis) -> str:
    explanation = diagnosis.shape_explanation
    names, level = _cause_names(diagnosis, explanation), f"{_level(diagnosis)} {_pvalue(diagnosis)}"
    if diagnosis.verdict.pvalue > diagnosis.settings.alpha:
        found = f", but the checks find {listed(names)}" if names else ""
        return f"No evidence against normality {level}{found}."
    if not names:
        return f"Normality is rejected {level}."
    is_restored = explanation is not None and explanation.restores_normality
    if diagnosis.causes == ("shape",) and not (
        is_restored or (explanation and explanation.is_in_the_values)
    ):
        shape = explanation.cause if explanation else diagnosis.findings["shape"].shape
        return f"Normality is rejected {level}: {shape}."
    joint = "and" if "shape" in diagnosis.causes and not is_restored else "but"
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
        if not any(finding.tested for finding in rest.findings.values()):
            effects.append("the rest are fitted exactly")
        elif {*rest.causes} != {*diagnosis.causes}:
            effects.append(checks_find(rest))
    lie, them = ("lie", "them") if len(rows) > 1 else ("lies", "it")
    text = f"{capitalized(rows_text(rows.labels))} {lie} far from the rest."
    return f"{text} Without {them}, {', and '.join(effects)}." if effects else text


def _deciding_rows(diagnosis: Diagnosis) -> str:
    if not (deciding := diagnosis.deciding):
        return ""
    fit = diagnosis.fit
    labels = fit.observations.labels[list(dict.fromkeys(deciding.values()))]
    terms = some_of([(fit.regressors.names or ())[place] for place in deciding])
    decide = "decide" if len(labels) > 1 else "decides"
    estimate = "estimates" if len(deciding) > 1 else "estimate"
    rows = capitalized(rows_text(labels))
    return f"{rows} alone {decide} the {estimate} for {terms}, and cannot be checked."
