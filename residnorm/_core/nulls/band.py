"""This module finds a simultaneous band for the ordered residuals, with equal local levels.

A pilot simulation gives each order statistic a smooth scale of normal scores. A second,
independent one finds the score that a whole data set exceeds with probability alpha; since
real data would be one more such draw, the level is exact. For large n both work on some
of the ranks, and allow for excursions between them by Siegmund's continuity correction.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from residnorm._base import limits
from residnorm._base.arrays import Floats, Ints
from residnorm._base.errors import InputError
from residnorm._base.streams import Purpose
from residnorm._core.battery.batch import Batch
from residnorm._core.battery.correlation import normal_scores
from residnorm._core.battery.knots import KnotBatch, Knots
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.sample import PlainSample
from residnorm._core.nulls.choice import NullSettings
from residnorm._core.nulls.draws import LARGE_SAMPLE_WORKLOAD, default_draws, simulate
from residnorm._core.nulls.large_sample import LargeSample

# A larger sample is followed at about this many of its ranks.
_EVERY_RANK_UP_TO = 600
# From this size, only those ranks of a plain sample are drawn, which saves sorting it all.
_SPACINGS_FROM = 3000
_OVERSHOOT = 0.5826  # -zeta(1/2) / sqrt(2 pi)
# A residual that the design fixes must not leave its band by rounding error.
_ROUNDING = 1e-9

_Sampler = Callable[[np.random.Generator, int], Floats]


class Band(NamedTuple):
    """A band gives each rank the null's median and limits, in standard deviations."""

    expected: Floats
    lower: Floats
    upper: Floats


def simultaneous_band(errors: ErrorModel, alpha: float, settings: NullSettings) -> Band:
    n = errors.projection.n
    ranks, scores = _chosen_ranks(n), normal_scores(n)

    def from_design(rng: np.random.Generator, size: int) -> Floats:
        return Batch(errors.draw_unordered(rng, size)).z[:, ranks]

    sampler: _Sampler = from_design
    workload = errors.projection
    if n >= _SPACINGS_FROM and settings.uses_tables(errors):
        sampler, workload = _from_spacings(n, ranks), PlainSample(len(ranks))
    elif (
        settings.uses_large_sample(errors)
        and (large := LargeSample(errors.projection, ranks)).is_sound
    ):
        sampler, workload = (lambda rng, size: large.draw(rng, size).z), LARGE_SAMPLE_WORKLOAD
    draws = settings.n_resamples or max(default_draws(workload.n_rows), math.ceil(5 / alpha))
    limits.enforce(limits.DRAWS, draws, "the draws for a band", "Use a larger alpha.")
    if alpha * (draws + 1) < 1:
        needed = math.ceil(1 / alpha) - 1
        raise InputError(f"A band at alpha={alpha:g} needs n_resamples ≥ {needed}; got {draws}.")

    def run(work: _Sampler, count: int, stage: int) -> Floats:
        return simulate(
            work, workload, count, settings.seed, Purpose.BAND, settings.progress, [stage]
        )

    pilot = run(sampler, min(max(draws // 2, 500), 5000), 0)
    # Under the null, a data set is as likely as its reflection. So the upper limits suffice.
    pilot = np.concatenate([pilot, -pilot[:, ::-1]])
    knots = np.array([0, 1.5, 2.7] if len(pilot) > 4000 else [0, 1.2, 2.2])
    heights = np.quantile(pilot, scipy.special.ndtr(knots), axis=0)
    slopes = np.maximum(np.diff(heights, axis=0) / np.diff(knots)[:, None], _ROUNDING)
    between = np.diff(pilot, axis=1).std(axis=0) * _OVERSHOOT * (1 - np.diff(ranks) ** -0.5)
    overshoot = (np.append(0, between) + np.append(between, 0)) / 2

    def largest_score(rng: np.random.Generator, size: int) -> Floats:
        ordered = sampler(rng, size)
        excess = np.maximum(ordered, -ordered[:, ::-1]) + (overshoot - heights[1])
        largest: Floats = (excess / np.where(excess > 0, slopes[1], slopes[0])).max(axis=1)
        return largest

    critical = np.sort(run(largest_score, draws, 1))[-math.floor(alpha * (draws + 1) + 1e-9)]
    limit = heights[1] + critical * slopes[1 if critical > 0 else 0] + _ROUNDING
    expected, upper = (np.interp(scores, scores[ranks], y) for y in (heights[0], limit))
    return Band(expected, -upper[::-1], upper)


def _chosen_ranks(n: int) -> Ints:
    """Choose symmetric ranks from 0, dense at the ends and, for paired designs, at the centre."""
    if n <= _EVERY_RANK_UP_TO:
        return np.arange(n)
    from_end = n * scipy.special.expit(np.linspace(-math.log(n), 0, 280)) - 1
    lower = np.concatenate([[0], from_end.clip(0), n / 2 - np.geomspace(0.5, n / 8, 40)])
    ranks = lower.astype(np.intp)
    return np.union1d(ranks, n - 1 - ranks)


def _from_spacings(n: int, ranks: Ints) -> _Sampler:
    """Draw a plain sample's order statistics at these ranks alone, from gamma spacings."""
    gaps, knots = np.diff(ranks, prepend=-1, append=n), Knots(n, ranks, np.asarray)

    def sampler(rng: np.random.Generator, size: int) -> Floats:
        totals = rng.standard_gamma(gaps, (size, len(gaps))).cumsum(axis=1)
        return KnotBatch(scipy.special.ndtri(totals[:, :-1] / totals[:, -1:]), knots).z

    return sampler
