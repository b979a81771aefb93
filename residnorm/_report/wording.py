"""Each finding is put into words here, as the phrase in its row of the report."""

import math
from dataclasses import replace

from residnorm._base.errors import counted
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import FITTED, TRIALS, Finding, Layout, Pattern
from residnorm._diagnosis.generalized.model import GeneralizedModel
from residnorm._fit.mixed_parts import ERRORS
from residnorm._report import forecast_wording
from residnorm._report.check_words import WORDS, handled_text
from residnorm._report.formatting import label_text, listed
from residnorm._report.plain_names import plain_name

# A second figure that differs by a smaller share would only lengthen the row.
_ALIKE = 0.05
# A larger ratio of spreads rests on a few residuals near zero, and its digits mean nothing.
_MOST_FOLD = 100
_LAYOUTS = {
    Layout.CROSSED: "crossed with the groups",
    Layout.WITHIN: "nested in the groups",
    Layout.AROUND: "which hold the groups",
}


def hypothesis(diagnosis: Diagnosis) -> str:
    """What the verdict tests."""
    return diagnosis.fit.assumed or "normality"


def term_text(finding: Finding) -> str:
    return "the fitted values" if finding.term == FITTED else label_text(finding.term)


def departure(finding: Finding) -> str:
    """What the check saw, as a clause."""
    term, effect = term_text(finding), finding.effect
    fold = "" if math.isnan(effect) else f" {effect:.{int(effect < 9.95)}f}-fold"
    fold = f" over {_MOST_FOLD}-fold" if effect > _MOST_FOLD else fold
    match finding.pattern:
        case Pattern.INTERCEPT:
            return "the residuals do not average zero: the intercept is missing"
        case Pattern.CURVE:
            return f"the residuals curve with {term}"
        case Pattern.INTERACTION:
            return f"the interaction {label_text(finding.term)} is missing"
        case Pattern.IDENTIFIER:
            return f"the residuals' mean differs between the values of {term}"
        case Pattern.PERIODS:
            return f"the units rise and fall together: the effects of {term} are missing"
        case Pattern.GROWS if finding.term == TRIALS:
            return f"the extra variance grows with {TRIALS}"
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
        case Pattern.CLUSTERS if finding.layout is not None:
            where = _LAYOUTS[finding.layout]
            return f"random effects of {term}, {where}, would take {effect:.0%} of the variance"
        case Pattern.SPHERICITY:
            return f"{term} lacks sphericity (Greenhouse and Geisser's ε = {effect:.2f})"
        case Pattern.CLUSTERS:
            return f"errors within {term} share {effect:.0%} of their variance"
        case Pattern.SLOPES:
            return f"the slope of {term} differs between levels of {label_text(finding.between)}"
        case Pattern.OVERDISPERSED | Pattern.UNDERDISPERSED:
            side = "over" if finding.pattern is Pattern.OVERDISPERSED else "under"
            growing = f" and more with {TRIALS}" if finding.term == TRIALS else ""
            variance = f"{effect:.3g} times the model's variance{growing}"
            return f"the data are {side}dispersed, with {variance}"
        case Pattern.EXTRA_ZEROS | Pattern.FEW_ZEROS:
            expected = _count_text(finding.expected)
            return f"the data have {counted(finding.observed, 'zero')}, against {expected} expected"
    size = f"{effect:.2f}" if finding.term == "skewness" else f"{effect + 3:.2f}"
    # A fit can move the kurtosis of normal errors far from 3.
    is_relative = (
        finding.term == "kurtosis" and ("heavy" if effect < 0 else "light") in finding.shape
    )
    shape = f"{finding.shape} for this design" if is_relative else finding.shape
    return f"{shape} ({finding.term} {size})"


def _count_text(expected: float) -> str:
    return format(expected, ".2g" if expected < 10 else ",.0f")


def _as_fitted(finding: Finding) -> str:
    """The figure that the user's own fit gives, where an allowance has clearly changed it."""
    own = finding.as_fitted
    if math.isnan(own):
        return ""
    if finding.check == "dispersion":
        is_alike = math.isclose(own, finding.effect, rel_tol=_ALIKE)
        return "" if is_alike else f"; the fit's own dispersion is {own:.3g}"
    is_alike = math.isclose(own, finding.expected, rel_tol=_ALIKE, abs_tol=0.5)
    return "" if is_alike else f"; the fit itself expects {_count_text(own)}"


