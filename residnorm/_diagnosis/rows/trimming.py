"""A trimmed fit follows most of the rows, however far out the others lie.

Four giant stars pull a line toward themselves, so that none has a large residual, and leaving out
one at a time changes nothing. Least trimmed squares (Rousseeuw 1984) is not pulled. It starts here
from the rows whose regressors are least unusual, as in Billor, Hadi and Velleman (2000), and so
needs no random subsets. It works on an orthonormal basis of the regressors, one direction a row.
"""

import math

import numpy as np

from residnorm._base.arrays import Floats, Ints

# The trimmed fit of a large data set is made on this many rows, or this many for each regressor.
_SAMPLE, _SAMPLE_PER_REGRESSOR = 1000, 10
# The shares of the rows that it keeps, step by step: first by leverage, and then by residual. The
# central half may have no slope to speak of, so a second start leaves out only the remotest rows.
_SCHEDULES = ((0.5, 0.5, 0.5, 0.75, 0.75), (0.9, 0.75, 0.75))
# A trimmed row keeps this weight, to settle what the others leave open, such as a rare level.
_TRIMMED = 1e-8
# A little above rounding error, so that a direction which no row has can still be solved for.
_RIDGE = 1e-14


def evenly_by_rank(values: Floats, count: int) -> Ints:
    """A sample of the rows, from the least value up, that does not depend on their order."""
    places = np.linspace(0, len(values) - 1, min(count, len(values)))
    return np.argsort(values)[places.round().astype(np.intp)]


def trimmed_residuals(basis: Floats, residuals: Floats) -> list[Floats]:
    """The residuals from each start's concentration steps (Rousseeuw and Van Driessen 2006)."""
    rows = evenly_by_rank(np.abs(residuals), max(_SAMPLE, _SAMPLE_PER_REGRESSOR * len(basis)))
    x, y, rank = basis[:, rows], residuals[rows], len(basis)

    def fit(distances: Floats, share: float) -> Floats:
        kept = max(math.floor(share * len(y)), (len(y) + rank + 1) // 2)
        # The margin keeps rows that are tied but for rounding error together.
        edge = np.partition(distances, kept - 1)[kept - 1] * (1 + 1e-6) + 1e-300
        weighted = x * np.where(distances <= edge, 1, _TRIMMED * edge / np.maximum(distances, edge))
        return np.asarray(np.linalg.solve(weighted @ x.T + _RIDGE * np.eye(rank), weighted @ y))

    found: list[Floats] = []
    for first, *others in _SCHEDULES:
        coefficients = fit(np.square(x).sum(axis=0), first)
        for share in others:
            coefficients = fit((y - coefficients @ x) ** 2, share)
        found.append(residuals - coefficients @ basis)
    return found
