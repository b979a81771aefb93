"""Values in many small groups, made ready to be tested together."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats, Mask, binary_scale, largest_magnitude
from residnorm._base.errors import counted
from residnorm._design.grouping import Grouping
from residnorm._design.residuals import FLAT, NOISE
from residnorm._design.separate_variances import LEAST_GROUP
from residnorm._inputs import grid, precision, rounding
from residnorm._inputs.labels import crossed_codes
from residnorm._inputs.options import Settings
from residnorm._inputs.values import (
    has_labels,
    not_testable,
    omit_missing,
    read_sample,
    refuse_huge,
    refuse_infinite,
)
from residnorm._report import grid_notes


@dataclass(frozen=True)
class SmallGroups:
    """`deviations` are from each group's mean; with separate variances, in units of its range."""

    deviations: Floats
    grouping: Grouping
    labels: "pd.Index[Any]"
    what: str
    notes: tuple[str, ...]
    approximate: bool


def read_small_groups(values: Any, groups: Any, equal_var: bool, settings: Settings) -> SmallGroups:
    x, labels, what = read_sample(values, "The sample")
    codes = crossed_codes(groups, values if has_labels(values) else x, "groups", "values")
    missing = np.isnan(x) | (codes < 0)
    notes = omit_missing(missing.sum(), what, settings.nan_policy)
    x, labels, grouping = x[~missing], labels[~missing], Grouping(codes[~missing])
    refuse_infinite(x, what)
    refuse_huge(x, what)

    least = 2 if equal_var else LEAST_GROUP
    unit = float(grid.units_for(x[None], settings.resolution)[0])
    undo = settings.resolution is not None and not np.isnan(unit)
    low, high = _extremes(x, grouping)
    small = grouping.sizes < least
    constant = ~small & (high / 2 - low / 2 <= FLAT * np.maximum(high, -low))
    if equal_var and undo and not (small | constant).all():
        # With one variance for all, rounded groups are constant by chance, and informative.
        constant[:] = False
    notes += left_out(small, grouping, f"with fewer than {least} values")
    notes += left_out(constant, grouping, "with constant values")
    usable = ~(small | constant)
    if not usable.any():
        raise not_testable(what, f"no group has at least {least} values that vary")
    kept = usable[grouping.codes]
    x, labels, grouping = x[kept], labels[kept], grouping.subset(kept)

    low, high = low[usable], high[usable]
    widths: Floats = np.ones(len(x))
    if undo and settings.resolution == "auto":
        widths = precision.cell_widths(x, low, grouping, unit)
    notes += _tie_notes(x, grouping, high - low, unit, widths, undo)
    if undo:
        off_grid = grid.off_grid((x - grouping.spread(low))[None], settings.resolution)
        notes += grid_notes.sentences(grid_notes.off_grid(np.array([unit]), off_grid))
        x, rounding_notes = _unround(x, grouping, low, unit, widths, equal_var, settings.seed)
        notes += rounding_notes
        low, high = _extremes(x, grouping)
    deviations = x - grouping.spread(low)
    if not equal_var:
        deviations /= grouping.spread(high - low)
    return SmallGroups(grouping.remove(deviations), grouping, labels, what, notes, undo)


def left_out(groups: Mask, grouping: Grouping, why: str) -> tuple[str, ...]:
    if not groups.any():
        return ()
    rows = counted(int(grouping.sizes[groups].sum()), "row")
    return (f"Left out {counted(int(groups.sum()), 'group')} {why} ({rows}).",)


def _extremes(x: Floats, grouping: Grouping) -> tuple[Floats, Floats]:
    by_group = pd.Series(x).groupby(grouping.codes)
    return by_group.min().to_numpy(), by_group.max().to_numpy()


def _tie_notes(
    x: Floats, grouping: Grouping, ranges: Floats, unit: float, widths: Floats, undo: bool
) -> tuple[str, ...]:
    units, distinct = np.array([unit]), grid_notes.count_distinct(np.sort(x)[None])
    notes = grid_notes.repeated_values(np.array([len(x)]), distinct, units)
    ties = int(pd.DataFrame({"group": grouping.codes, "x": x}).duplicated().sum())
    cells = unit * grouping.sums(widths) / grouping.sizes
    # Two normal values share a cell with probability about 0.28 cell / σ, and σ is near range / 2.
    pairs = grouping.sizes * (grouping.sizes - 1) / 2
    explained = np.sum(pairs * cells / np.maximum(ranges, cells))
    if ties and not notes[0] and not ties <= 2 * explained + 3:
        notes[0] = grid_notes.UNEXPLAINED_TIES
    coarse = grid_notes.coarse_grid(units, np.array([ties > 0 and unit > 0 and not undo]))
    return grid_notes.sentences(notes, coarse)


def _unround(
    x: Floats,
    grouping: Grouping,
    low: Floats,
    unit: float,
    widths: Floats,
    equal_var: bool,
    seed: int,
) -> tuple[Floats, tuple[str, ...]]:
    """`widths` is each value's rounding cell, in units."""
    magnitude = largest_magnitude(x)
    step, scale = max(unit, NOISE * float(magnitude)), binary_scale(magnitude)
    steps = (x / scale - grouping.spread(low) / scale) * (scale / step)
    residuals, df = grouping.remove(steps), grouping.sizes - 1.0
    variance = grouping.sums(residuals**2) / df
    if equal_var:
        variance[:] = variance @ df / df.sum()

    # Rows take their noise in an order that the data fix, so that row order does not matter.
    prints = rounding.fingerprints(steps)
    group_prints = np.zeros(len(df), np.uint64)
    np.add.at(group_prints, grouping.codes, prints)
    places = np.argsort(np.lexsort((steps, grouping.codes, group_prints[grouping.codes])))
    uniform = rounding.uniforms(prints.sum(keepdims=True), places, seed)
    offsets = rounding.offsets_within_cells(
        residuals / widths, grouping.spread(variance) / widths**2, grouping.spread(df), uniform
    )

    notes = grid_notes.sentences(grid_notes.unrounded(np.array([unit]), np.array([True])))
    if coarser := int(np.count_nonzero(widths > 1)):
        notes += (f"The cells were wider for {counted(coarser, 'value')} with fewer decimals.",)
    if narrow := int(np.count_nonzero(variance < grouping.sums(widths**2) / grouping.sizes / 4)):
        notes += (
            f"In {counted(narrow, 'group')} the standard deviation is under half a rounding unit. "
            "Where the true spread is that small, neither a pass nor a rejection is reliable.",
        )
    return x + step * widths * offsets, notes
