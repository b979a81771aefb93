"""This module gives the estimates as a table, and puts each one into words."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from residnorm._advice.estimates import robust
from residnorm._advice.estimates.estimates import LAG_BIAS, Estimates, Lone
from residnorm._advice.estimates.method import why_not_robust
from residnorm._base.errors import InputError, unknown_name
from residnorm._report.formatting import label_text, listed, pvalue_phrase

_LEVEL = 0.95
BEST_FIT = "the best fit of this form to the population that the rows came from"


def table(estimates: Estimates, level: float) -> pd.DataFrame:
    columns: dict[str, object] = {"estimate": estimates.values}
    for prefix, errors in (("", estimates.printed), ("robust_", estimates.robust)):
        half = errors.half_widths(level)
        columns[f"{prefix}lower"] = estimates.values - half
        columns[f"{prefix}upper"] = estimates.values + half
        columns[f"{prefix}pvalue"] = estimates.pvalues(errors)
    words = Comparison(estimates, level)
    columns |= {
        "robust_df": estimates.robust.df,
        "with_terms": estimates.with_terms,
        "changed": np.fromiter(words.changed, object, len(words.changed)),
        "finding": np.array([words.finding(place) for place in range(len(words.changed))], object),
    }
    frame = pd.DataFrame(columns, index=pd.Index(estimates.terms, name="term"))
    frame.attrs["notes"] = _notes(estimates)
    return frame


def _notes(estimates: Estimates) -> list[str]:
    diagnosis, method = estimates.diagnosis, estimates.method
    if reason := estimates.obstacle:
        return [f"There is nothing to estimate: {reason}."]
    if method is None:
        return [f"There are no robust intervals: {why_not_robust(diagnosis.fit)}."]
    notes = [f"The robust intervals use {method.text}."]
    if estimates.robust.is_approximate:
        notes.append(robust.APPROXIMATE)
    lacking = np.flatnonzero(np.isnan(estimates.robust.values)).tolist()
    if lacking:
        names = some_of([estimates.terms[place] for place in lacking])
        notes.append(f"There is no robust interval for {names}: `finding` says why.")
    if np.isnan(estimates.with_terms).all():
        notes.append("`with_terms` is given for least squares alone.")
    if diagnosis.searched["mean"].flagged:
        notes.append(f"The mean is wrong, so the intervals are for {BEST_FIT}.")
    if estimates.is_biased_by_lags:
        notes.append(f"No interval allows for this: {LAG_BIAS}. Model the correlation first.")
    return notes


def some_of(names: list[str], most: int = 3) -> str:
    """'a, b and c', or 'a, b and 5 more'."""
    if len(names) <= most:
        return listed([label_text(name) for name in names])
    shown = names[: max(most - 1, 1)]
    return listed([*map(label_text, shown), f"{len(names) - len(shown):,} more"])


def name_of(estimates: Estimates, place: int) -> str:
    """A regressor keeps its own name, even if that is 'mean' or 'const'."""
    if not estimates.is_constant[place]:
        return label_text(estimates.terms[place])
    return "the mean" if len(estimates.places) == 1 else "the intercept"


def lone_text(lone: Lone) -> str:
    if lone.factor is None:
        return f"one row, {label_text(lone.label)}"
    return f"one cluster, {label_text(lone.factor)} {label_text(lone.label)}"


def _figure(value: float, digits: int = 3) -> str:
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:#.{digits}g}"


def _shower(value: float, half_width: float) -> Callable[[float], str]:
    """It gives an interval's limits the digits to tell them apart, however narrow it is."""
    if not 0 < 10 * half_width < abs(value):
        return _figure
    digits = min(3 + math.floor(math.log10(abs(value) / half_width) - 0.5), 15)
    return lambda limit: _figure(limit, digits)


