"""The periods of a panel are the times at which its units were seen together."""

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._fit.fit import Fit
from residnorm._fit.regressors import Factor

# The test holds a table of units by periods. Rows that fill less of it than one cell in this many
# share too few times.
_MOST_CELLS_A_ROW = 10
_LEAST_ROWS_A_PERIOD = 3


def periods_of(fit: Fit) -> Factor | None:
    """The times of a panel whose units were seen together, if the model could lack effects."""
    time = fit.time
    if time is None or time.units is None or time.is_guessed or not fit.kind.has_coefficients:
        return None
    n, count = len(time.steps), time.periods.size
    is_filled = count * time.units.size <= _MOST_CELLS_A_ROW * n
    return time.periods if is_filled and _LEAST_ROWS_A_PERIOD * count <= n else None


def by_period(fit: Fit, periods: Factor) -> dict[str, Floats]:
    """The numeric regressors that all units share, with their value in each period."""
    shared = (v for v in fit.regressors.variables if periods.fixes(v.values))
    return {variable.name: variable.values[periods.examples] for variable in shared}


def trends(fit: Fit, periods: Factor) -> list[str]:
    """Those of them that only rise, or only fall: the time, by some name."""
    steps = {name: np.diff(values) for name, values in by_period(fit, periods).items()}
    return [name for name, step in steps.items() if (step > 0).all() or (step < 0).all()]
