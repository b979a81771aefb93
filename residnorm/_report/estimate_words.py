"""This module gives the estimates as a table, and puts each one into words."""

import math

import numpy as np
import pandas as pd

from residnorm._advice.estimates import robust
from residnorm._advice.estimates.estimates import LAG_BIAS, Estimates, Lone
from residnorm._advice.estimates.method import why_not_robust
from residnorm._base.errors import InputError, unknown_name
from residnorm._diagnosis.formatting import (
    figure,
    figures_for,
    label_text,
    listed,
    pvalue_phrase,
    rows_text,
)

LEVEL = 0.95
BEST_FIT = "the best fit of this form to the population that the rows came from"


def table(estimates: Estimates, level: float) -> pd.DataFrame:
    columns: dict[str, object] = {"estimate": estimates.values}
    for prefix, errors in (("", estimates.printed), ("robust_", estimates.robust)):
        columns[f"{prefix}lower"], columns[f"{prefix}upper"] = estimates.limits(errors, level).T
        columns[f"{prefix}pvalue"] = estimates.pvalues(errors)
    words = _Comparison(estimates, level)
    columns |= {
        "robust_df": estimates.robust.df,
        "with_terms": estimates.with_terms,
        "without_rows": estimates.without_rows,
        "vif": estimates.vif,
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
    notes = [f"The robust intervals use {_method_text(estimates)}."]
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
        notes.append(f"No interval allows for this: {LAG_BIAS}.")
    if diagnosis.named and estimates.rest is None:
        notes.append("There is no `without_rows`: this fit could not be made without those rows.")
    return notes


def _method_text(estimates: Estimates) -> str:
    if estimates.skewed_mean:
        return "the union of Student's interval and Hall's, which allows for skewness"
    return estimates.method.text if estimates.method else ""


def some_of(names: list[str]) -> str:
    """'a, b and c', or 'a, b and 5 more'."""
    if len(names) <= 3:
        return listed([label_text(name) for name in names])
    return listed([*map(label_text, names[:2]), f"{len(names) - 2:,} more"])


def name_of(estimates: Estimates, place: int) -> str:
    """A regressor keeps its own name, even if that is 'mean' or 'const'."""
    if not estimates.is_constant[place]:
        return label_text(estimates.terms[place])
    return "the mean" if len(estimates.places) == 1 else "the intercept"


class _Comparison:
    """This words what allowing for the faults does to each estimate, at one level."""

    def __init__(self, estimates: Estimates, level: float) -> None:
        self._estimates, self.changed = estimates, estimates.changed(level)
        both = estimates.printed, estimates.robust
        self._pvalues = np.column_stack([estimates.pvalues(errors) for errors in both])
        self._limits = np.stack([estimates.limits(errors, level) for errors in both], axis=1)

    def finding(self, place: int) -> str:
        estimates, changed, limits = self._estimates, self.changed[place] or (), self._limits[place]
        value, parts = estimates.values[place], []
        show = figures_for(value, np.fmin.reduce(limits[:, 1] / 2 - limits[:, 0] / 2))
        if "rows" in changed:
            new = show(estimates.without_rows[place])
            parts.append(f"{show(value)} becomes {new} without the named rows")
        if "estimate" in changed:
            new = show(estimates.with_terms[place])
            parts.append(f"{show(value)} becomes {new} once the missing terms are added")
        if "significance" in changed:
            parts.append("{} becomes {} with robust errors".format(*self._pvalue_phrases(place)))
        if np.isnan(estimates.robust.values[place]):
            parts.append(f"no robust interval: {why_no_interval(estimates, place)}")
        elif not np.isfinite(limits[0]).all():
            parts.append("the fit prints no interval to compare")
        else:
            printed, wider = (" to ".join(map(show, ends)) for ends in limits)
            parts.append(f"the interval {printed} becomes {wider} with robust errors")
        if (own := estimates.own_terms[place]) and not estimates.is_constant[place]:
            parts.append(f"it is an average slope, as the mean lacks {listed(own)}")
        return "; ".join(parts)

    def _pvalue_phrases(self, place: int) -> list[str]:
        phrases = [pvalue_phrase(pvalue) for pvalue in self._pvalues[place]]
        # Two p-values that straddle the level can round to the same figure.
        return (
            phrases if phrases[0] != phrases[1] else [f"p = {p:.5g}" for p in self._pvalues[place]]
        )


def why_no_interval(estimates: Estimates, place: int) -> str:
    if estimates.method is None:
        return why_not_robust(estimates.diagnosis.fit)
    if not estimates.is_estimable[place]:
        if estimates.is_constant[place] and estimates.diagnosis.fit.regressors.absorbed:
            return "the absorbed effects stand in for the intercept"
        return "it is collinear with other terms, and so has no true value"
    if lone := estimates.rests_on.get(place):
        return _lone_text(lone)
    if estimates.robust.is_approximate:
        return robust.TOO_FEW_CLUSTERS
    return "the residuals that it rests on cancel exactly"


def _lone_text(lone: Lone) -> str:
    if lone.factor is None:
        return f"it rests on one row, {label_text(lone.label)}"
    name = label_text(lone.factor.name)
    if lone.factor.size == 2:
        return f"{name} has only two clusters"
    return f"it rests on one cluster, {name} {label_text(lone.label)}"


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
        found = "could not be estimated" if math.isnan(value) else f"was {figure(value)}"
        return (
            f"{subject} {found}, and has no robust interval: {why_no_interval(estimates, place)}."
        )
    show = figures_for(value, estimates.robust.half_widths(LEVEL)[place])
    lower, upper = estimates.limits(estimates.robust, LEVEL)[place]
    pvalue = estimates.pvalues(estimates.robust)[place]
    text = (
        f"{subject} was {show(value)} ({LEVEL:.0%} CI {show(lower)} to {show(upper)}, "
        f"{'p < 0.001' if pvalue < 0.001 else pvalue_phrase(pvalue)}; "
        f"{'approximate ' if estimates.robust.is_approximate else ''}{_method_text(estimates)}"
    )
    if not (method.own or estimates.skewed_mean):
        text += f", with Satterthwaite's {estimates.robust.df[place]:,.1f} degrees of freedom"
    text += ")"
    changed = estimates.changed(LEVEL)[place] or ()
    # Such rows pass for a missing curve, so nothing is then said of one.
    if "rows" in changed:
        diagnosis = estimates.diagnosis
        rows = rows_text(diagnosis.fit.observations.labels[diagnosis.named_positions])
        return f"{text}; without {rows}, it was {show(estimates.without_rows[place])}."
    if (own := estimates.own_terms[place]) and not estimates.is_constant[place]:
        text += f", as an average slope, since the model lacks {listed(own)}"
    if "estimate" in changed:
        text += f"; with the missing terms added, it was {show(estimates.with_terms[place])}"
    return f"{text}."