class Comparison:
    """This words what allowing for the faults does to each estimate, at one level."""

    def __init__(self, estimates: Estimates, level: float) -> None:
        self._estimates, self.changed = estimates, estimates.changed(level)
        both = estimates.printed, estimates.robust
        self._pvalues = np.column_stack([estimates.pvalues(errors) for errors in both])
        self._halves = np.column_stack([errors.half_widths(level) for errors in both])

    def by_importance(self, places: list[int]) -> list[int]:
        """Those that change: a new estimate first, then lost or gained significance, then width."""

        def rank(place: int) -> tuple[bool, bool, float]:
            changed, (printed, wider) = self.changed[place] or (), self._halves[place]
            if "estimate" in changed:
                moved = abs(self._estimates.with_terms[place] - self._estimates.values[place])
                return False, False, -moved / wider
            return True, "significance" not in changed, -max(wider / printed, printed / wider)

        return sorted((place for place in places if self.changed[place]), key=rank)

    def change(self, place: int) -> str:
        """The chief change, with both figures."""
        estimates, changed = self._estimates, self.changed[place] or ()
        value, (printed, _) = _figure(estimates.values[place]), self._pvalue_phrases(place)
        if "estimate" in changed:
            moved = _figure(estimates.with_terms[place])
            return f"{value} ({printed}) becomes {moved} once the missing terms are added"
        return self._robustly(place)

    def _robustly(self, place: int) -> str:
        if "significance" in (self.changed[place] or ()):
            return "{} becomes {} with robust errors".format(*self._pvalue_phrases(place))
        return f"{self._intervals(place)} with robust errors"

    def _intervals(self, place: int) -> str:
        value = self._estimates.values[place]
        show = _shower(value, self._halves[place].min())
        printed, wider = (f"{show(value - h)} to {show(value + h)}" for h in self._halves[place])
        return f"the interval {printed} becomes {wider}"

    def _pvalue_phrases(self, place: int) -> list[str]:
        printed, wider = self._pvalues[place]
        phrases = ["no p-value" if math.isnan(p) else pvalue_phrase(p) for p in (printed, wider)]
        # Two p-values that straddle the level can round to the same figure.
        if phrases[0] == phrases[1] and "significance" in (self.changed[place] or ()):
            return [f"p = {printed:.5g}", f"p = {wider:.5g}"]
        return phrases

    def finding(self, place: int) -> str:
        estimates, changed = self._estimates, self.changed[place]
        if changed is None:
            return f"no robust interval: {why_no_interval(estimates, place)}"
        if not math.isfinite(self._halves[place, 0]):
            parts = ["the fit prints no interval to compare"]
        elif changed:
            parts = [self.change(place)]
        else:
            parts = [f"little change: {self._robustly(place)}"]
        if "estimate" in changed and len(changed) > 1:
            parts.append(self._robustly(place))
        if {"significance", "width"} <= {*changed}:
            parts.append(self._intervals(place))
        if (own := estimates.own_terms[place]) and not estimates.is_constant[place]:
            parts.append(f"it is an average slope, as the mean lacks {listed(own)}")
        return "; ".join(parts)


def why_no_interval(estimates: Estimates, place: int) -> str:
    if estimates.method is None:
        return why_not_robust(estimates.diagnosis.fit)
    if not estimates.is_estimable[place]:
        if estimates.is_constant[place] and estimates.diagnosis.fit.regressors.absorbed:
            return "the absorbed effects stand in for the intercept"
        return "it is collinear with other terms, and so has no true value; drop one of them"
    if lone := estimates.rests_on.get(place):
        if lone.factor is None:
            way_on = "merge its level with another, or get more such rows"
        elif lone.is_own_effect:
            way_on = "the other terms are not harmed, and to compare clusters, fit a mixed model"
        else:
            way_on = "test it by permuting the treatment over the clusters"
        return f"it rests on {lone_text(lone)}; {way_on}"
    if estimates.robust.is_approximate:
        return robust.TOO_FEW_CLUSTERS
    return "the residuals that it rests on cancel exactly; look for a constant group or copied rows"


def sentence(estimates: Estimates, term: object) -> str:
    if reason := estimates.obstacle:
        raise InputError(f"sentence({term!r}) needs a coefficient, but {reason}.")
    if not pd.api.types.is_scalar(term) or str(term) not in estimates.terms:
        raise unknown_name("term", term, estimates.terms)
    place, method = estimates.terms.index(str(term)), estimates.method
    value = estimates.values[place]
    subject = name_of(estimates, place) if estimates.is_constant[place] else None
    subject = (subject and subject.capitalize()) or f"The coefficient of {term}"
    if method is None or math.isnan(estimates.robust.values[place]):
        found = "could not be estimated" if math.isnan(value) else f"was {_figure(value)}"
        reason = why_no_interval(estimates, place).partition("; ")[0]
        return f"{subject} {found}, and has no robust interval: {reason}."
    half, df = estimates.robust.half_widths(_LEVEL)[place], estimates.robust.df[place]
    show = _shower(value, half)
    pvalue = estimates.pvalues(estimates.robust)[place]
    text = (
        f"{subject} was {show(value)} ({_LEVEL:.0%} CI {show(value - half)} to "
        f"{show(value + half)}, {'p < 0.001' if pvalue < 0.001 else pvalue_phrase(pvalue)}; "
        f"{'approximate ' if estimates.robust.is_approximate else ''}{method.text}"
    )
    if not method.own:
        text += f", with Satterthwaite's {df:,.1f} degrees of freedom"
    text += ")"
    if (own := estimates.own_terms[place]) and not estimates.is_constant[place]:
        text += f", as an average slope, since the model lacks {listed(own)}"
    if "estimate" in (estimates.changed(_LEVEL)[place] or ()):
        text += f"; with the missing terms added, it was {show(estimates.with_terms[place])}"
    return f"{text}."
