"""The headline gives any rows to check, and then the verdict and its causes."""

import math

from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Pattern
from residnorm._diagnosis.rows.apart import RowsApart
from residnorm._diagnosis.rows.outlying import gross_rows
from residnorm._report import forecast_wording
from residnorm._report.check_words import WORDS
from residnorm._report.formatting import listed, pvalue_phrase
from residnorm._report.plain_names import move_text, plain_name, rows_text
from residnorm._report.wording import cause_name, hypothesis, shape_scope, term_text

_CAUSES_BY_PATTERN = {
    Pattern.INTERCEPT: "a missing intercept",
    Pattern.PERIODS: "missing effects of the periods",
    Pattern.OVERDISPERSED: "overdispersion",
    Pattern.UNDERDISPERSED: "underdispersion",
    Pattern.EXTRA_ZEROS: "too many zeros",
    Pattern.FEW_ZEROS: "too few zeros",
}


def misshapen(diagnosis: Diagnosis) -> list[str]:
    """What the shape check flagged, as nouns: one for each such part of a mixed model."""
    what = diagnosis.fit.part or ("residuals" if diagnosis.fit.assumed else "errors")
    what += shape_scope(diagnosis)
    return [f"{f.shape} {f.part or what}" for f in diagnosis.shapes if f.flagged]


def cause_names(diagnosis: Diagnosis) -> list[str]:
    """Each cause as a noun, by its plainest name. A pile accounts for all the others."""
    findings, causes = diagnosis.findings, diagnosis.causes
    if causes and diagnosis.piles and findings["mean"].pattern is not Pattern.INTERCEPT:
        pile = diagnosis.piles[0]
        return [f"a pile of values at {pile.value:g}"]
    by_pattern = _CAUSES_BY_PATTERN | (
        forecast_wording.CAUSES if diagnosis.fit.kind.is_out_of_sample else {}
    )
    names = {
        check: cause_name(diagnosis, finding) or by_pattern.get(finding.pattern, WORDS[check].cause)
        for check, finding in findings.items()
    }
    if findings["mean"].pattern is Pattern.IDENTIFIER:
        names["mean"] = f"a wrong mean (the values of {term_text(findings['mean'])} act as labels)"
    if "shape" in causes:
        names["shape"] = plain_name(diagnosis, "shape") or listed(misshapen(diagnosis))
    return [names[cause] for cause in causes]


def headline(diagnosis: Diagnosis) -> str:
    verdict = _verdict(diagnosis)
    if diagnosis.apart:
        them = "them" if len(diagnosis.apart.labels) > 1 else "it"
        opening = _apart(diagnosis, diagnosis.apart)
        return f"{opening} With {them}, {verdict[0].lower()}{verdict[1:]}"
    fit = diagnosis.fit
    observations = fit.observations if fit.groups is None else fit.groups.recorded
    # A verdict that rejects has seen such a row, unless each group was scaled by its own spread.
    is_seen = diagnosis.verdict.pvalue <= diagnosis.settings.alpha and observations.errors.is_linear
    if is_seen or diagnosis.outlying or fit.kind.has_family or not fit.kind.has_own_rows:
        return verdict
    if fit.part and not fit.has_distribution:
        return verdict
    gross = gross_rows(observations)
    if not len(gross):
        return verdict
    lies = "they lie" if len(gross) > 1 else "it lies"
    return f"Check {rows_text(gross)}: {lies} far from the rest. {verdict}"


def _apart(diagnosis: Diagnosis, apart: RowsApart) -> str:
    do, them = ("they do", "them") if len(apart.labels) > 1 else ("it does", "it")
    names = ["non-normal errors" if c == "shape" else WORDS[c].cause for c in apart.remaining]
    left = f"the checks find {listed(names)}" if names else "no cause remains"
    if names[1:] and {*apart.remaining} == {*diagnosis.causes}:
        left = "the same causes remain"
    return (
        f"Check {rows_text(apart.labels)}: {do} not fit the rest. Without {them}, "
        f"{move_text(diagnosis, apart.moved)}, and {left}."
    )


def _verdict(diagnosis: Diagnosis) -> str:
    verdict, alpha, causes = diagnosis.verdict, diagnosis.settings.alpha, diagnosis.causes
    names, tested = cause_names(diagnosis), hypothesis(diagnosis, capital=True)
    if not any(finding.tested for finding in diagnosis.findings.values()):
        return f"Nothing could be tested: {verdict.obstacle}."
    if math.isnan(verdict.pvalue):
        found = listed(names) or f"no evidence of a fault at the {100 * alpha:g}% level"
        return f"The checks find {found}."
    level = f"at the {100 * alpha:g}% level ({pvalue_phrase(verdict.pvalue, verdict.is_bound)})"
    if not verdict.pvalue <= alpha:
        if not causes:
            return f"No evidence against {hypothesis(diagnosis)} {level}."
        alone = "The residuals' shape" if diagnosis.fit.assumed else tested
        return f"The checks find {listed(names)}. {alone} alone is not rejected {level}."
    if not causes:
        why = "weights that were estimated from these rows" if diagnosis.estimated_weights else ""
        return f"{tested} is rejected {level}" + (f", but the cause is {why}." if why else ".")
    if causes == ("shape",) and not (diagnosis.piles or diagnosis.rounded or diagnosis.outlying):
        is_named = diagnosis.fit.assumed or diagnosis.parts or diagnosis.modes
        shape = names[0] if is_named else diagnosis.findings["shape"].shape
        return f"{tested} is rejected {level}: {shape}."
    are = "the causes are" if names[1:] else "the cause is"
    # Dispersion and zeros belong to an assumed distribution, but normality leaves the scale free.
    own = {"shape", "dispersion", "zeros"} if diagnosis.fit.assumed else {"shape"}
    joint = "and" if own & {*causes} and not diagnosis.rounded else "but"
    return f"{tested} is rejected {level}, {joint} {are} {listed(names)}."
