"""A grouping column that the formula left out may hold much of what the fit leaves.

Three species of penguin, pooled, turn a slope round, and the residuals then look merely curved.
This is no check: the column may be a consequence of the response, and only the user can tell.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from residnorm._base.arrays import Floats, Ints
from residnorm._core.design.grouping import Grouping
from residnorm._diagnosis.allowances import AddedTerms
from residnorm._diagnosis.coefficients import CoefficientWeights
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.explanation import Explanation
from residnorm._diagnosis.formatting import label_text, told_apart
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.rows.trimming import evenly_by_rank
from residnorm._diagnosis.scores import DECISIVE_PVALUE
from residnorm._explanations.moves import Move, largest_move
from residnorm._fit.fit import Fit
from residnorm._fit.nesting import are_same, is_nested
from residnorm._fit.regressors import Factor, mentioned

_LEAST_SHARE = 0.2
# A column that leaves nothing is the response again, computed with some of the regressors.
_RESTATED = 0.99
# So is one that sorts the rows as the response does, but for this share of slips.
_OUT_OF_BAND = 0.02
# Columns are screened on a sample that holds some hundreds of pairs from groups of any size.
_SAMPLE, _SAMPLE_PER_ROOT = 2000, 20
# The screen ignores the regressors, which can hide much of a column's share.
_SCREENED_SHARE = 0.05
# Of the columns that pass it, so many of the best are read in full, and so many refitted.
_MOST_READ, _MOST_REFITS = 8, 2
_LEAST_ROWS_A_LEVEL = 3
# A number with more values than this is a measurement, and no label, if a few bands of it hold
# this much more of its share than they would by chance.
_FEW_NUMBERS, _BANDS, _BANDED_SHARE = 12, 5, 0.25


@dataclass(frozen=True)
class LeftOut:
    """This is a grouping column that the model lacks.

    A mean for each of this column's `levels` would take this share of the residual variance.
    """

    name: Any
    share: float
    levels: int
    #: What those means would do to an estimate, if anything that matters.
    moved: Move | None


def explain(diagnosis: Diagnosis) -> Explanation | None:
    if (column := left_out_column(diagnosis.plain)) is None:
        return None
    is_sample = diagnosis.fit.kind.is_about_shape and diagnosis.fitted.projection.is_plain
    text = (
        f"The column {label_text(column.name)} is not in the model, but its {column.levels:,} "
        f"groups hold {column.share:.0%} of the {'' if is_sample else 'residual '}variance"
    )
    # Named rows would decide the new estimate too.
    if (moved := column.moved) and not is_sample and not diagnosis.named:
        old, new = told_apart(moved.estimate, moved.new)
        text += f"; with it, the estimate for {label_text(moved.term)} goes from {old} to {new}"
    return Explanation(notes=(f"{text}.",))


def left_out_column(plain: Model) -> LeftOut | None:
    """The column that holds most. A quick screen leaves only a few to refit."""
    fit, n = plain.fit, plain.n_fit
    frame, positions, observations = fit.origin.frame, fit.origin.positions, fit.observations
    # Whitened or rescaled residuals no longer show a group's mean.
    is_plain = observations.whiten is None
    is_plain &= fit.kind.has_family or observations.errors.is_linear
    if frame is None or positions is None or len(positions) != n or not is_plain:
        return None
    used = _used(plain)
    places = [place for place, name in enumerate(frame.columns) if str(name) not in used]
    if not places or plain.is_exhausted or not fit.kind.has_own_rows:
        return None
    sample = evenly_by_rank(plain.residuals, max(_SAMPLE, _SAMPLE_PER_ROOT * math.isqrt(n)))
    ranks, screened = scipy.stats.rankdata(plain.residuals[sample]), []
    some = frame.take(positions[sample]).iloc[:, places]
    for place, (_, column) in zip(places, some.items(), strict=True):
        if (codes := _codes(column)) is None:
            continue
        share = _between(codes, ranks)[0]
        if share >= _SCREENED_SHARE and not _is_measurement(column, codes, ranks, share):
            screened.append((share, place))
    columns = (frame.iloc[:, place] for _, place in sorted(screened, reverse=True)[:_MOST_READ])
    read = (
        (c.name, _grouping(plain, c.take(positions), DECISIVE_PVALUE / len(places)))
        for c in columns
    )
    found = itertools.islice((_refitted(plain, name, f) for name, f in read if f), _MOST_REFITS)
    return max(filter(None, found), key=lambda column: column.share, default=None)


def _used(plain: Model) -> set[str]:
    """The names of the columns that the fit or its checks already know."""
    fit = plain.fit
    terms = [
        fit.origin.response_name,
        f"({fit.origin.formula or ''})",
        *(fit.regressors.names or ()),
    ]
    terms += [part.name for part in (*fit.regressors.factors, fit.clusters, fit.time) if part]
    return set(terms).union(*map(mentioned, terms))


def _codes(column: "pd.Series[Any]") -> Ints | None:
    """The column's codes, if it could label groups. Missing values are a group of their own."""
    if column.dtype.kind == "f":
        values = column.to_numpy(np.float64, na_value=np.nan)
        if (np.abs(values - values.round()) > 0).any():
            return None
    try:
        codes = pd.factorize(column)[0] + 1
    except (TypeError, NotImplementedError):  # lists and the like
        return None
    return codes if np.count_nonzero(codes) > len(codes) / 2 and np.ptp(codes) else None


