"""Some parts of a column can be rounded more coarsely than the rest. They are found here."""

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Ints
from residnorm._core.design.grouping import Grouping
from residnorm._verdict.rounding.detect import LEAST_DISTINCT

# A coarser grid is believed if chance would put the values on it about this seldom.
_COINCIDENCE = 1.1e-3
# In steps: how far a value may be from its grid point.
_STEP_ERROR = 0.02
# One digit leaves a code, and six leave too fine a grid to matter.
_SIGNIFICANT_DIGITS = range(2, 6)


def own_units(ordered: Floats, units: Floats, resolution: float | str | None) -> Floats:
    """The unit of each sorted row: that of its column, or a multiple that its values keep to."""
    if isinstance(resolution, float):
        return units
    halves = np.diff(ordered / 2, axis=1)
    # Most rows have two values a step apart, and need no search for a divisor.
    rows = ~((halves > 0.25 * units[:, None]) & (halves < 0.75 * units[:, None])).any(axis=1)
    gaps = _whole_steps(halves[rows], units[rows, None] / 2)
    multiple, count = np.ones((2, len(units)), np.int64)
    multiple[rows] = np.maximum(np.gcd.reduce(gaps, axis=1), 1)
    count[rows] = np.count_nonzero(gaps, axis=1)
    believed = (count >= LEAST_DISTINCT - 1) & ((1 / multiple) ** count <= _COINCIDENCE)
    return np.where(believed, units * multiple, units)


def cell_widths(x: Floats, least: Floats, grouping: Grouping, unit: float) -> Floats:
    """Each value's rounding cell in units, for small groups whose minima are `least`."""
    widths = _from_significant_digits(x, unit)
    return _from_groups(x, least, grouping, unit) if widths is None else widths


def _from_significant_digits(x: Floats, unit: float) -> Floats | None:
    magnitude = np.maximum(np.abs(x), unit)
    # The offset keeps a power of ten in its own decade, however it was stored.
    decade = np.floor(np.log10(magnitude) + 1e-6)
    with np.errstate(all="ignore"):
        for digits in _SIGNIFICANT_DIGITS:
            cells = 10.0 ** (decade - digits + 1)
            if (np.abs(x / cells - np.rint(x / cells)) < _STEP_ERROR).all():
                widths = np.maximum(cells / unit, 1)
                return widths if len(np.unique(x[widths > 9])) >= LEAST_DISTINCT else None
    return None


def _from_groups(x: Floats, least: Floats, grouping: Grouping, unit: float) -> Floats:
    """No small group can show alone that it keeps fewer decimals, but together they can."""
    steps = _whole_steps(x - grouping.to_rows(least), unit)
    divisors = np.zeros(len(least), np.int64)
    np.gcd.at(divisors, grouping.codes, steps)
    widths = 10.0 ** (np.maximum(divisors, 1)[:, None] % 10 ** np.arange(1, 7) == 0).sum(axis=1)
    # Scores piled at the ends of a scale from 0 to 10 are no sign of rounding.
    witnesses = (divisors > 0) & (grouping.sums(1.0 * np.isin(x, [x.min(), x.max()])) == 0)
    if (found := np.count_nonzero(widths[witnesses] > 1)) >= 2:
        distinct = np.bincount(np.unique(np.c_[grouping.codes, steps], axis=0)[:, 0])
        if scipy.special.pdtrc(found - 1, np.sum(0.1 ** (distinct[witnesses] - 1))) <= _COINCIDENCE:
            return grouping.to_rows(widths)
    return np.ones(len(x))


def _whole_steps(differences: Floats, units: Floats | float) -> Ints:
    """Differences in steps. One that is not a whole number counts as 1, which nothing divides."""
    with np.errstate(over="ignore", invalid="ignore"):
        steps = differences / units
        is_whole = (np.abs(steps - np.rint(steps)) < _STEP_ERROR) & (steps < 1e11)
    return np.where(is_whole, np.rint(steps), 1).astype(np.int64)
