"""The checks share these tests of whether some columns explain a set of scores.

A term is a few columns. Its first column is the simplest pattern, such as a parabola, and
is tested alone; the others are tested together. The two p-values are independent under the
null, so Fisher's method combines them: a simple pattern is found nearly as well as by its own
test, and a wiggly one is still found.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import scipy

from residnorm._base.arrays import Floats, row_dots
from residnorm._base.parallel import map_blocks
from residnorm._core.design.grouping import Grouping
from residnorm._core.design.projection import Projection
from residnorm._core.nulls.tails import SMALLEST_PVALUE
from residnorm._fit.regressors import Variable

_Term = TypeVar("_Term")
_Tested = TypeVar("_Tested", covariant=True)
#: A column with less than this share of its square left is one that the model already has.
REDUNDANT = 1e-9
#: Relative to their size, values that are this close differ by rounding error alone.
TIED = 1e-9
# Quantiles of a further error. An even number leaves out zero, where a value would meet itself.
_BLURS = 10
# Terms that span the same columns differ by less. The first wins, and not rounding error.
_SAME_NEG_LOG_P = 1e-6
#: A finding with a p-value this small is no close call.
DECISIVE_PVALUE = 0.001
#: A row keeps at least this share of its variance, so that no residual is inflated without limit.
LEAST_OWN_SHARE = 0.05
#: A test leaves this many degrees of freedom to judge its term against.
LEAST_SPARE_DF = 3
# As -log p. A term this strong will be added whatever the others show, so a weaker one can wait.
_BEYOND_DOUBT = 30.0
#: From this many rows, a test repays a thread.
THREADED_ROWS = 40_000
_NEGLIGIBLE_SHARE, _NEGLIGIBLE_SHIFT = 0.002, 0.3


class Tested(NamedTuple, Generic[_Tested]):
    """This is a term and its -log p, which ranks even p-values that underflow."""

    term: _Tested
    neg_log_p: float


def sum_of_squares(values: Floats) -> float:
    return float(np.vdot(values, values))


def normal_scores(values: Floats, blur: Floats | None = None) -> Floats:
    """The normal scores of the values' ranks. Those that are tied share one.

    A value with a further normal error, of standard deviation `blur`, gets its mean rank.
    """
    order, n = np.argsort(values), len(values)
    ordered, scores = values[order], np.empty(n)
    is_first = np.diff(ordered, prepend=-np.inf) > TIED * np.abs(values).mean()
    shares = (np.arange(n) + 0.5) / n
    if not is_first.all():
        starts = np.flatnonzero(is_first)
        ties = np.diff(starts, append=n)
        shares = np.repeat((starts + ties / 2) / n, ties)
    scores[order] = scipy.special.ndtri(shares, out=shares)
    if blur is not None and len(rows := np.flatnonzero(blur)):
        errors = scipy.special.ndtri((np.arange(_BLURS) + 0.5) / _BLURS)
        ranks = np.searchsorted(ordered, values[rows] + np.outer(errors, blur[rows]))
        scores[rows] = scipy.special.ndtri((ranks.mean(axis=0) + 0.5) / (n + 1))
    return scores


def powers(ranks: Floats, degree: int, out: Floats | None = None) -> Floats:
    """The powers from one to `degree`, one a row. Those of ranks are always bounded."""
    rows = np.empty((degree, len(ranks))) if out is None else out
    rows[:1] = ranks
    for k in range(1, degree):
        np.multiply(rows[k - 1], rows[0], out=rows[k])
    return rows


def find_ranks(variables: Sequence[Variable]) -> None:
    """Compute the variables' ranks ahead of their use, on threads if they have many rows."""
    if variables and len(variables[0].values) > THREADED_ROWS:
        list(map_blocks(lambda variable: variable.ranks, variables, label="", progress=False))


def orthonormalizer(gram: Floats, lengths: Floats) -> Floats:
    """T such that the rows of T @ columns are orthonormal, in order, less redundant ones.

    `lengths` are the columns' squared lengths before anything was projected out of them.
    """
    transform, kept = np.zeros(gram.shape), 0
    for place in range(len(gram)):
        overlap = transform[:kept] @ gram[place]
        left = gram[place, place] - overlap @ overlap
        if left > REDUNDANT * lengths[place]:
            transform[kept] = -overlap @ transform[:kept]
            transform[kept, place] = 1
            transform[kept] /= math.sqrt(left)
            kept += 1
    return transform[:kept]