def _between(codes: Ints, values: Floats) -> tuple[float, float]:
    """The share of the variance between the groups, beyond chance; and its p-value."""
    sizes, centred = np.bincount(codes), values - values.mean()
    levels, total = np.count_nonzero(sizes), centred @ centred
    if levels == len(codes) or not total:
        return 0.0, 1.0
    within = total - np.sum(np.bincount(codes, centred) ** 2 / np.maximum(sizes, 1))
    left, df = min(max(within / total, 0), 1), len(codes) - levels
    pvalue = scipy.special.betainc(df / 2, (levels - 1) / 2, left)
    return float(1 - left * (len(codes) - 1) / df), float(pvalue)


def _is_measurement(column: "pd.Series[Any]", codes: Ints, ranks: Floats, share: float) -> bool:
    """Whether neighbouring values are alike, so that a few bands of them hold much of the share."""
    if column.dtype.kind not in "iuf" or codes.max() <= _FEW_NUMBERS:
        return False
    order = column.rank(pct=True).to_numpy(np.float64, na_value=0)
    by_chance = (_BANDS - 1) / (codes.max() - 1)
    banded = _between(np.ceil(order * _BANDS).astype(np.intp), ranks)[0]
    return bool(banded > (by_chance + _BANDED_SHARE) * share)


def _grouping(plain: Model, column: "pd.Series[Any]", doubt: float) -> Factor | None:
    """The column as a factor, if its groups are new to the fit, and differ beyond doubt."""
    if (codes := _codes(column)) is None:
        return None
    factor, clusters = Factor(str(column.name), codes), plain.fit.clusters
    if _LEAST_ROWS_A_LEVEL * factor.size > plain.n_fit:
        return None
    if clusters is not None and is_nested(factor, clusters):
        return None
    if plain.fit.time is not None and are_same(factor, plain.fit.time.periods):
        return None
    # The model has such a column under another name, as when it holds its log.
    variables = plain.fit.regressors.variables
    if any(v.distinct == factor.size and factor.fixes(v.values) for v in variables):
        return None
    if _restates(factor.grouping, plain) or _counts_successes(factor, plain.fit):
        return None
    # Ranks keep one wild row in a small group from passing for that group's effect.
    ranks = scipy.stats.rankdata(plain.residuals)
    return factor if _between(codes, ranks)[1] <= doubt else None


def _refitted(plain: Model, name: Any, factor: Factor) -> LeftOut | None:
    wider = plain.absorbing(factor)
    left = wider.project(plain.residuals[None])[0]
    ratio = (left @ left) / (plain.residuals @ plain.residuals)
    share = 1 - ratio * plain.projection.df_resid / max(wider.df_resid, 1)
    if not _LEAST_SHARE <= share < _RESTATED:
        return None
    moved = None
    if plain.fit.kind.has_coefficients and not plain.fit.kind.has_family:
        within = CoefficientWeights(plain.adding(AddedTerms(np.empty((0, plain.n_fit)), (factor,))))
        shifts = within.units * (within.directions @ (within.basis @ plain.residuals))
        moved = largest_move(plain, CoefficientWeights(plain), shifts * within.is_estimable)
    return LeftOut(name, float(share), factor.size, moved)


def _restates(groups: Grouping, plain: Model) -> bool:
    """Whether the groups are bands of the response, as a grade is of a score."""
    response = plain.fit.observations.as_recorded
    means = groups.to_rows(groups.sums(response) / groups.sizes)
    in_order = means[np.lexsort((means, response))]
    return bool(np.mean(in_order != np.sort(in_order)) <= _OUT_OF_BAND)


def _counts_successes(factor: Factor, fit: Fit) -> bool:
    """Whether the column is the numerator or the denominator of a response that is a rate."""
    if fit.generalized is None:
        return False
    trials = np.broadcast_to(fit.generalized.family.weights, len(factor.codes))
    successes = fit.generalized.response * trials
    counts = (successes, trials - successes, trials)
    return any(are_same(factor, Factor.of("", count.round(6))) for count in counts)
