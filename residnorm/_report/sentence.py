"""This module gives the report as a short paragraph for a paper, with each method and p-value."""

import math

from residnorm._advice.remedies.proposal import causes_without_rows
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Finding
from residnorm._diagnosis.formatting import capitalized, listed, rows_text
from residnorm._report.wording import handled_text

_STATISTICS = {"shapiro_wilk": "W = {:.3f}", "x_apd": "X_APD = {:.2f}", "kurtosis": "b2 = {:.2f}"}


def sentence_on(diagnosis: Diagnosis) -> str:
    """What was flagged comes first, then what was not, and then the shape."""
    findings = diagnosis.findings
    others = [f for f in findings.values() if f.tested and f.check != "shape"]
    sentences = [
        _seen(diagnosis, findings[cause]) for cause in diagnosis.causes if cause != "shape"
    ]
    is_weak = [not f.flagged and f.pvalue <= diagnosis.settings.alpha for f in others]
    sentences += [_seen(diagnosis, f) for f, weak in zip(others, is_weak, strict=True) if weak]
    if passed := [f for f in others if f.pvalue > diagnosis.settings.alpha]:
        found = [_absent(diagnosis, finding) for finding in passed]
        sentences.append(f"there was no evidence of {listed(found, 'or')}")
    sentences += [_shape(diagnosis), *_explanations(diagnosis)]
    if searched := [finding for finding in others if diagnosis.is_searched(finding.check)]:
        holm = " and across checks by Holm's" if searched[1:] else ""
        sentences.append(
            f"p-values were adjusted within each check by Šidák's method{holm}, at the "
            f"{100 * diagnosis.settings.alpha:g}% level (Python package residnorm)"
        )
    return " ".join(f"{capitalized(text)}." for text in sentences)


def _pvalue(pvalue: float, alpha: float, is_bound: bool = False) -> str:
    """With the digits to show which side of alpha it lies on."""
    if pvalue < min(0.001, alpha):
        return f"p < {min(0.001, alpha):g}"
    digits = next((d for d in range(3, 9) if (round(pvalue, d) <= alpha) == (pvalue <= alpha)), 9)
    return f"p {'<' if is_bound else '='} {pvalue:.{digits}f}"


def _details(diagnosis: Diagnosis, finding: Finding) -> str:
    pvalue = _pvalue(finding.pvalue, diagnosis.settings.alpha, finding.is_bound)
    words = diagnosis.words(finding)
    if words.names_allowances and finding.allows_for:
        pvalue = f"allowing for the {listed(finding.allows_for)}, {pvalue}"
    return f"{words.method}, {pvalue}"


def _absent(diagnosis: Diagnosis, finding: Finding) -> str:
    words = diagnosis.words(finding)
    return f"{words.absent or words.cause} ({_details(diagnosis, finding)})"


def _seen(diagnosis: Diagnosis, finding: Finding) -> str:
    words = diagnosis.words(finding)
    text = words.found or f"that {words.seen}"
    text += f" among the {finding.part}" if finding.part else ""
    details = [_details(diagnosis, finding), handled_text(diagnosis, finding.check)]
    if not finding.flagged:
        details.append("short of the adjusted level")
    verb = "found" if finding.flagged else "suggested"
    figures = "; ".join(filter(None, [words.figure, ", ".join(filter(None, details))]))
    return f"a check of the {finding.check} {verb} {text} ({figures})"


def _subject(diagnosis: Diagnosis) -> str:
    fit, fitted = diagnosis.fit, diagnosis.fitted
    subject = fitted.subject[0].lower() + fitted.subject[1:]
    is_sample = fitted.projection.is_plain and fit.kind.is_about_shape
    if not (is_sample or diagnosis.parts or fit.part or subject.startswith("the errors")):
        subject = f"the {fit.kind.residuals} of {subject}"
    return f"{subject} (n = {fitted.projection.n:,})"


def _shape(diagnosis: Diagnosis) -> str:
    """One statement for each part: that of the shape check, which allows for the other faults."""
    verdict, fitted, shape = diagnosis.verdict, diagnosis.fitted, diagnosis.findings["shape"]
    if not shape.tested:
        return f"the distribution of {_subject(diagnosis)} could not be tested: {shape.reason}"
    is_battery = diagnosis.parts or shape.allows_for or verdict is diagnosis.battery
    tests = (
        diagnosis.words(shape).method
        if is_battery
        else "a combination of each group's Shapiro–Wilk test"
    )
    if is_battery and not fitted.projection.is_plain:
        tests += ", calibrated for the design,"
    if shape.allows_for:
        tests = f"allowing for the {listed(shape.allows_for)}, {tests}"
    if diagnosis.parts:
        outcomes = [
            f"{_outcome(diagnosis, f)} for the {f.part} ({_figures(diagnosis, f)})"
            for f in diagnosis.shapes
            if f.tested
        ]
        return f"in {_subject(diagnosis)}, {tests} {listed(outcomes)}"
    shown = []
    if is_battery and not shape.allows_for:
        values = {
            name: float(diagnosis.battery.evidence.statistics[name][0]) for name in _STATISTICS
        }
        shown = [_STATISTICS[name].format(v) for name, v in values.items() if not math.isnan(v)]
    figures = ", ".join([*shown, _figures(diagnosis, shape)])
    return f"{tests} {_outcome(diagnosis, shape)} for {_subject(diagnosis)}: {figures}"


def _outcome(diagnosis: Diagnosis, finding: Finding) -> str:
    tested = diagnosis.words(finding).absent
    if finding.flagged:
        return f"rejected {tested}"
    is_weak = finding.pvalue <= diagnosis.settings.alpha
    return f"found {'weak' if is_weak else 'no'} evidence against {tested}"


def _figures(diagnosis: Diagnosis, finding: Finding) -> str:
    pvalue = _pvalue(finding.pvalue, diagnosis.settings.alpha, finding.is_bound)
    pvalue = f"approximate {pvalue}" if diagnosis.fitted.approximate else pvalue
    return f"{pvalue}; {finding.shape}" if finding.flagged else pvalue


def _explanations(diagnosis: Diagnosis) -> list[str]:
    found = [explanation.clause for explanation in diagnosis.explanations if explanation.clause]
    if rows := diagnosis.named:
        text = f"{rows_text(rows.labels)} lay far from the rest, and stayed in the analysis"
        is_all = diagnosis.causes and causes_without_rows(diagnosis) == ()
        found.append(text + ("; on the other rows, the checks found nothing" if is_all else ""))
    return found