def projected(projection: Projection, columns: Floats) -> tuple[Floats, Floats]:
    """What a design leaves of the columns, and the matrix that makes that orthonormal."""
    basis = projection.project(columns)
    return basis, orthonormalizer(basis @ basis.T, row_dots(columns, columns))


def self_normalized(
    contributions: Floats, units: Grouping, inflation: Floats | float = 1.0
) -> Floats:
    """The sums of the rows, made uncorrelated with variance one by their own terms' spread.

    This assumes only that whole units are independent. `inflation` undoes what the
    fit took from each term's spread.
    """
    contributions = units.sums(contributions)
    inflated = contributions * inflation
    spread = inflated @ inflated.T
    components: Floats = orthonormalizer(spread, np.diag(spread)) @ contributions.sum(axis=1)
    return components


def negligible_gain(n: int) -> float:
    """The χ² below which a term among n rows changes nothing that is reported.

    A term that holds a share s of the variance has a χ² of s n. Left out, it moves the other
    checks by about s √n standard errors, and every reported spread by s / 2.
    """
    return min(_NEGLIGIBLE_SHARE * n, _NEGLIGIBLE_SHIFT * math.sqrt(n))


def neg_log_p_of(components: Floats, total: float, df: float, has_lead: bool = True) -> float:
    """-log p for orthonormal components of a sum of squares `total` on `df`; NaN if none."""
    squares = components[: max(int(df) - LEAST_SPARE_DF, 0)] ** 2
    if not len(squares) or not total > 0:
        return math.nan
    if not has_lead or len(squares) == 1:
        return f_neg_log_p(float(squares.sum()), len(squares), total, df)
    both = f_neg_log_p(squares[0], 1, total, df) + f_neg_log_p(
        float(squares[1:].sum()), len(squares) - 1, total - squares[0], df - 1
    )
    return both - math.log1p(both)


def f_neg_log_p(explained: float, k: float, total: float, df: float) -> float:
    """-log p of the F test that k of df dimensions hold this much of the total."""
    if k < 1 or df - k < 1:
        return math.nan
    left = min(max(1 - explained / total, 1e-15), 1.0) if total > 0 else 1.0
    a, b = (df - k) / 2, k / 2
    if (pvalue := scipy.special.betainc(a, b, left)) > SMALLEST_PVALUE:
        return -math.log(pvalue)
    leading = a * math.log(left) + b * math.log1p(-left) - math.log(a) - scipy.special.betaln(a, b)
    return max(-float(leading), -math.log(SMALLEST_PVALUE))


def neg_log_ps_of(
    terms: Sequence[_Term],
    neg_log_p: Callable[[_Term], float],
    expected: Mapping[_Term, float],
    negligible: float,
) -> dict[_Term, float]:
    """Test the terms. One keeps its `expected` -log p, untested, if it cannot be chosen.

    That is so if it is negligible, or weaker than a term that is beyond doubt.
    """
    found = {term: expected.get(term, math.nan) for term in terms}
    waiting = sorted((t for t in terms if found[t] >= negligible), key=lambda term: -found[term])
    new = [term for term in terms if math.isnan(found[term])]
    found.update((term, neg_log_p(term)) for term in new)
    best = max((found[term] for term in new if not math.isnan(found[term])), default=0.0)
    for term in waiting:
        if best < _BEYOND_DOUBT or found[term] > best:
            found[term] = neg_log_p(term)
            best = max(best, found[term])
    return found


def strongest(
    families: Sequence[Sequence[Tested[_Term]]], untried: Sequence[int] = ()
) -> tuple[_Term | None, float]:
    """The best term, and its p-value by Šidák's rule, with an equal share for each family.

    `untried` counts each family's terms that were screened out, but were looked at.
    """
    known = [[t for t in family if not math.isnan(t.neg_log_p)] for family in families]
    used = sum(map(bool, known))
    best, top, pvalue = None, -math.inf, math.nan
    for place, family in enumerate(known):
        count = used * (len(family) + (untried[place] if untried else 0))
        for term, neg_log_p in family:
            if neg_log_p - math.log(count) > top + _SAME_NEG_LOG_P:
                best, top = term, neg_log_p - math.log(count)
                alone = min(math.exp(-neg_log_p), 1 - 1e-16)
                pvalue = max(-math.expm1(count * math.log1p(-alone)), SMALLEST_PVALUE)
    return best, pvalue


def least_of(pvalue: float, count: int) -> float:
    """Šidák's p-value for the least of so many. It is exact for independent parts."""
    return 1.0 if pvalue >= 1 else -math.expm1(count * math.log1p(-pvalue))
