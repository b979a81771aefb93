"""The report in two sentences, for a paper."""

import math

from residnorm._advice.impact.handled import handled
from residnorm._base.errors import counted
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Finding, Pattern
from residnorm._report import wording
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
    return diagnosis.fitted.projection.is_plain and diagnosis.fit.predictions is None


def _verdict(diagnosis: Diagnosis) -> str:
    verdict, fitted, alpha = diagnosis.verdict, diagnosis.fitted, diagnosis.settings.alpha
    subject = fitted.subject[0].lower() + fitted.subject[1:]
    if diagnosis.parts:
        tested = [p.fit.part for p in diagnosis.parts.values() if not p.verdict.obstacle]
        subject = f"the {wording.listed(tested) or 'residuals'} in {subject}"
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
        tests += "" if fitted.projection.is_plain else ", calibrated for the design,"
    elif diagnosis.parts:
        tests = "A combination of each part's Shapiro–Wilk, X_APD and kurtosis tests"
        tests, shown = f"{tests}, with Šidák's adjustment,", []
    else:
        tests, shown = "A combination of each group's Shapiro–Wilk test", []
    pvalue = "approximate " * fitted.approximate + _pvalue(verdict.pvalue, alpha, verdict.is_bound)
    # These tests ignore the scale, so they judge another distribution by its shape alone.
    assumed = diagnosis.fit.assumed
    hypothesis = f"the shape of {assumed}" if assumed else "normality"
    found = "rejected" if verdict.pvalue <= alpha else "found no evidence against"
    return f"{tests} {found} {hypothesis} for {subject}: {', '.join([*shown, pvalue])}."


def _checks(diagnosis: Diagnosis) -> str:
    findings, shape = diagnosis.findings, diagnosis.findings["shape"]
    others = [f for f in findings.values() if f.tested and f is not shape]
    flagged = [findings[cause] for cause in diagnosis.causes if cause != "shape"]
    names = wording.listed([f.check for f in others])
    lead, parts = f"{'checks' if others[1:] else 'a check'} of the {names}", []
    if flagged:
        parts.append(f"{lead} found {wording.listed([_found(diagnosis, f) for f in flagged])}")
    what = "values" if _is_sample(diagnosis) else "errors"
    what = diagnosis.fit.part or what
    misshapen = [f for f in diagnosis.shapes if f.flagged]
    departure = wording.listed([f"the {f.part or what} were {f.shape}" for f in misshapen])
    if shape.tested and shape.allows_for:
        hypothesis = "the model's shape" if diagnosis.fit.assumed else "normality"
        outcome = departure if shape.flagged else f"there was no evidence against {hypothesis}"
        pvalue = _pvalue(shape.pvalue, diagnosis.settings.alpha, shape.is_bound)
        parts.append(f"allowing for the {wording.listed(shape.allows_for)}, {outcome} ({pvalue})")
    elif shape.flagged:
        parts.append(departure)
    if diagnosis.causes and diagnosis.piles:
        parts.append(pile_text(diagnosis.piles[0]))
    elif diagnosis.rounded:
        parts.append(f"rounding to {diagnosis.rounded.unit:.6g} accounts for that")
    elif diagnosis.outlying and not diagnosis.outlying.dominant:
        parts.append(f"that rests on {counted(len(diagnosis.outlying.labels), 'outlying row')}")
    alpha = diagnosis.settings.alpha
    weak = [_found(diagnosis, f) for f in others if not f.flagged and f.pvalue <= alpha]
    if others and not flagged:
        parts.append(f"{lead} flagged nothing")
    if weak:
        parts.append(f"short of the adjusted level, they suggested {wording.listed(weak)}")
    text = "; ".join(parts)
    return text and f"{text[0].upper()}{text[1:]}."


def _found(diagnosis: Diagnosis, finding: Finding) -> str:
    text = wording.departure_in(diagnosis, finding).removeprefix("biased: ").replace("; ", ", so ")
    text += f" among the {finding.part}" * bool(finding.part)
    is_clause = finding.pattern not in (Pattern.SERIAL, Pattern.SEASONAL)
    pvalue = _pvalue(finding.pvalue, diagnosis.settings.alpha, finding.is_bound)
    remark = "; the standard errors allow for it" * (finding.check in handled(diagnosis))
    return f"{'that ' * is_clause}{text} ({pvalue}{remark})"
