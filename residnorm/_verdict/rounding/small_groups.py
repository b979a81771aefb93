"""Many small groups share their evidence of rounding, since none can show its grid alone."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy

from residnorm._base.arrays import Floats, Ints, Mask, largest_magnitude, pair_codes
from residnorm._base.errors import counted
from residnorm._base.texts import sentences
from residnorm._core.design.grouping import Grouping
from residnorm._core.design.residuals import NOISE
from residnorm._inputs.options import Settings
from residnorm._verdict.piles import piles
from residnorm._verdict.rounding import precision, undo, wording
from residnorm._verdict.rounding.detect import LEAST_DISTINCT, is_off_grid, units_for
from residnorm._verdict.rounding.grids import count_distinct
from residnorm._verdict.rounding.ties import MOST_VALUES

# In squared cells. Below this variance within groups, where a cell is about 1.3 standard
# deviations, uniform noise in the cells no longer holds the level.
_COARSE_VARIANCE = 0.65
# With separate variances a group counts for no more, so that one wide group hides nothing.
_AMPLE_VARIANCE = 2.0
# From this many rows, values that look like counts or scores are taken to be so.
_LEAST_COUNTS = 100
# Ratings have five or seven points, and their lowest may go unused.
_LONGEST_RATING = 7
# A value that is this many times as common as the third commonest was put in by hand.
_HEAP = 2
# An uneven grid's step is the least of this many neighbouring gaps.
_NEARBY_GAPS = 5


@dataclass(frozen=True)
class Gauge:
    """This is the grid that the values were recorded on. `unit` is NaN if they show none."""

    unit: float
    #: Each value's cell in units, where the step changes along the scale, as after a log.
    widths: Floats | None = None
    #: The groups span so few cells that most shapes look alike.
    is_coarse: bool = False
    #: The unit was given, or is the even step of at least four distinct values.
    is_plain: bool = True

    def on(self, rows: Mask) -> "Gauge":
        return self if self.widths is None else replace(self, widths=self.widths[rows])


def gauge_of(
    x: Floats, grouping: Grouping, varies: Mask, equal_var: bool, resolution: float | str | None
) -> Gauge:
    """Find the grid that the values were rounded to, and whether it is coarse for these groups.

    `varies` marks the groups that have enough values, and are not constant.
    """
    gauge = Gauge(float(units_for(x[None], resolution)[0]))
    if resolution is None:
        return gauge
    if resolution == "auto" and _are_counts(x):
        return gauge
    if np.isnan(gauge.unit) and np.median(grouping.sizes) <= MOST_VALUES:
        gauge = _from_ties(x, grouping, varies)
    if np.isnan(gauge.unit):
        return gauge
    cells = gauge.unit * (1.0 if gauge.widths is None else gauge.widths)
    with np.errstate(over="ignore"):
        squares = grouping.sums((grouping.remove(x) / cells) ** 2)[varies]
    df = grouping.sizes[varies] - 1
    squares = squares if equal_var else np.minimum(squares, _AMPLE_VARIANCE * df)
    return replace(gauge, is_coarse=bool(squares.sum() < _COARSE_VARIANCE * df.sum()))


def _are_counts(x: Floats) -> bool:
    """Tell whether a large sample looks discrete in truth: binary, counts or ratings."""
    if len(x) < _LEAST_COUNTS:
        return False
    low, high = x.min(), x.max()
    could_be_counted = low in (0, 1) or 0 < low < high <= _LONGEST_RATING
    return bool(((x == low) | (x == high)).all() or (could_be_counted and (x == np.rint(x)).all()))


def _from_ties(x: Floats, grouping: Grouping, varies: Mask) -> Gauge:
    """Infer a grid from ties within groups, where it is uneven or has too few points to find."""
    is_free = varies[grouping.codes] & ~np.isin(x, [pile.value for pile in piles(x)])
    if not len(_repeats(x[is_free], grouping.codes[is_free])):
        return Gauge(np.nan)
    ordered = np.unique(x)
    distinct = ordered[np.diff(ordered, prepend=-np.inf) > 2 * NOISE * largest_magnitude(x)]
    if len(gaps := np.diff(distinct)) == 0:
        return Gauge(np.nan)
    unit = float(gaps.min())
    if len(distinct) < LEAST_DISTINCT:
        return Gauge(unit, is_plain=False)
    nearby = scipy.ndimage.minimum_filter1d(gaps, _NEARBY_GAPS, mode="nearest")
    places = np.minimum(np.searchsorted(distinct, x, "right") - 1, len(gaps) - 1)
    return Gauge(unit, nearby[places] / unit, is_plain=False)


def _repeats(x: Floats, codes: Ints) -> Floats:
    """Return the values that repeat an earlier one of their group."""
    return x[pd.Index(pair_codes(codes, pd.factorize(x)[0])).duplicated()]


def allow_for_rounding_in_groups(
    x: Floats,
    grouping: Grouping,
    extremes: tuple[Floats, Floats],
    gauge: Gauge,
    equal_var: bool,
    settings: Settings,
) -> tuple[Floats, tuple[str, ...]]:
    """Return the values and the notes, with rounding undone if `resolution` asks for that."""
    (low, high), unit = extremes, gauge.unit
    declared = settings.resolution is not None and not np.isnan(unit)
    widths = np.ones(len(x)) if gauge.widths is None else gauge.widths
    if declared and settings.resolution == "auto" and gauge.is_plain:
        widths = precision.cell_widths(x, low, grouping, unit)
    notes = _tie_notes(x, grouping, high - low, unit, widths, declared)
    if not declared:
        if settings.resolution == "auto" and len(points := np.unique(x)) < LEAST_DISTINCT:
            notes += (wording.NOT_TAKEN_AS_ROUNDED.format(np.diff(points).min()),)
        return x, notes

    units, only = np.array([unit]), np.array([True])
    off = is_off_grid((x - grouping.to_rows(low))[None], settings.resolution)
    notes += sentences(wording.off_grid(units, off))
    if gauge.widths is not None:
        notes += (wording.UNEVEN_GRID,)
    else:
        notes += sentences(wording.unrounded(units, only))
        if coarser := int(np.count_nonzero(widths > 1)):
            notes += (f"The cells were wider for {counted(coarser, 'value')} with fewer decimals.",)
    placed = undo.in_groups(x, grouping, low, unit, widths, equal_var)
    if gauge.is_coarse:
        return undo.unround_together(placed, grouping, settings.seed), notes
    assert placed.normal is not None
    spare = grouping.sums((placed.normal.variance - 1 / 4) * widths**2)
    if narrow := int(np.count_nonzero(spare < 0)):
        notes += (
            f"In {counted(narrow, 'group')} the standard deviation is under half a rounding unit. "
            "Where the true spread is that small, neither a pass nor a rejection is reliable.",
        )
    return undo.unround(placed, settings.seed), notes


def _tie_notes(
    x: Floats, grouping: Grouping, ranges: Floats, unit: float, widths: Floats, declared: bool
) -> tuple[str, ...]:
    units, distinct = np.array([unit]), count_distinct(np.sort(x)[None])
    notes = wording.few_values(np.array([len(x)]), distinct)
    is_free = ~np.isin(x, [pile.value for pile in piles(x)])
    tied = _repeats(x[is_free], grouping.codes[is_free])
    ties = len(tied)
    cells = unit * grouping.sums(widths) / grouping.sizes
    # Two normal values share a cell with probability about 0.28 cell / σ, and σ is near range / 2.
    pairs = grouping.sizes * (grouping.sizes - 1) / 2
    explained = np.sum(pairs * cells / np.maximum(ranges, cells))
    if ties and not notes[0] and not ties <= 2 * explained + 3:
        points, counts = np.unique(x[is_free], return_counts=True)
        if counts.max() > _HEAP * np.sort(counts)[-3:][0] and 2 * counts.max() > ties:
            notes[0] = wording.ONE_VALUE_TIED.format(counts.max(), points[counts.argmax()])
        elif not np.isnan(unit) and not is_off_grid(tied[None], 10 * unit)[0]:
            notes[0] = wording.MIXED_PRECISION
        elif 2 * ties > len(x) or np.median(grouping.sizes) <= MOST_VALUES:
            notes[0] = wording.TIES_OFF_GRID
    coarse = wording.coarse_grid(units, np.array([ties > 0 and unit > 0 and not declared]))
    return sentences(notes, coarse)
