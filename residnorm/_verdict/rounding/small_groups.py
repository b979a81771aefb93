"""Rounding in many small groups, none of which can show its grid alone."""

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats
from residnorm._base.errors import counted
from residnorm._base.texts import sentences
from residnorm._core.design.grouping import Grouping
from residnorm._inputs.options import Settings
from residnorm._verdict.rounding import precision, undo, wording
from residnorm._verdict.rounding.detect import is_off_grid
from residnorm._verdict.rounding.grids import count_distinct


def allow_for_rounding_in_groups(
    x: Floats,
    grouping: Grouping,
    extremes: tuple[Floats, Floats],
    unit: float,
    equal_var: bool,
    settings: Settings,
) -> tuple[Floats, tuple[str, ...]]:
    """The values, unrounded if `resolution` asks for it and `unit` is not NaN; and the notes."""
    low, high = extremes
    declared = settings.resolution is not None and not np.isnan(unit)
    widths: Floats = np.ones(len(x))
    if declared and settings.resolution == "auto":
        widths = precision.cell_widths(x, low, grouping, unit)
    notes = _tie_notes(x, grouping, high - low, unit, widths, declared)
    if not declared:
        return x, notes

    units, off = (
        np.array([unit]),
        is_off_grid((x - grouping.to_rows(low))[None], settings.resolution),
    )
    notes += sentences(wording.off_grid(units, off), wording.unrounded(units, np.array([True])))
    if coarser := int(np.count_nonzero(widths > 1)):
        notes += (f"The cells were wider for {counted(coarser, 'value')} with fewer decimals.",)
    placed = undo.in_groups(x, grouping, low, unit, widths, equal_var)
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
    notes = wording.repeated_values(np.array([len(x)]), distinct, units)
    ties = int(pd.DataFrame({"group": grouping.codes, "x": x}).duplicated().sum())
    cells = unit * grouping.sums(widths) / grouping.sizes
    # Two normal values share a cell with probability about 0.28 cell / σ, and σ is near range / 2.
    pairs = grouping.sizes * (grouping.sizes - 1) / 2
    explained = np.sum(pairs * cells / np.maximum(ranges, cells))
    if ties and not notes[0] and not ties <= 2 * explained + 3:
        notes[0] = wording.UNEXPLAINED_TIES
    coarse = wording.coarse_grid(units, np.array([ties > 0 and unit > 0 and not declared]))
    return sentences(notes, coarse)
