"""The p-values of a small sample allow for its ties, since a single one can decide them.

Two of three normal values are never equal, so 24.1, 24.1 and 24.3 would get a p-value of zero.
Yet all that the tie shows is that the values were rounded. So tied values are spread evenly over
their cell, here to 24.05 and 24.15. The cell is as wide as the least gap between distinct values,
which is the coarsest grid that the sample could lie on. Nothing is random, and the statistics
that are shown stay those of the values as given.
"""

from collections.abc import Iterable

import numpy as np

from residnorm._base.arrays import Floats, Ints
from residnorm._core.battery.batch import Batch
from residnorm._verdict.evidence import Evidence

#: A larger sample shows its grid, and can tell rounded values from true counts: it gets a note.
MOST_VALUES = 30
# Up to this size any tie can decide the verdict, however fine the grid.
_ANY_TIE_MATTERS = 5
# Past this size, two distinct values that start at 0 or 1 are codes, and not readings.
_MOST_OF_TWO_KINDS = 10
# Two values show a finer grid if they are at most this many steps of it from zero. Past that,
# they may have been computed from rounded ones, and rounded again.
_MOST_STEPS = 1000
_DIVISION_ERROR = 1e-12


def has_ties(batch: Batch) -> bool:
    """Whether any sample may have. In small ones, ties but for rounding error count too."""
    # One pass over the whole batch is much quicker than one for each row.
    z = batch.z.ravel()
    if batch.n > MOST_VALUES:
        return bool((z[1:] == z[:-1]).any())
    return bool(np.abs(z[1:] - z[:-1]).min() <= batch.tolerance.max())


def tie_widths(batch: Batch, recorded: Floats | None = None) -> Floats:
    """For each sample, the cell to spread its ties over, in standard deviations; or else 0."""
    widths = np.zeros(len(batch.z))
    if batch.n > MOST_VALUES:
        return widths
    gaps = np.diff(batch.z, axis=1)
    is_step = gaps > batch.tolerance[:, None]
    if is_step.all():
        return widths
    steps = is_step.sum(axis=1)
    tied = (steps > 0) & (steps < batch.n - 1)
    widths[tied] = gaps.min(axis=1, where=is_step, initial=np.inf)[tied]
    if recorded is not None and (two := tied & (steps == 1)).any():
        low, high = recorded[two].min(axis=1), recorded[two].max(axis=1)
        is_coded = np.isin(low, (0, 1)) & (batch.n > _MOST_OF_TWO_KINDS)
        # A lone value may be a slip, many steps from the others.
        is_lone = is_step[two][:, [0, -1]].any(axis=1)
        widths[two] /= np.where(is_lone, _steps_between(low, high), 1)
        widths[two] *= ~is_coded
    if batch.n > _ANY_TIE_MATTERS:
        widths[batch.n * widths**2 < 1] = 0
    return widths


def _steps_between(low: Floats, high: Floats) -> Floats:
    """By Euclid's algorithm. The gap from 5 to 50 is nine steps, and from 24.1 to 24.2 just one."""
    scale = np.maximum(np.abs(low), np.abs(high))
    step, rest = np.ones(len(low)), np.minimum(np.abs(low), np.abs(high)) / scale
    while (going := rest > 0.99 / _MOST_STEPS).any():
        before, step = step, np.where(going, rest, step)
        rest = np.where(going, np.abs(before - step * np.rint(before / step)), rest)
    steps = np.rint((high / scale - low / scale) / step)
    return np.where(rest < _DIVISION_ERROR, np.maximum(steps, 1), 1)


def spread_out(batch: Batch, widths: Floats) -> Batch:
    """With k tied values at the middles of k equal parts of their cell."""
    if not widths.any():
        return batch
    z, ranks = batch.z, batch.ranks
    is_step = np.diff(z, axis=1) > batch.tolerance[:, None]
    first = np.maximum.accumulate(np.pad(is_step * ranks[1:], ((0, 0), (1, 0))), axis=1)
    ends = np.pad(np.where(is_step, ranks[1:], batch.n), ((0, 0), (0, 1)), constant_values=batch.n)
    end = np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]
    return Batch(z + widths[:, None] * ((ranks - first + 0.5) / (end - first) - 0.5))


def restate(evidence: Evidence, given: Iterable[tuple[Ints, Batch]]) -> None:
    """Once the spread samples have been judged, put back the statistics of those as given."""
    for sets, batch in given:
        _ = evidence.pvalues
        evidence.record(sets, batch)