def cause_name(diagnosis: Diagnosis, finding: Finding) -> str:
    """A flagged finding as a noun, where its pattern and the fit give it a name of its own."""
    if finding.pattern is Pattern.SPHERICITY:
        return "a lack of sphericity"
    if finding.pattern is Pattern.SLOPES and diagnosis.fit.random is not None:
        return f"missing random slopes of {term_text(finding)}"
    if finding.layout is not None:
        return f"missing random effects of {term_text(finding)}"
    if finding.term == TRIALS and finding.check == "variance":
        return "extra variance that grows with the trials"
    return ""


def shape_scope(diagnosis: Diagnosis) -> str:
    """Which residuals the shape is of, if an allowance took their clusters' effects out."""
    if "dependence" not in diagnosis.findings["shape"].allows_for or diagnosis.parts:
        return ""
    found = diagnosis.model.allowed.dependence
    if found is None or found.clusters is None or diagnosis.plain.absorbs(found.clusters):
        return ""
    return f" within {label_text(found.clusters.name)}"


def departure_in(diagnosis: Diagnosis, finding: Finding) -> str:
    """In the words that suit this kind of fit."""
    if finding.check == "shape" and (scope := shape_scope(diagnosis)):
        return f"the residuals{scope} are {departure(finding)}"
    if not diagnosis.fit.kind.is_out_of_sample:
        return departure(finding)
    is_fitted = finding.term == FITTED
    usual = departure(replace(finding, term="the predictions") if is_fitted else finding)
    return forecast_wording.departure(diagnosis.fit, finding) or usual


def finding_text(diagnosis: Diagnosis, check: str) -> str:
    finding = diagnosis.findings[check]
    text = text_of(diagnosis, finding)
    is_placed = finding.part and finding.pvalue <= diagnosis.settings.alpha
    return f"{finding.part}: {text}" if is_placed else text


def text_of(diagnosis: Diagnosis, finding: Finding, is_in_table: bool = False) -> str:
    """Without the part of a mixed model that it is about. The table's rows are terser."""
    check = finding.check
    if not finding.tested:
        return f"not checked: {finding.reason}"
    seen = departure_in(diagnosis, finding)
    unseen = forecast_wording.NO_EVIDENCE if diagnosis.fit.kind.is_out_of_sample else {}
    if finding.flagged:
        name = plain_name(diagnosis, check) if finding.part in ("", ERRORS) else ""
        parts = [name, seen, handled_text(diagnosis, check)]
        text = "; ".join(filter(None, parts))
    elif finding.pvalue <= diagnosis.settings.alpha:
        text = f"weak evidence: {seen}"
    else:
        text = unseen.get(check, WORDS[check].no_evidence)
        if finding.pattern is Pattern.SPHERICITY:
            text = "no evidence against sphericity"
        if check == "zeros" and finding.allows_for:
            # The fit itself may expect far fewer, which "no evidence" would seem to deny.
            expected = _count_text(finding.expected)
            text = f"{counted(finding.observed, 'zero')}, against {expected} expected"
        text = text or f"no evidence against {shape_tested(diagnosis)}"
    if WORDS[check].names_allowances and finding.allows_for:
        others = {*diagnosis.causes} - {"shape"}
        is_all = is_in_table and len(others) > 1 and others == {*finding.allows_for}
        allowed = "above" if is_all else listed(finding.allows_for)
        text += f", allowing for the {allowed}{_as_fitted(finding)}"
    if is_in_table:
        return text.removeprefix("the data are ").removeprefix("the data have ")
    return text


def shape_tested(diagnosis: Diagnosis) -> str:
    """Allowing for dispersion or zeros takes a wider family than the fit's."""
    model = diagnosis.model
    if isinstance(model, GeneralizedModel) and diagnosis.fit.assumed:
        return f"the {model.regression.family.name} distribution"
    return hypothesis(diagnosis)
