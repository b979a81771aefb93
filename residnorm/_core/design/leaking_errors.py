"""A mixed model's estimated effects absorb some of its errors. This null allows for that."""

import math
from typing import Any

import numpy as np

from residnorm._base.arrays import CACHE_VALUES, Floats, slices
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.projection import Projection

_STEPS = 10
_VALUES_A_STEP = 8_000
# In standard errors of the effects' skewness or kurtosis.
_NEGLIGIBLE = 0.1


class LeakingErrors(ErrorModel):
    """These are normal random effects, each estimated with some of the errors mixed in.

    Each value is `loadings` times the rows' errors, made up to variance one by a normal effect. The
    errors are a shuffle of `pool`, and make up `noise_shares` of the variances.
    """

    def __init__(
        self, projection: Projection, loadings: Any, noise_shares: Floats, pool: Floats
    ) -> None:
        super().__init__(projection)
        self._loadings, self._pool = loadings, pool
        self._effects = np.sqrt(np.maximum(1 - noise_shares, 0))
        self.cost = math.ceil(len(pool) / projection.n_rows)

    @property
    def matters(self) -> bool:
        """The errors can move the effects' skewness or kurtosis enough to need this null."""
        weights, pool, n = self._loadings.data, self._pool, self.projection.n_rows
        skewness = np.sum(np.abs(weights) ** 3) / n * abs(np.mean(pool**3))
        kurtosis = np.sum(weights**4) / n * abs(np.mean(pool**4) - 3)
        return bool(max(skewness / math.sqrt(6 / n), kurtosis / math.sqrt(24 / n)) > _NEGLIGIBLE)

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        values = rng.standard_normal((size, self.projection.n_rows)) * self._effects
        for some in slices(size, CACHE_VALUES // len(self._pool)):
            errors = np.tile(self._pool, (len(values[some]), 1))
            values[some] += (self._loadings @ rng.permuted(errors, axis=1, out=errors).T).T
        return self.projection.keep_tested(self.residuals(values))


def errors_behind(residuals: Floats, projection: Projection, rng: np.random.Generator) -> Floats:
    """Find a standardized error for each row, such that their residuals would look like these.

    A residual mixes its group's errors, and so is nearer to normal than they are. Each step
    projects shuffles of the guess, and moves its quantiles by what theirs fall short.
    """
    deviations = projection.residual_deviations()

    def quantiles(tested: Floats) -> Floats:
        ordered = np.sort(tested / deviations, axis=1)
        ordered = (ordered / ordered.std(axis=1, keepdims=True).clip(1e-300)).mean(axis=0)
        levels = np.linspace(0, len(ordered) - 1, projection.n_rows)
        return np.asarray(np.interp(levels, np.arange(len(ordered)), ordered))

    pool = target = quantiles(residuals[None])
    count = math.ceil(_VALUES_A_STEP / len(pool))
    for _ in range(_STEPS):
        shuffled = rng.permuted(np.tile(pool, (count, 1)), axis=1)
        pool = np.sort(
            pool + target - quantiles(projection.keep_tested(projection.project(shuffled)))
        )
        pool = (pool - pool.mean()) / pool.std()
    return pool
