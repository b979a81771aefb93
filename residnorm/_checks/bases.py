"""This module picks a function of one variable that is no richer than the data call for.

It chooses from a sequence of ever richer bases. Each makes its columns on the rows asked for.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy

from residnorm._base.arrays import Floats, quantiles_of_sorted
from residnorm._diagnosis.extension import Columns, Rows, count_of
from residnorm._diagnosis.scores import negligible_gain, powers
from residnorm._fit.regressors import Variable

#: After the first, a term is added below this p-value. Leaving out a real one does more harm
#: than adding a false one, so the level is generous.
ADD_BELOW = 0.1
#: A term's -log p is taken to grow at most this many times, once another fault is allowed for.
MOST_GROWTH = 2.0
#: What a column must gain in twice the log-likelihood. Akaike's 2 overfits a little.
PRICE_OF_A_COLUMN = 2.5
#: A step pays this too, for the choice of its threshold.
PRICE_OF_A_THRESHOLD = 6.0

# Each basis halves the intervals of the last.
_INNER_KNOTS = (2, 5, 11, 23, 47)
# A wave gains nothing from the first bases, so the climb ends only after this many in a row.
_MOST_MISSES = 3
# A basis may have a column for this many rows: of the mean, and of the spread.
_ROWS_FOR_THE_MEAN, _ROWS_FOR_THE_SPREAD = 15, 20
# This bounds the memory of a basis's columns, where a design needs them all at once.
_MOST_VALUES = 30_000_000
# In standard deviations. Past this, a line in log σ would give single rows wild weights.
_FARTHEST = 4.0
_LEAST_ROWS_BESIDE_A_STEP = 5
# Where each value has this many rows, a spline is computed once for each value.
_REPEATS_WORTH_A_TABLE = 4


def best_function(
    bases: Sequence[Columns],
    variable: Variable,
    values: Floats,
    unexplained: Callable[[Columns], float],
    df: int,
) -> Columns:
    """The one of the bases, or a step in the variable, that fits `values` best for its size.

    `unexplained` gives the share of the values' sum of squares that some columns leave.
    """

    def misfit(columns: Columns) -> float:
        return df * math.log(max(unexplained(columns), 1e-15))

    best = simplest = bases[0]
    least, misses = misfit(best), 0
    for basis in bases[1:]:
        price = PRICE_OF_A_COLUMN * (count_of(basis) - count_of(best))
        misses += 1
        if (own := misfit(basis)) < least - max(price, negligible_gain(df)):
            best, least, misses = basis, own, 0
        if misses == _MOST_MISSES:
            break
    # No spline follows a jump, and what it misses would pass for another fault.
    if best is simplest or (jump := step(variable.standardized(), values)) is None:
        return best

    def stepped(rows: Rows) -> Floats:
        return np.array([simplest(rows)[0], jump[rows]])

    price = PRICE_OF_A_COLUMN * (2 - count_of(best)) + PRICE_OF_A_THRESHOLD
    return stepped if misfit(stepped) < least - price else best


def mean_bases(variable: Variable) -> list[Columns]:
    """A parabola, a cubic, and then ever finer cubic splines."""

    def polynomial(degree: int) -> Columns:
        return lambda rows: powers(variable.standardized(rows), degree)

    def spline(count: int) -> Columns:
        # Knots crowd toward the ends, where logs and reciprocals bend most.
        even = np.linspace(0, 1, count + 2)
        knots = quantiles_of_sorted(z, (even + (1 - np.cos(np.pi * even)) / 2) / 2)
        if variable.distinct > len(z) / _REPEATS_WORTH_A_TABLE:
            return lambda rows: _spline(variable.standardized(rows), knots)
        table = functools.cache(
            lambda: _spline(variable.standardized(variable.as_factor.examples), knots)
        )
        return lambda rows: table().take(variable.as_factor.codes[rows], axis=1)

    z = np.sort(variable.standardized())
    counts = _knot_counts(variable, max(len(z) // _ROWS_FOR_THE_MEAN, 5))
    return [*map(polynomial, (2, 3) if variable.distinct > 3 else (2,)), *map(spline, counts)]


def spread_line(variable: Variable) -> Floats:
    """The variable as log σ is likeliest to follow it: its log, if it is a skewed magnitude."""
    z, values = variable.standardized(), variable.values
    sign = 1 if values.min() > 0 else -1 if values.max() < 0 else 0
    if sign * np.mean(z * z * z) > 1:
        z = Variable("", sign * np.log(sign * values)).standardized()
    return z.clip(-_FARTHEST, _FARTHEST)[None]


def spread_bases(variable: Variable, line: Floats) -> list[Columns]:
    """The bases for log σ: that line, and then ever finer broken lines in the ranks.

    A cubic would fit the few outermost rows' own errors, and give those rows wild weights.
    """
    ranks = variable.ranks
    # From 0 to 1. Knots that are even on this scale crowd a little toward the ends.
    places = (np.arcsin(ranks * math.sin(1)) + 1) / 2

    def broken(count: int) -> Columns:
        def columns(rows: Rows) -> Floats:
            made = np.subtract(places[rows] * (count + 1), np.arange(count + 2.0)[:, None])
            np.maximum(np.subtract(1, np.abs(made, out=made), out=made), 0, out=made)
            # The first tent would repeat the constant, with the others.
            made[0] = line[0, rows]
            return np.asarray(made)

        return columns

    bases: list[Columns] = [lambda rows: line[:, rows]]
    if variable.distinct > 2:
        bases.append(lambda rows: np.vstack([line[:, rows], np.abs(ranks[rows])]))
    return bases + list(map(broken, _knot_counts(variable, len(ranks) // _ROWS_FOR_THE_SPREAD)))


def _knot_counts(variable: Variable, most: int) -> list[int]:
    """The numbers of inner knots whose splines have at most this many columns."""
    most = min(most, _MOST_VALUES // len(variable.values), 2 * variable.distinct - 1)
    return [count for count in _INNER_KNOTS if count + 3 <= most]


def _spline(x: Floats, knots: Floats) -> Floats:
    """The cubic B-splines but the first, which with the others would repeat the constant."""
    knots = np.unique(knots)
    padded = np.concatenate([[knots[0]] * 3, knots, [knots[-1]] * 3])
    basis = scipy.interpolate.BSpline.design_matrix(x, padded, 3, extrapolate=True)
    return np.asarray(basis.T.toarray()[1:])


def step(z: Floats, values: Floats, beside_a_line: bool = True) -> Floats | None:
    """The indicator of z past the threshold that explains most of the values."""
    order, n = np.argsort(z), len(z)
    ordered, below = z[order], np.arange(1.0, n)
    left = values - values.mean() - beside_a_line * z * (z @ values) / n
    variance = below * (n - below) / n - beside_a_line * np.cumsum(ordered)[:-1] ** 2 / n
    usable = (np.diff(ordered) > 0) & (variance > 1e-6 * n)
    usable &= np.minimum(below, n - below) >= _LEAST_ROWS_BESIDE_A_STEP
    if not usable.any():
        return None
    gain = np.cumsum(left[order])[:-1][usable] ** 2 / variance[usable]
    return np.asarray(z > ordered[:-1][usable][gain.argmax()], np.float64)
