"""Functions of one variable that fit what is left, and are no richer than the data call for."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy

from residnorm._base.arrays import Floats
from residnorm._inputs.regressors import Variable

_INNER_KNOTS = (2, 5, 11, 23, 47)
_ROWS_FOR_EACH_COLUMN = 15
_MOST_VALUES = 30_000_000
_LEAST_ROWS_BESIDE_A_STEP = 5
#: What a column must gain in twice the log-likelihood. Akaike's 2 overfits a little.
PRICE_OF_A_COLUMN = 2.5
_PRICE_OF_A_THRESHOLD = 6.0


def best_function(
    variable: Variable, values: Floats, unexplained: Callable[[Floats], float], df: int, least: int
) -> Floats:
    """The columns, one a row, that fit `values` best for their number.

    `unexplained` gives the share of the values' sum of squares that some columns leave, and
    `least` is the lowest degree to try.
    """

    def cost(columns: Floats) -> float:
        return df * math.log(max(unexplained(columns), 1e-15)) + PRICE_OF_A_COLUMN * len(columns)

    z = variable.standardized()
    best: Floats = np.empty((0, len(z)))
    lowest, misses = math.inf, 0
    for columns in _ladder(z, variable.distinct, least):
        misses += 1
        if (penalized := cost(columns)) < lowest:
            best, lowest, misses = columns, penalized, 0
        if misses == 3:
            break
    # No spline follows a jump, and what it misses would pass for another fault.
    if len(best) > least and (step := _step(z, values)) is not None:
        stepped = np.array([z, step])
        if cost(stepped) + _PRICE_OF_A_THRESHOLD < lowest:
            return stepped
    return best


def _ladder(z: Floats, distinct: int, least: int) -> Iterator[Floats]:
    """Polynomials from degree `least` to three, and then ever finer cubic splines."""
    powers, n = np.array([z, z * z, z * z * z]), len(z)
    for degree in range(least, max(min(distinct, 4), least + 1)):
        yield powers[:degree]
    most = min(max(n // _ROWS_FOR_EACH_COLUMN, 5), _MOST_VALUES // n)
    for count in _INNER_KNOTS:
        if count + 3 > most or count + 3 >= 2 * distinct:
            return
        # Knots crowd toward the ends, where logs and reciprocals bend most.
        even = np.linspace(0, 1, count + 2)
        knots = np.unique(np.quantile(z, (even + (1 - np.cos(np.pi * even)) / 2) / 2))
        padded = np.r_[[knots[0]] * 3, knots, [knots[-1]] * 3]
        basis = scipy.interpolate.BSpline.design_matrix(z, padded, 3, extrapolate=True)
        yield basis.T.toarray()[1:]


def _step(z: Floats, values: Floats) -> Floats | None:
    """The indicator of z past the threshold that explains most of the values, beside a line."""
    order, n = np.argsort(z), len(z)
    ordered, below = z[order], np.arange(1.0, n)
    left = values - values.mean() - z * (z @ values) / n
    variance = below * (n - below) / n - np.cumsum(ordered)[:-1] ** 2 / n
    usable = (np.diff(ordered) > 0) & (variance > 1e-6 * n)
    usable &= np.minimum(below, n - below) >= _LEAST_ROWS_BESIDE_A_STEP
    if not usable.any():
        return None
    gain = np.cumsum(left[order])[:-1][usable] ** 2 / variance[usable]
    return np.asarray(z > ordered[:-1][usable][gain.argmax()], np.float64)
