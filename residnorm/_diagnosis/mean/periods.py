"""The units of a panel may rise and fall together, by an effect of each period that the mean lacks.

Left out, such effects pass for serial correlation, and for a spread that changes with time.
Clustering by unit does not allow for them.
"""

import math

import numpy as np
import scipy

from residnorm._base.arrays import Floats
from residnorm._core.nulls.tails import SMALLEST_PVALUE
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.scores import REDUNDANT, sum_of_squares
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


def effects_of(model: Model, levels: Factor, values: Floats) -> tuple[Floats, Floats]:
    """Each row's part in its level's standardized effect, and those effects."""
    groups = levels.on(model.rows).grouping
    scale = np.ones(len(values)) if model.row_scale is None else model.row_scale
    parts = values * scale / groups.to_rows(np.sqrt(groups.sums(scale * scale)))
    return parts, groups.sums(parts)


def strength(model: Model, periods: Factor, parts: Floats, explained: float) -> float:
    """-log p for the periods' sum of squares, against the same with each unit's sign at random.

    That holds whatever the errors do within a unit. The null is the χ² with the same two moments.
    """
    assert model.fit.time is not None and model.fit.time.units is not None
    units, times = (f.on(model.rows).grouping for f in (model.fit.time.units, periods))
    cells = np.bincount(units.codes * times.rank + times.codes, parts, units.rank * times.rank)
    table = np.asarray(cells, np.float64).reshape(units.rank, times.rank)
    own = np.einsum("it,it->i", table, table)
    gram = table.T @ table if times.rank <= units.rank else table @ table.T
    mean, across = float(own.sum()), sum_of_squares(gram) - sum_of_squares(own)
    if not across > REDUNDANT * mean**2:
        return math.nan
    pvalue = scipy.special.chdtrc(mean**2 / across, explained * mean / across)
    return -math.log(max(pvalue, SMALLEST_PVALUE))
