"""This module gives the report as a short paragraph for a paper, with each method and p-value."""

import math

from residnorm._advice.remedies.candidates.proposal import causes_without_rows
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Finding, Pattern
from residnorm._fit.checks import SEARCHED
from residnorm._report import wording
from residnorm._report.check_words import WORDS, handled_text
from residnorm._report.formatting import listed
from residnorm._report.plain_names import modes_text, pile_text, rows_text

_STATISTICS = {"shapiro_wilk": "W = {:.3f}", "x_apd": "X_APD = {:.2f}", "kurtosis": "b2 = {:.2f}"}
_VERDICT = "a combination of the Shapiro–Wilk, X_APD and kurtosis tests"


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
        found = [f"{WORDS[f.check].fault(f)} ({_details(diagnosis, f)})" for f in passed]
        sentences.append(f"there was no evidence of {listed(found, 'or')}")
    sentences += [_shape(diagnosis), *_plain_names(diagnosis)]
    if searched := [finding for finding in others if finding.check in SEARCHED]:
        holm = " and across checks by Holm's" if searched[1:] else ""
        sentences.append(
            f"p-values were adjusted within each check by Šidák's method{holm}, at the "
            f"{100 * diagnosis.settings.alpha:g}% level (Python package residnorm)"
        )
    return " ".join(f"{text[0].upper()}{text[1:]}." for text in sentences)


def _pvalue(pvalue: float, alpha: float, is_bound: bool = False) -> str:
    """With the digits to show which side of alpha it lies on."""
    if pvalue < min(0.001, alpha):
        return f"p < {min(0.001, alpha):g}"
    digits = next((d for d in range(3, 9) if (round(pvalue, d) <= alpha) == (pvalue <= alpha)), 9)
    return f"p {'<' if is_bound else '='} {pvalue:.{digits}f}"


def _details(diagnosis: Diagnosis, finding: Finding) -> str:
    pvalue = _pvalue(finding.pvalue, diagnosis.settings.alpha, finding.is_bound)
    words = WORDS[finding.check]
    if words.names_allowances and finding.allows_for:
        pvalue = f"allowing for the {listed(finding.allows_for)}, {pvalue}"
    return f"{words.method(diagnosis.fit, finding)}, {pvalue}"


def _seen(diagnosis: Diagnosis, finding: Finding) -> str:
    text = wording.departure_in(diagnosis, finding).removeprefix("biased: ").replace("; ", ", so ")
    text = text if finding.pattern in (Pattern.SERIAL, Pattern.SEASONAL) else f"that {text}"
    text += f" among the {finding.part}" if finding.part else ""
    details = [_details(diagnosis, finding), handled_text(diagnosis, finding.check)]
    if not finding.flagged:
        details.append("short of the adjusted level")
    verb = "found" if finding.flagged else "suggested"
    text = f"{text[:-1]}; " if finding.pattern is Pattern.SPHERICITY else f"{text} ("
    return f"a check of the {finding.check} {verb} {text}{', '.join(filter(None, details))})"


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
    tests = _VERDICT if is_battery else "a combination of each group's Shapiro–Wilk test"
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
    # These tests ignore the scale, so they judge another distribution by its shape alone.
    tested = wording.shape_tested(diagnosis)
    tested = f"the shape of {tested}" if diagnosis.fit.assumed else tested
    if finding.flagged:
        return f"rejected {tested}"
    is_weak = finding.pvalue <= diagnosis.settings.alpha
    return f"found {'weak' if is_weak else 'no'} evidence against {tested}"


def _figures(diagnosis: Diagnosis, finding: Finding) -> str:
    pvalue = _pvalue(finding.pvalue, diagnosis.settings.alpha, finding.is_bound)
    pvalue = f"approximate {pvalue}" if diagnosis.fitted.approximate else pvalue
    return f"{pvalue}; {finding.shape}" if finding.flagged else pvalue


def _plain_names(diagnosis: Diagnosis) -> list[str]:
    found = []
    if diagnosis.causes and diagnosis.piles:
        found.append(f"in all, {pile_text(diagnosis.piles[0])}")
    elif diagnosis.rounded:
        found.append(f"rounding to {diagnosis.rounded.unit:.6g} accounts for the rejection")
    elif diagnosis.modes:
        found.append(f"the distribution had {modes_text(diagnosis.modes)}")
    if rows := diagnosis.named:
        text = f"{rows_text(rows.labels)} lay far from the rest, and stayed in the analysis"
        is_all = diagnosis.causes and causes_without_rows(diagnosis) == ()
        found.append(text + ("; on the other rows, the checks found nothing" if is_all else ""))
    return found
