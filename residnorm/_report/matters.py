"""This module answers "Does it matter?" with a few rows of the estimates, and no summing up."""

import numpy as np

from residnorm._advice.estimates.estimates import LAG_BIAS, Estimates, estimates_of
from residnorm._advice.estimates.inflation import has_own_powers
from residnorm._advice.estimates.method import why_not_robust
from residnorm._base.arrays import Mask
from residnorm._base.errors import counted
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.formatting import figures_for, label_text
from residnorm._report.estimate_words import LEVEL, why_no_interval
from residnorm._report.views import WIDTH, Section, Table

_HEADING = "Does it matter?"
# More would not fit one screen.
_MOST_TERMS = 4
# The textbooks' line for collinearity that is worth knowing of.
_HIGH_VIF = 10
# Robust errors from more clusters than this are not worth a clean report's time to doubt.
_ENOUGH_CLUSTERS = 2_000
# In characters. The names give way to the figures, but keep this much.
_SHORTEST_NAME = 15
# In characters, so that its heading is about as wide as an interval.
_LONGEST_METHOD = 16
# The gravest first, each as the legend has it.
_MOVED_BY = {"rows": "the rows", "estimate": "the missing terms"}
_BY_ERRORS = {"significance": "change its significance", "width": "widen it by over half"}
_CHANGES = (*_MOVED_BY, *_BY_ERRORS)


def does_it_matter(diagnosis: Diagnosis) -> Section | None:
    estimates = estimates_of(diagnosis)
    if estimates.obstacle or not diagnosis.fit.has_linear_predictor:
        text = _without_a_table(diagnosis) if diagnosis.causes else ""
        return Section(_HEADING, text) if text else None
    is_collinear = _is_collinear(estimates)
    has_rows = diagnosis.named or diagnosis.deciding
    if not (diagnosis.causes or has_rows or is_collinear.any() or _has_few_clusters(estimates)):
        return None
    changed = estimates.changed(LEVEL)
    places = _by_importance(estimates, changed, is_collinear)
    table = _table(estimates, places[:_MOST_TERMS], changed, is_collinear)
    more = sum(bool(changed[place]) for place in places[_MOST_TERMS:])
    heading = f"{_HEADING} (estimates() has {counted(more, 'more change')})" if more else _HEADING
    return Section(heading, " ".join(_remarks(estimates, places[:_MOST_TERMS], changed)), table)


def _without_a_table(diagnosis: Diagnosis) -> str:
    """What was counted or computed for a fit that has no coefficients to compare."""
    if diagnosis.consequence or estimates_of(diagnosis).obstacle:
        return diagnosis.consequence
    return f"There are no robust intervals to compare: {why_not_robust(diagnosis.fit)}."


def _is_collinear(estimates: Estimates) -> Mask:
    is_high = estimates.is_chief & (estimates.vif >= _HIGH_VIF)
    if is_high.any():
        regressors, chief = estimates.diagnosis.fit.regressors, estimates.is_chief
        is_high[chief] &= ~has_own_powers(regressors, estimates.places[chief])
    return np.asarray(is_high)


def _has_few_clusters(estimates: Estimates) -> bool:
    """With no fault, the printed intervals can still rest on too few clusters, or on one."""
    fit = estimates.diagnosis.fit
    clusters = [*fit.inference.clusters, *filter(None, [fit.clusters])]
    if not any(factor.size <= _ENOUGH_CLUSTERS for factor in clusters):
        return False
    is_lone = any(
        estimates.is_chief[p] and not lone.is_own_effect for p, lone in estimates.rests_on.items()
    )
    return is_lone or (bool(fit.inference.clusters) and estimates.outdo_printed)


