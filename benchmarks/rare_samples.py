"""Normal samples that are one in a hundred million, drawn by importance sampling.

Every statistic depends on a sample only through the ratios of the gaps between its sorted values.
Those gaps are nearly independent exponentials, and changing their rates gives any shape: a long
last gap is an outlier, a long middle one makes two clusters, and a trend makes skewness. For the
n - 1 gaps d, with S² the sum of squares about the mean, the densities of the ratios are exactly

    normal samples:       n! Γ((n - 1) / 2) / (2 √n (√π S) ** (n - 1))
    gaps with rates λ:    Γ(n - 1) Πλ / (λ·d) ** (n - 1)

So samples are drawn from a mixture of such shapes, and each is weighted by the first density over
the mixture's. That is unbiased whatever the mixture. To make it precise too, the mixture is fitted
in rounds to ever rarer samples of all the statistics at once: the cross-entropy method of
Rubinstein (1999).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from residnorm._base.arrays import Floats, Ints, slices
from residnorm._core.battery import registry
from residnorm._core.battery.batch import Batch
from residnorm._core.battery.correlation import normal_scores
from residnorm._core.battery.entry import Test

# The rarest probability that each round aims at. Each can see about two decades past the last.
AIMS = (1e-2, 1e-3, 3e-5, 1e-6, 3e-8, 1e-8, 1e-8)
# Commoner samples than this many times the aim are left to the normal shape.
SPAN = 1e5
SHAPES, POOLED_FITS = 48, 3
NORMAL_SHARE = 0.05
# The verdict's tests get this many times the others' samples.
CORE_PRIORITY = 3
# Past this size, neighbouring gaps share a rate, in runs of about this many standard deviations.
EVERY_GAP_UP_TO, RUN_WIDTH = 40, 0.2
ROUND_SAMPLES, FITTED_SAMPLES, EM_STEPS = 10_000, 5000, 7
BLOCK_VALUES = 1 << 16


class Draws(NamedTuple):
    """Weighted samples. The weights of any set of them add up to its probability."""

    statistics: dict[str, Floats]
    weights: Floats
    #: The total of each run of gaps, at the normal shape's rates, for a sample with S = 1.
    totals: Floats

    def beyond(self, name: str, sign: int) -> Floats:
        """For each sample, the probability of a statistic as high (sign 1) or as low (-1)."""
        order = np.argsort(-sign * self.statistics[name])
        probabilities = np.empty(len(order))
        probabilities[order] = np.cumsum(self.weights[order])
        return probabilities

    def pvalues(self, test: Test) -> Floats:
        return len(test.signs) * np.min([self.beyond(test.name, s) for s in test.signs], axis=0)


@dataclass(frozen=True)
class Mixture:
    """Shapes of n values: each is a row of `factors`, by which a run's normal rates are scaled."""

    n: int
    run_lengths: Ints
    factors: Floats
    shares: Floats

    @classmethod
    def normal(cls, n: int) -> "Mixture":
        ends = np.arange(n)
        if n > EVERY_GAP_UP_TO:
            lower = np.r_[0:4, n * special.ndtr(-np.arange(RUN_WIDTH / 2, 6, RUN_WIDTH))]
            ends = np.unique(np.r_[lower.astype(int), n - 1 - lower.astype(int)])
        return cls(n, np.diff(ends), np.ones((1, len(ends) - 1)), np.ones(1))

    def _log_densities(self, totals: Floats) -> Floats:
        """Of each sample under each shape, times its share, up to a constant."""
        constants = np.log(self.shares) + np.log(self.factors) @ self.run_lengths
        return constants - (self.n - 1) * np.log(totals @ self.factors.T)

    def draw(self, tests: Sequence[Test], count: int, rng: np.random.Generator) -> Draws:
        n, starts = self.n, np.cumsum(self.run_lengths) - self.run_lengths
        rates = -np.cumsum(normal_scores(n))[:-1]
        log_constant = (
            special.gammaln([n + 1, (n - 1) / 2, n - 1]) @ [1, 1, -1]
            - math.log(2 * math.sqrt(n))
            - (n - 1) / 2 * math.log(math.pi)
            - np.log(rates).sum()
        )
        mean_gaps = 1 / (np.repeat(self.factors, self.run_lengths, axis=1) * rates)
        shapes = rng.choice(len(self.shares), count, p=self.shares)
        statistics = {test.name: np.empty(count) for test in tests}
        totals, weights = np.empty((count, len(starts))), np.empty(count)
        for rows in slices(count, max(BLOCK_VALUES // n, 32)):
            gaps = mean_gaps[shapes[rows]]
            gaps *= rng.standard_exponential(gaps.shape)
            samples = np.zeros((len(gaps), n))
            np.cumsum(gaps, axis=1, out=samples[:, 1:])
            batch = Batch(samples)
            for name, values in registry.compute(batch, tests).items():
                statistics[name][rows] = values
            root_squares = math.sqrt(n) * samples[:, -1] / (batch.z[:, -1] - batch.z[:, 0])
            totals[rows] = np.add.reduceat(gaps * rates, starts, axis=1) / root_squares[:, None]
        for rows in slices(count, BLOCK_VALUES // len(self.shares)):
            densities = np.exp(np.clip(self._log_densities(totals[rows]) - log_constant, -99, 600))
            weights[rows] = 1 / (count * densities.sum(axis=1))
        return Draws(statistics, weights, totals)

    def _with_mirrors(self, factors: Floats, shares: Floats) -> "Mixture":
        """A sample and its mirror image are equally extreme, so shapes come in pairs."""
        shares = (1 - NORMAL_SHARE) * shares / (2 * shares.sum())
        factors = np.vstack([factors, factors[:, ::-1], np.ones(factors.shape[1])])
        return Mixture(self.n, self.run_lengths, factors, np.r_[shares, shares, NORMAL_SHARE])

    def fitted(self, totals: Floats, importance: Floats, rng: np.random.Generator) -> "Mixture":
        """The mixture that is likeliest to give these samples, by the EM algorithm."""
        evenly = (np.arange(FITTED_SAMPLES) + rng.random()) / FITTED_SAMPLES
        totals = totals[np.searchsorted(np.cumsum(importance) / importance.sum(), evenly)]
        totals *= (self.n - 1) / totals.sum(axis=1, keepdims=True)
        starts = totals[rng.choice(len(totals), SHAPES, replace=False)]
        mixture = self._with_mirrors(np.sqrt(self.run_lengths / starts), np.ones(SHAPES))
        for _ in range(EM_STEPS):
            belongs = special.softmax(mixture._log_densities(totals), axis=1)
            scaled = (belongs * (self.n - 1) / (totals @ mixture.factors.T)).T @ totals
            counts = belongs.sum(axis=0)
            # One imagined sample at its present rates keeps a shape that has lost its own.
            members = counts[:SHAPES] + counts[SHAPES:-1] + 1
            sums = scaled[:SHAPES] + scaled[SHAPES:-1, ::-1]
            sums += self.run_lengths / mixture.factors[:SHAPES]
            mixture = self._with_mirrors(members[:, None] * self.run_lengths / sums, members)
        return mixture


def rare_samples(n: int, tests: Sequence[Test], count: int, rng: np.random.Generator) -> Draws:
    """`count` samples that reach the far tails of these tests."""
    mixtures = [Mixture.normal(n)]
    for aim in AIMS:
        draws = mixtures[-1].draw(tests, ROUND_SAMPLES, rng)
        rarity = np.zeros(len(draws.weights))
        for test in tests:
            priority = CORE_PRIORITY if test in registry.CORE else 1
            for sign in test.signs:
                beyond = draws.beyond(test.name, sign)
                wanted = np.where(beyond < SPAN * aim, priority / np.maximum(beyond, aim), 0)
                rarity = np.maximum(rarity, wanted)
        mixtures.append(mixtures[-1].fitted(draws.totals, draws.weights * rarity, rng))
    # One fit can miss a way of being extreme that another has found.
    last = mixtures[-POOLED_FITS:]
    factors, shares = np.vstack([m.factors for m in last]), np.hstack([m.shares for m in last])
    return Mixture(n, last[0].run_lengths, factors, shares / len(last)).draw(tests, count, rng)
