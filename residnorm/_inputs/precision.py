"""Find the parts of a column that were rounded more coarsely than the rest."""

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Ints
from residnorm._design.grouping import Grouping
from residnorm._inputs.grid import LEAST_DISTINCT, STEP_ERROR

# A coarser grid is believed if chance would put the values on it about this seldom.
_COINCIDENCE = 1.1e-3
_POWERS_OF_TEN = 10 ** np.arange(12)


def own_units(samples: Floats, units: Floats, resolution: float | str | None) -> Floats:
    """The unit of each row: that found for its column, or a multiple that its values keep to."""
    if isinstance(resolution, float) or np.isnan(units).all():
        return units
    gaps = _whole_steps(np.diff(np.sort(samples / 2), axis=1), units[:, None] / 2)
    multiple, count = np.maximum(np.gcd.reduce(gaps, axis=1), 1), np.count_nonzero(gaps, axis=1)
    believed = (count >= LEAST_DISTINCT - 1) & ((1 / multiple) ** count <= _COINCIDENCE)
    return np.where(believed, units * multiple, units)


def cell_widths(x: Floats, least: Floats, grouping: Grouping, unit: float) -> Floats:
    """Each value's rounding cell in units, where some small groups keep fewer decimals.

    No small group can show that alone, but together they can. `least` is each one's minimum.
    """
    steps = _whole_steps(x - grouping.spread(least), unit)
    divisors = np.zeros(len(least), np.int64)
    np.gcd.at(divisors, grouping.codes, steps)
    widths = 10.0 ** _trailing_zeros(divisors)
    if (found := np.count_nonzero(widths > 1)) < 2:
        return np.ones(len(x))
    distinct = np.bincount(np.unique(np.c_[grouping.codes, steps], axis=0)[:, 0])
    if scipy.special.pdtrc(found - 1, np.sum(0.1 ** (distinct[distinct > 1] - 1))) > _COINCIDENCE:
        return np.ones(len(x))

    # With a fixed number of significant digits, the cells also widen within a group.
    from_zero = _whole_steps(np.abs(x), unit)
    digits = np.searchsorted(_POWERS_OF_TEN, from_zero, "right")
    significant = (digits - _trailing_zeros(from_zero)).max()
    return np.asarray(np.maximum(grouping.spread(widths), 10.0 ** (digits - significant)))


def _whole_steps(differences: Floats, units: Floats | float) -> Ints:
    """Differences in steps. One that is not a whole number counts as 1, which nothing divides."""
    with np.errstate(over="ignore", invalid="ignore"):
        steps = differences / units
        is_whole = (np.abs(steps - np.rint(steps)) < STEP_ERROR) & (steps < _POWERS_OF_TEN[-1])
    return np.where(is_whole, np.rint(steps), 1).astype(np.int64)


def _trailing_zeros(numbers: Ints) -> Ints:
    zeros: Ints = (numbers[:, None] % _POWERS_OF_TEN[1:] == 0).sum(axis=1) * (numbers > 0)
    return zeros