def _by_importance(
    estimates: Estimates, changed: list[tuple[str, ...] | None], is_collinear: Mask
) -> list[int]:
    """The chief terms: first those with the gravest change, and then in the fit's order."""

    def rank(place: int) -> tuple[bool, ...]:
        own = changed[place]
        is_open = own is None and bool(estimates.is_estimable[place])
        kinds = [change in (own or ()) for change in _CHANGES]
        return tuple(not reason for reason in (*kinds, is_open, is_collinear[place]))

    return sorted(np.flatnonzero(estimates.is_chief).tolist(), key=rank)


def _table(
    estimates: Estimates,
    places: list[int],
    changed: list[tuple[str, ...] | None],
    is_collinear: Mask,
) -> Table:
    values, halves = estimates.values, estimates.printed.half_widths(LEVEL)
    shown = {place: figures_for(values[place], halves[place]) for place in places}

    def intervals(limits: np.ndarray) -> list[str]:
        return [
            " to ".join(map(show, limits[place])) if np.isfinite(limits[place]).all() else "none"
            for place, show in shown.items()
        ]

    def figures(column: np.ndarray) -> list[str]:
        return [show(column[place]) for place, show in shown.items()]

    how = "usual" if estimates.diagnosis.fit.inference.estimates is None else "printed"
    columns = {
        "estimate": figures(values),
        f"{LEVEL:.0%} as {how}": intervals(estimates.limits(estimates.printed, LEVEL)),
    }
    if estimates.method is not None:
        method = "for skew" if estimates.skewed_mean else estimates.method.name
        title = f"robust ({label_text(method, _LONGEST_METHOD)})"
        columns[title] = intervals(estimates.limits(estimates.robust, LEVEL))
    # A regressor that is in a missing curve or product then has no one slope.
    varies = [bool(estimates.own_terms[p]) and "estimate" not in (changed[p] or ()) for p in places]
    if (np.abs(estimates.with_terms - values)[places] > 0)[~np.array(varies)].any():
        columns["with terms"] = np.where(varies, "varies", figures(estimates.with_terms)).tolist()
    if estimates.rest is not None:
        columns["without rows"] = figures(estimates.without_rows)
    if is_collinear[places].any():
        columns["VIF"] = [_vif_text(estimates.vif[p]) if is_collinear[p] else "" for p in places]
    taken = sum(2 + max(map(len, [title, *cells])) for title, cells in columns.items())
    room = max(WIDTH - 2 - taken, _SHORTEST_NAME)
    names = [label_text(estimates.terms[place], room) for place in places]
    marked = [row for row, place in enumerate(places) if changed[place]]
    rows = list(zip(names, *columns.values(), strict=True))
    return Table("", ["", *columns], rows, range(1, len(columns) + 1), marked)


def _vif_text(vif: float) -> str:
    return f"{vif:,.0f}" if vif < 1e6 else "over 1e6"


def _legend(kinds: set[str]) -> str:
    movers = [words for kind, words in _MOVED_BY.items() if kind in kinds]
    effects = [words for kind, words in _BY_ERRORS.items() if kind in kinds]
    clauses = [f"{' or '.join(movers)} move it"] if movers else []
    clauses += [f"robust errors {' or '.join(effects)}"] if effects else []
    return f"* {', or '.join(clauses)}."


def _remarks(
    estimates: Estimates, shown: list[int], changed: list[tuple[str, ...] | None]
) -> list[str]:
    """What the table's marks and gaps mean."""
    kinds = {kind for place in shown for kind in changed[place] or ()}
    remarks = [_legend(kinds)] if kinds else []
    if lacking := [place for place in shown if np.isnan(estimates.robust.values[place])]:
        name = label_text(estimates.terms[lacking[0]])
        remarks.append(f"No robust interval for {name}: {why_no_interval(estimates, lacking[0])}.")
    if estimates.diagnosis.named and estimates.rest is None:
        remarks.append("This fit could not be repeated without the named rows.")
    if estimates.is_biased_by_lags:
        remarks.append(f"No interval allows for this: {LAG_BIAS}.")
    return remarks
