"""Values have two modes if no distribution with one comes near them.

The test is Hartigan and Hartigan's (1985) dip. It is computed as half of Müller and Sawitzki's
(1991) excess mass: how much more probability two intervals can hold above some height of the
density than one interval can. Each recorded value is spread over its own cell, so that the ties
of rounded data are no modes.
"""

import math
from dataclasses import dataclass

import numpy as np

from residnorm._base.arrays import Floats, binary_scale, largest_magnitude
from residnorm._checks.shape.normality import judged_model
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.explanation import Explanation
from residnorm._diagnosis.formatting import told_apart

# The 95% point of √n times the dip of a large uniform sample. No other single mode gives more.
_CRITICAL = 0.54
# However many rows there are, a mode holds this share of them. Less may be a favoured digit.
_LEAST_MASS = 0.05
# With fewer, the values are scores or classes, and each is a mode of its own.
_LEAST_DISTINCT = 7
# The residuals of small groups have modes that their errors lack.
_LEAST_ROWS_A_PARAMETER = 10
# The grid on which the excess mass is sought. A coarser one can only lower it.
_MOST_CELLS, _HEIGHTS = 200, 80


@dataclass(frozen=True)
class Modes:
    """These are the peaks of values that have more than one.

    There are two modes, or three for any more. `places` has the middles of the main two.
    """

    count: int
    places: tuple[float, float]


def explain(diagnosis: Diagnosis) -> Explanation | None:
    if diagnosis.parts or not diagnosis.findings["shape"].flagged:
        return None
    model, observations = judged_model(diagnosis), diagnosis.fit.observations
    is_sample = model.projection.is_plain and model.is_untransformed
    # The residuals of a discrete response lie in stripes, one for each value.
    is_striped = model.is_discrete or _LEAST_ROWS_A_PARAMETER * model.rank > model.projection.n
    if is_striped and not is_sample:
        return None
    found = modes(
        observations.as_recorded - observations.offset if is_sample else model.standardized
    )
    if found is None:
        return None
    text = "two modes" if found.count == 2 else "several modes"
    if found.count == 2 and is_sample:
        text += ", near {} and {}".format(*told_apart(*found.places))
    return Explanation(
        check="shape", cause=text, phrase=text, clause=f"the distribution had {text}"
    )


def modes(values: Floats) -> Modes | None:
    """The modes of these values; None unless one mode is too few."""
    unit = float(binary_scale(largest_magnitude(values)))
    ordered, n = np.sort(values) / unit, len(values)
    steps = np.diff(ordered)
    # Residuals that are tied differ by rounding error.
    cuts = np.flatnonzero(steps > 1e-9 * (ordered[-1] - ordered[0])) + 1
    if len(cuts) + 1 < _LEAST_DISTINCT:
        return None
    ends = ordered[0] - steps[cuts[0] - 1] / 2, ordered[-1] + steps[cuts[-1] - 1] / 2
    if len(cuts) > _MOST_CELLS:
        wanted = np.linspace(0, n, _MOST_CELLS + 1)[1:-1]
        cuts = np.unique(cuts[np.searchsorted(cuts, wanted).clip(max=len(cuts) - 1)])
    edges = np.r_[ends[0], (ordered[cuts - 1] + ordered[cuts]) / 2, ends[1]]
    edges, counts = (edges - edges[0]) / (edges[-1] - edges[0]), np.r_[0, cuts, n]
    heights = np.quantile(np.diff(counts) / n / np.diff(edges), np.linspace(0, 1, _HEIGHTS))
    # For each height, the mass above it in an interval is this curve's rise over the interval.
    curves = counts / n - heights[:, None] * edges
    best = [np.zeros(curves.shape)]
    for _ in range(3):
        starts = np.maximum.accumulate(best[-1] - curves, axis=1)
        best.append(np.maximum.accumulate(starts + curves, axis=1))
    second, third = np.diff([masses[:, -1] for masses in best[1:]], axis=0)
    # An interval of cells holds one row less, for its length, than one that ends on two values.
    least = max(2 * _CRITICAL / math.sqrt(n) - 1 / n, _LEAST_MASS)
    if second.max() <= least:
        return None
    level, stop, places = int(second.argmax()), len(edges), []
    for taken in (1, 0):
        end = int(best[taken + 1][level, :stop].argmax())
        start = int((best[taken] - curves)[level, : end + 1].argmax())
        places.append(unit * float(np.median(ordered[counts[start] : counts[end]])))
        stop = start + 1
    return Modes(2 if third.max() <= least else 3, (places[1], places[0]))
