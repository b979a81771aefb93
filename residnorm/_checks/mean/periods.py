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
from residnorm._fit.regressors import Factor


def effects_of(model: Model, levels: Factor, values: Floats) -> tuple[Floats, Floats]:
    """Each row's part in its level's standardized effect, and those effects."""
    groups = levels.on(model.rows).grouping
    scale = np.ones(len(values)) if model.row_scale is None else model.row_scale
    parts = values * scale / groups.to_rows(np.sqrt(groups.sums(scale * scale)))
    return parts, groups.sums(parts)


def neg_log_p(model: Model, periods: Factor, parts: Floats, explained: float) -> float:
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
