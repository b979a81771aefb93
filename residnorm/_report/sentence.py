"""This module gives the report in two sentences for a paper, with each method and p-value."""

import math

from residnorm._base.errors import counted
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Finding, Pattern
from residnorm._fit.checks import SEARCHED
from residnorm._report import wording
from residnorm._report.check_words import WORDS, handled_text
from residnorm._report.formatting import listed
from residnorm._report.plain_names import pile_text

_STATISTICS = {"shapiro_wilk": "W = {:.3f}", "x_apd": "X_APD = {:.2f}", "kurtosis": "b2 = {:.2f}"}


def sentence_on(diagnosis: Diagnosis) -> str:
    return " ".join(filter(None, [_verdict(diagnosis), _checks(diagnosis)]))


def _pvalue(pvalue: float, alpha: float, is_bound: bool = False) -> str:
    """With the digits to show which side of alpha it lies on."""
    if pvalue < min(0.001, alpha):
        return f"p < {min(0.001, alpha):g}"
    digits = next((d for d in range(3, 9) if (round(pvalue, d) <= alpha) == (pvalue <= alpha)), 9)
    return f"p {'<' if is_bound else '='} {pvalue:.{digits}f}"


def _is_sample(diagnosis: Diagnosis) -> bool:
    return diagnosis.fitted.projection.is_plain and diagnosis.fit.kind.is_about_shape


def _verdict(diagnosis: Diagnosis) -> str:
    verdict, fitted, alpha = diagnosis.verdict, diagnosis.fitted, diagnosis.settings.alpha
    subject = fitted.subject[0].lower() + fitted.subject[1:]
    if diagnosis.parts:
        tested = [p.fit.part for p in diagnosis.parts.values() if not p.verdict.obstacle]
        subject = f"the {listed(tested) or 'residuals'} in {subject}"
    elif not (_is_sample(diagnosis) or diagnosis.fit.part or subject.startswith("the errors")):
        subject = f"the {diagnosis.fit.kind.residuals} of {subject}"
    subject += f" (n = {fitted.projection.n:,})"
    if math.isnan(verdict.pvalue):
        return f"The distribution of {subject} could not be tested: {verdict.obstacle}."
    if verdict is diagnosis.battery:
        evidence = diagnosis.battery.evidence
        values = {name: float(evidence.statistics[name][0]) for name in _STATISTICS}
        shown = [_STATISTICS[name].format(v) for name, v in values.items() if not math.isnan(v)]
        tests = "A combination of the Shapiro–Wilk, X_APD and kurtosis tests"
        if not fitted.projection.is_plain:
            tests += ", calibrated for the design,"
    elif diagnosis.parts:
        tests = "A combination of each part's Shapiro–Wilk, X_APD and kurtosis tests"
        tests, shown = f"{tests}, with Šidák's adjustment,", []
    else:
        tests, shown = "A combination of each group's Shapiro–Wilk test", []
    pvalue = _pvalue(verdict.pvalue, alpha, verdict.is_bound)
    if fitted.approximate:
        pvalue = f"approximate {pvalue}"
    # These tests ignore the scale, so they judge another distribution by its shape alone.
    assumed = diagnosis.fit.assumed
    hypothesis = f"the shape of {assumed}" if assumed else "normality"
    found = "rejected" if verdict.pvalue <= alpha else "found no evidence against"
    return f"{tests} {found} {hypothesis} for {subject}: {', '.join([*shown, pvalue])}."


def _checks(diagnosis: Diagnosis) -> str:
    """What was flagged comes first, then the shape, and then what was not."""
    findings = diagnosis.findings
    others = [f for f in findings.values() if f.tested and f.check != "shape"]
    flagged = [findings[cause] for cause in diagnosis.causes if cause != "shape"]
    parts = [_check(diagnosis, finding) for finding in flagged]
    parts += _shape(diagnosis)
    parts += [_check(diagnosis, finding) for finding in others if not finding.flagged]
    if searched := [finding for finding in others if finding.check in SEARCHED]:
        holm = ", and judged together by Holm's" if searched[1:] else ""
        parts.append(
            f"p-values were adjusted for the terms tried by Šidák's method{holm}, at the "
            f"{100 * diagnosis.settings.alpha:g}% level, in the Python package residnorm"
        )
    text = "; ".join(parts)
    return text and f"{text[0].upper()}{text[1:]}."


def _shape(diagnosis: Diagnosis) -> list[str]:
    shape, parts = diagnosis.findings["shape"], []
    what = diagnosis.fit.part or ("values" if _is_sample(diagnosis) else "errors")
    misshapen = [f for f in diagnosis.shapes if f.flagged]
    departure = listed([f"the {f.part or what} were {f.shape}" for f in misshapen])
    if shape.tested and shape.allows_for:
        hypothesis = "the model's shape" if diagnosis.fit.assumed else "normality"
        outcome = departure if shape.flagged else f"there was no evidence against {hypothesis}"
        pvalue = _pvalue(shape.pvalue, diagnosis.settings.alpha, shape.is_bound)
        method = WORDS["shape"].method(diagnosis.fit)
        allowed = listed(shape.allows_for)
        parts.append(f"allowing for the {allowed}, {outcome} ({method}, {pvalue})")
    elif shape.flagged:
        parts.append(departure)
    if diagnosis.causes and diagnosis.piles:
        parts.append(pile_text(diagnosis.piles[0]))
    elif diagnosis.rounded:
        parts.append(f"rounding to {diagnosis.rounded.unit:.6g} accounts for that")
    elif diagnosis.outlying and not diagnosis.outlying.dominant:
        parts.append(f"that rests on {counted(len(diagnosis.outlying.labels), 'outlying row')}")
    return parts


def _check(diagnosis: Diagnosis, finding: Finding) -> str:
    words, alpha = WORDS[finding.check], diagnosis.settings.alpha
    details = [_pvalue(finding.pvalue, alpha, finding.is_bound)]
    if finding.allows_for:
        details.append(f"allowing for the {listed(finding.allows_for)}")
    if finding.flagged:
        outcome = f"found {_departure(diagnosis, finding)}"
    elif finding.pvalue <= alpha:
        outcome = f"suggested {_departure(diagnosis, finding)}"
        details.append("short of the adjusted level")
    else:
        outcome = f"found {words.no_evidence}"
    if by_errors := handled_text(diagnosis, finding.check):
        details.append(by_errors)
    method = words.method(diagnosis.fit)
    return f"a check of the {finding.check} ({method}) {outcome} ({', '.join(details)})"


def _departure(diagnosis: Diagnosis, finding: Finding) -> str:
    text = wording.departure_in(diagnosis, finding).removeprefix("biased: ").replace("; ", ", so ")
    if finding.part:
        text += f" among the {finding.part}"
    return text if finding.pattern in (Pattern.SERIAL, Pattern.SEASONAL) else f"that {text}"
