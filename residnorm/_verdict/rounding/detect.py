"""The grid that values lie on is found here."""

import numpy as np

from residnorm._base.arrays import Floats, Ints, Mask, binary_scale, largest_magnitude
from residnorm._core.design.residuals import NOISE

#: The grid is judged from this many of the smallest distinct values.
GRID_EVIDENCE = 1000
# A step is sought down to this fraction of the least gap. A finer one would distort no test.
_FINEST_DIVISION = 20
# Twice the spacing of single-precision numbers near 1.
_FLOAT32_ERROR = 2.4e-7
# Any shares of three neighbouring cells fit some rounded normal, so undoing it would pass anything.
LEAST_DISTINCT = 4


def _sorted_with_repeats(columns: Floats) -> tuple[Floats, Mask]:
    ordered = np.sort(np.where(np.isinf(columns), np.nan, columns), axis=1)
    repeats = np.zeros(ordered.shape, np.bool_)
    repeats[:, 1:] = ordered[:, 1:] == ordered[:, :-1]
    return ordered, repeats


def grid_evidence(columns: Floats) -> Floats:
    """All that `find_units` looks at: each row's smallest distinct values, at most twice each."""
    ordered, repeats = _sorted_with_repeats(columns)
    ordered[:, 1:][repeats[:, 1:] & repeats[:, :-1]] = np.nan
    if ordered.shape[1] > 10 * GRID_EVIDENCE:
        # Picking the few values out of a long row is quicker than sorting it again.
        few = np.full((len(ordered), 2 * GRID_EVIDENCE), np.nan)
        for row, values, is_repeat in zip(few, ordered, repeats, strict=True):
            kept = np.flatnonzero(~np.isnan(values))[: len(row)]
            kept = kept[np.cumsum(~is_repeat[kept]) <= GRID_EVIDENCE]
            row[: len(kept)] = values[kept]
        return few
    ordered[np.cumsum(~repeats, axis=1) > GRID_EVIDENCE] = np.nan
    return np.sort(ordered, axis=1)[:, : 2 * GRID_EVIDENCE]


def find_units(columns: Floats) -> Floats:
    """The grid step of each row of values, or NaN. Data with no repeated value have none."""
    units = np.full(len(columns), np.nan)
    if columns.shape[1] > 10 * GRID_EVIDENCE:
        # Most data have no repeat among their smallest values, which needs no full sort to see.
        lowest = np.partition(columns, GRID_EVIDENCE, axis=1)[:, : GRID_EVIDENCE + 1]
        if np.isfinite(lowest).all() and not _sorted_with_repeats(lowest)[1].any():
            return units
    ordered, repeats = _sorted_with_repeats(grid_evidence(columns))
    ordered[repeats] = np.nan
    rows = repeats.any(axis=1) & (np.count_nonzero(~np.isnan(ordered), axis=1) >= LEAST_DISTINCT)
    if rows.any():
        units[rows] = _step(np.sort(ordered[rows], axis=1), repeats[rows].sum(axis=1))
    return units


def _step(distinct: Floats, repeated: Ints) -> Floats:
    """The step of sorted distinct values, padded with NaN, of which `repeated` occur again."""
    scale = binary_scale(largest_magnitude(np.nan_to_num(distinct)))
    scaled = distinct / scale[:, None]
    gaps = np.diff(scaled, axis=1)
    gaps[~(gaps > 2 * NOISE)] = np.nan
    step = _usual_gap(gaps, repeated)
    single = ((scaled.astype(np.float32) == scaled) | np.isnan(scaled)).all(axis=1)
    for error, eligible in ((2 * NOISE, True), (_FLOAT32_ERROR, single)):
        rows = np.isnan(step) & eligible & ~np.isnan(gaps).all(axis=1)
        step[rows] = _common_divisor(gaps[rows], error)
    return np.asarray(step * scale)


def _usual_gap(gaps: Floats, repeated: Ints) -> Floats:
    """Where most values repeat, the gap between most neighbours, whatever stray values do."""
    count = np.count_nonzero(~np.isnan(gaps), axis=1)
    median = np.sort(gaps, axis=1)[np.arange(len(gaps)), count // 2]
    usual = np.abs(gaps / median[:, None] - 1) < 1e-3
    agreeing = usual.sum(axis=1)
    found = (repeated >= LEAST_DISTINCT) & (2 * repeated > count) & (2 * agreeing > count)
    return np.where(found, np.sum(gaps, axis=1, where=usual) / np.maximum(agreeing, 1), np.nan)


def _common_divisor(gaps: Floats, error: float) -> Floats:
    """A step that divides every gap, if each gap is right to within `error`."""
    least = np.fmin.reduce(gaps, axis=1, initial=np.inf)
    gaps, step = np.nan_to_num(gaps), np.full(len(gaps), np.nan)
    for division in range(1, _FINEST_DIVISION + 1):
        if not len(rows := np.flatnonzero(np.isnan(step))):
            break
        unit = least[rows, None] / division
        whole = np.rint(gaps[rows] / unit)
        # The error of the smallest gap grows with the multiple, so long gaps prove nothing.
        tolerance = error / unit * (1 + whole / division)
        telling = (tolerance < 0.02) & (whole > 0)
        fits = (np.abs(gaps[rows] / unit - whole) <= tolerance).all(axis=1)
        fits &= 2 * telling.sum(axis=1) > np.count_nonzero(whole, axis=1)
        rows, telling = rows[fits], telling[fits]
        step[rows] = (gaps[rows] * telling).sum(axis=1) / (whole[fits] * telling).sum(axis=1)
    return step


def is_off_grid(samples: Floats, resolution: float | str | None) -> Mask:
    """For each row, whether the user gave a unit that most of its values do not keep to."""
    if not isinstance(resolution, float):
        return np.zeros(len(samples), np.bool_)
    some = samples[:, :GRID_EVIDENCE]
    agreement = np.abs(np.exp(2j * np.pi * (np.mod(some, resolution) / resolution)).mean(axis=1))
    # Values that are all far closer than a unit agree too, yet lie on no such grid.
    half_gaps = np.abs(np.diff(some / 2, axis=1))
    crowded = (half_gaps > 1e-6 * resolution) & (half_gaps < resolution / 4)
    off: Mask = (agreement <= 0.5) | (crowded.mean(axis=1) > 0.5)
    return off


def units_for(columns: Floats, resolution: float | str | None) -> Floats:
    """The unit that the user gave, or else the grid of each row of values."""
    return (
        np.full(len(columns), resolution) if isinstance(resolution, float) else find_units(columns)
    )
