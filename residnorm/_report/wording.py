"""Findings in words: the headline, and a phrase for each check."""

import math
from collections.abc import Sequence
from dataclasses import replace

from residnorm._base.errors import counted
from residnorm._checks.diagnosis import Diagnosis
from residnorm._checks.finding import FITTED, Finding, Pattern
from residnorm._checks.generalized_model import GeneralizedModel
from residnorm._checks.plain_names import Pile
from residnorm._inputs.mixed_parts import ERRORS
from residnorm._report import forecast_wording
from residnorm._report.formatting import label_text, pvalue_phrase
from residnorm._report.upshot import handled_text

_NO_EVIDENCE = {
    "mean": "no evidence of a pattern",
    "variance": "no evidence of unequal spread",
    "dependence": "no evidence of correlation",
    "dispersion": "no evidence of more or less spread than the model claims",
    "zeros": "no evidence of too many or too few",
}
_CAUSES = {"mean": "a wrong mean", "variance": "unequal variance", "dependence": "dependence"}
_CAUSES_BY_PATTERN = {
    Pattern.INTERCEPT: "a missing intercept",
    Pattern.OVERDISPERSED: "overdispersion",
    Pattern.UNDERDISPERSED: "underdispersion",
    Pattern.EXTRA_ZEROS: "too many zeros",
    Pattern.FEW_ZEROS: "too few zeros",
}


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def hypothesis(diagnosis: Diagnosis, capital: bool = False) -> str:
    """What the verdict tests."""
    name = diagnosis.fit.assumed or "normality"
    return name[0].upper() + name[1:] if capital else name


def term_text(finding: Finding) -> str:
    return "the fitted values" if finding.term == FITTED else label_text(finding.term)


def departure(finding: Finding) -> str:
    """What the check saw, as a clause."""
    term, effect = term_text(finding), finding.effect
    fold = "" if math.isnan(effect) else f" {effect:.{int(effect < 9.95)}f}-fold"
    match finding.pattern:
        case Pattern.INTERCEPT:
            return "the residuals do not average zero: the intercept is missing"
        case Pattern.CURVE:
            return f"the residuals curve with {term}"
        case Pattern.INTERACTION:
            return f"the interaction {label_text(finding.term)} is missing"
        case Pattern.IDENTIFIER:
            return f"{term} is fitted as a slope, but its values act as labels"
        case Pattern.GROWS:
            return f"the spread grows{fold} with {term}"
        case Pattern.FALLS:
            return f"the spread falls{fold} with {term}"
        case Pattern.BENDS:
            return f"the spread varies{fold} with {term}"
        case Pattern.BY_GROUP:
            return f"the spread differs{fold} between levels of {term}"
        case Pattern.VOLATILITY:
            return "large errors follow large errors (volatility clustering)"
        case Pattern.SERIAL:
            return f"serial correlation of {effect:.2f} at lag {finding.lag} of {term}"
        case Pattern.SEASONAL:
            return f"seasonal correlation of {effect:.2f} at lag {finding.lag} of {term}"
        case Pattern.CLUSTERS:
            return f"errors within {term} share {effect:.0%} of their variance"
        case Pattern.SLOPES:
            return f"the slope of {term} differs between levels of {label_text(finding.between)}"
        case Pattern.OVERDISPERSED:
            return f"the data are overdispersed, with {effect:.3g} times the model's variance"
        case Pattern.UNDERDISPERSED:
            return f"the data are underdispersed, with {effect:.3g} times the model's variance"
        case Pattern.EXTRA_ZEROS | Pattern.FEW_ZEROS:
            expected = format(finding.expected, ".2g" if finding.expected < 10 else ",.0f")
            return f"the data have {counted(finding.observed, 'zero')}, against {expected} expected"
    size = f"{effect:.2f}" if finding.term == "skewness" else f"{effect + 3:.2f}"
    # A fit can move the kurtosis of normal errors far from 3.
    is_relative = (
        finding.term == "kurtosis" and ("heavy" if effect < 0 else "light") in finding.shape
    )
    return f"{finding.shape}{' for this design' * is_relative} ({finding.term} {size})"


def departure_in(diagnosis: Diagnosis, finding: Finding) -> str:
    """In the words that suit this kind of fit."""
    if diagnosis.fit.forecast is None:
        return departure(finding)
    is_fitted = finding.term == FITTED
    usual = departure(replace(finding, term="the predictions") if is_fitted else finding)
    return forecast_wording.departure(diagnosis.fit, finding) or usual


