"""Smooth functions of one variable, no richer than the data call for."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy

from residnorm._base.arrays import Floats
from residnorm._inputs.regressors import Variable

_INNER_KNOTS = (2, 5, 11, 23, 47)
_ROWS_FOR_EACH_COLUMN = 15
_MOST_VALUES = 30_000_000
#: What a column must gain in twice the log-likelihood. Akaike's 2 overfits a little.
PRICE_OF_A_COLUMN = 2.5


def best_smooth(variable: Variable, cost: Callable[[Floats], float], least: int = 1) -> Floats:
    """The columns, one a row, with the least `cost`: -2 log-likelihood, before any penalty."""
    best: Floats = np.empty((0, len(variable.values)))
    lowest, misses = np.inf, 0
    for columns in _ladder(variable, least):
        penalized = cost(columns) + PRICE_OF_A_COLUMN * len(columns)
        best, lowest, misses = (
            (columns, penalized, 0) if penalized < lowest else (best, lowest, misses + 1)
        )
        if misses == 3:
            break
    return best


def _ladder(variable: Variable, least: int) -> Iterator[Floats]:
    """Polynomials from degree `least` to three, and then ever finer cubic splines."""
    z, n = variable.standardized(), len(variable.values)
    powers = np.array([z, z * z, z * z * z])
    for degree in range(least, max(min(variable.distinct, 4), least + 1)):
        yield powers[:degree]
    most = min(max(n // _ROWS_FOR_EACH_COLUMN, 5), _MOST_VALUES // n)
    for count in _INNER_KNOTS:
        if count + 3 > most or count + 3 >= 2 * variable.distinct:
            return
        # Knots crowd toward the ends, where logs and reciprocals bend most.
        shares = (1 - np.cos(np.linspace(0, np.pi, count + 2))) / 2
        knots = np.unique(np.quantile(z, (shares + np.linspace(0, 1, count + 2)) / 2))
        padded = np.r_[[knots[0]] * 3, knots, [knots[-1]] * 3]
        basis = scipy.interpolate.BSpline.design_matrix(z, padded, 3, extrapolate=True)
        yield basis.T.toarray()[1:]
