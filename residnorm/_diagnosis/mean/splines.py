"""Functions of one variable that fit what is left, and are no richer than the data call for."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import scipy

from residnorm._base.arrays import Floats
from residnorm._fit.regressors import Variable

_INNER_KNOTS = (2, 5, 11, 23, 47)
_FARTHEST = 4.0
_MOST_VALUES = 30_000_000
_LEAST_ROWS_BESIDE_A_STEP = 5
#: What a column must gain in twice the log-likelihood. Akaike's 2 overfits a little.
PRICE_OF_A_COLUMN = 2.5
PRICE_OF_A_THRESHOLD = 6.0


def best_function(
    ladder: Iterable[Floats],
    variable: Variable,
    values: Floats,
    unexplained: Callable[[Floats], float],
    df: int,
) -> Floats:
    """The rung of the ladder, or a step in the variable, that fits `values` best for its size.

    `unexplained` gives the share of the values' sum of squares that some columns leave.
    """

    def cost(columns: Floats) -> float:
        return df * math.log(max(unexplained(columns), 1e-15)) + PRICE_OF_A_COLUMN * len(columns)

    rungs = iter(ladder)
    best = simplest = next(rungs)
    lowest, misses = cost(best), 0
    for columns in rungs:
        misses += 1
        if (penalized := cost(columns)) < lowest:
            best, lowest, misses = columns, penalized, 0
        if misses == 3:
            break
    # No spline follows a jump, and what it misses would pass for another fault.
    if best is not simplest and (jump := step(variable.standardized(), values)) is not None:
        stepped = np.array([simplest[0], jump])
        if cost(stepped) + PRICE_OF_A_THRESHOLD < lowest:
            return stepped
    return best


def mean_ladder(variable: Variable) -> Iterator[Floats]:
    """A parabola, a cubic, and then ever finer cubic splines. Columns are rows here."""
    z = variable.standardized()
    yield np.array([z, z * z])
    if variable.distinct > 3:
        yield np.array([z, z * z, z * z * z])
    for count in _knot_counts(variable, max(len(z) // 15, 5)):
        # Knots crowd toward the ends, where logs and reciprocals bend most.
        even = np.linspace(0, 1, count + 2)
        yield _spline(z, np.quantile(z, (even + (1 - np.cos(np.pi * even)) / 2) / 2), 3)


def spread_line(variable: Variable) -> Floats:
    """The variable as log σ is likeliest to follow it, without reaching far past the data."""
    z = variable.standardized()
    if variable.values.min() > 0 and np.mean(z * z * z) > 1:
        z = Variable("", np.log(variable.values)).standardized()
    return z.clip(-_FARTHEST, _FARTHEST)[None]


def spread_ladder(variable: Variable) -> Iterator[Floats]:
    """That line, and then broken lines in the ranks too.

    A cubic would fit the few outermost rows' own errors, and give those rows wild weights.
    """
    line, ranks = spread_line(variable), variable.ranks
    yield line
    if variable.distinct > 2:
        yield np.vstack([line, np.abs(ranks)])
    for count in _knot_counts(variable, len(ranks) // 20):
        knots = np.sin(np.linspace(-1, 1, count + 2)) / math.sin(1)
        yield np.vstack([line, _spline(ranks, knots, 1)])


def _knot_counts(variable: Variable, most: int) -> list[int]:
    """For splines of at most this many columns."""
    most = min(most, _MOST_VALUES // len(variable.values), 2 * variable.distinct - 1)
    return [count for count in _INNER_KNOTS if count + 3 <= most]


def _spline(x: Floats, knots: Floats, degree: int) -> Floats:
    knots = np.unique(knots)
    padded = np.r_[[knots[0]] * degree, knots, [knots[-1]] * degree]
    basis = scipy.interpolate.BSpline.design_matrix(x, padded, degree, extrapolate=True)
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