def finding_text(diagnosis: Diagnosis, check: str) -> str:
    finding = diagnosis.findings[check]
    text = text_of(diagnosis, finding)
    is_placed = finding.part and finding.pvalue <= diagnosis.settings.alpha
    return f"{finding.part}: {text}" if is_placed else text


def text_of(diagnosis: Diagnosis, finding: Finding) -> str:
    """Without the part of a mixed model that it is about."""
    check = finding.check
    if not finding.tested:
        return f"not checked: {finding.reason}"
    seen = departure_in(diagnosis, finding)
    unseen = _NO_EVIDENCE | (forecast_wording.NO_EVIDENCE if diagnosis.fit.forecast else {})
    if finding.flagged:
        name = _plain_name(diagnosis, check) if finding.part in ("", ERRORS) else ""
        parts = [name, seen, handled_text(diagnosis, check)]
        text = "; ".join(filter(None, parts))
    elif finding.pvalue <= diagnosis.settings.alpha:
        text = f"weak evidence: {seen}"
    else:
        text = unseen.get(check, f"no evidence against {_shape_tested(diagnosis)}")
    # The figures of these checks differ from those that the user can get from the fit itself.
    if check in ("dispersion", "zeros", "shape") and finding.allows_for:
        text += f", allowing for the {listed(finding.allows_for)}"
    return text


def _shape_tested(diagnosis: Diagnosis) -> str:
    """Allowing for dispersion or zeros takes a wider family than the fit's."""
    model = diagnosis.model
    if isinstance(model, GeneralizedModel) and diagnosis.fit.assumed:
        return f"the {model.regression.family.name} distribution"
    return hypothesis(diagnosis)


def pile_text(pile: Pile) -> str:
    end = "floor" if pile.is_floor else "ceiling"
    return f"{pile.share:.0%} of the values pile up at a {end} of {pile.value:g}"


def _plain_name(diagnosis: Diagnosis, check: str) -> str:
    causes = diagnosis.causes
    if diagnosis.piles and check == ("shape" if "shape" in causes else causes[0]):
        return pile_text(diagnosis.piles[0])
    if check == "shape" and diagnosis.rounded:
        return f"rounding to {diagnosis.rounded.unit:.6g}"
    if check == "shape" and diagnosis.outlying:
        rows = diagnosis.outlying
        return ("chiefly " if rows.dominant else "") + counted(len(rows.labels), "outlying row")
    return ""


def misshapen(diagnosis: Diagnosis) -> list[str]:
    """What the shape check flagged, as nouns: one for each such part of a mixed model."""
    what = diagnosis.fit.part or ("residuals" if diagnosis.fit.assumed else "errors")
    return [f"{f.shape} {f.part or what}" for f in diagnosis.shapes if f.flagged]


def cause_names(diagnosis: Diagnosis) -> list[str]:
    """Each cause as a noun, by its plainest name. A pile accounts for all the others."""
    findings, causes = diagnosis.findings, diagnosis.causes
    if causes and diagnosis.piles and findings["mean"].pattern is not Pattern.INTERCEPT:
        pile = diagnosis.piles[0]
        return [f"a pile of values at {pile.value:g}"]
    by_pattern = _CAUSES_BY_PATTERN | (forecast_wording.CAUSES if diagnosis.fit.forecast else {})
    names = {c: by_pattern.get(f.pattern, _CAUSES.get(c, c)) for c, f in findings.items()}
    if findings["mean"].pattern is Pattern.IDENTIFIER:
        names["mean"] = f"a label used as a slope ({term_text(findings['mean'])})"
    if "shape" in causes:
        names["shape"] = _plain_name(diagnosis, "shape") or listed(misshapen(diagnosis))
    return [names[cause] for cause in causes]


def headline(diagnosis: Diagnosis) -> str:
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
    if causes == ("shape",) and not (diagnosis.piles or _plain_name(diagnosis, "shape")):
        shape = (
            names[0]
            if diagnosis.fit.assumed or diagnosis.parts
            else diagnosis.findings["shape"].shape
        )
        return f"{tested} is rejected {level}: {shape}."
    are = "the causes are" if names[1:] else "the cause is"
    # Dispersion and zeros belong to an assumed distribution, but normality leaves the scale free.
    own = {"shape", "dispersion", "zeros"} if diagnosis.fit.assumed else {"shape"}
    joint = "and" if own & {*causes} and not diagnosis.rounded else "but"
    return f"{tested} is rejected {level}, {joint} {are} {listed(names)}."
