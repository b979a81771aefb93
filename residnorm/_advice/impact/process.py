"""A process draws errors with the shape, spread and dependence that the checks found."""

from dataclasses import dataclass

import numpy as np

from residnorm._advice.impact.recursion import Recursion
from residnorm._base.arrays import CACHE_VALUES, Floats, lazy, row_dots, slices
from residnorm._core.design.grouping import Grouping


@dataclass(frozen=True, eq=False)
class Effect:
    """This is a normal value for each cluster, which enters each of its rows times `deviations`."""

    clusters: Grouping
    deviations: Floats

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        values = rng.standard_normal((size, len(self.clusters.sizes)))
        return np.asarray(self.clusters.to_rows(values) * self.deviations)

    def loadings(self, weights: Floats) -> Floats:
        return self.clusters.sums(weights * self.deviations)


@dataclass(frozen=True, eq=False)
class Process:
    """A process draws errors like those that the checks found.

    Its errors are sigma × recursion(inner × innovations) + effects, one data set a row. They are
    those of the whitened fit, in the units of its `Model`'s residuals.
    """

    sigma: Floats
    #: Values of mean zero and variance one that innovations are drawn from; None if normal.
    pool: Floats | None = None
    recursion: Recursion | None = None
    #: One for each of the recursion's slots.
    inner: Floats | None = None
    effects: tuple[Effect, ...] = ()

    @property
    def is_independent(self) -> bool:
        return self.recursion is None and not self.effects

    @lazy
    def skewness(self) -> float:
        pool = self.pool
        return 0.0 if pool is None else float(row_dots(pool * pool, pool)) / len(pool)

    @lazy
    def own_variances(self) -> Floats:
        """Of each row's error, without the clusters' effects."""
        if self.recursion is None or self.inner is None:
            return self.sigma**2
        return self.sigma**2 * self.recursion.variances(self.inner**2)

    @lazy
    def variances(self) -> Floats:
        return sum((effect.deviations**2 for effect in self.effects), self.own_variances)

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        shape = size, len(self.sigma) if self.recursion is None else self.recursion.slots.size
        if self.pool is None:
            innovations: Floats = rng.standard_normal(shape)
        else:
            innovations = self.pool.take(rng.integers(len(self.pool), size=shape))
        errors = self._errors(innovations)
        for effect in self.effects:
            errors += effect.draw(rng, size)
        return errors

    def _errors(self, innovations: Floats) -> Floats:
        if self.inner is not None:
            innovations *= self.inner
        errors = innovations if self.recursion is None else self.recursion.errors(innovations)
        errors *= self.sigma
        return errors

    def _loadings(self, weights: Floats) -> Floats:
        loadings: Floats = weights * self.sigma
        if self.recursion is not None:
            loadings = self.recursion.loadings(loadings)
        return loadings if self.inner is None else loadings * self.inner

    def cumulants(self, weights: Floats) -> tuple[Floats, Floats]:
        """The variance and the third moment of each weighted sum of the errors."""
        variances, thirds = np.zeros((2, len(weights)))
        for some in slices(len(weights), CACHE_VALUES // len(self.sigma)):
            loadings = self._loadings(weights[some])
            variances[some] = row_dots(loadings, loadings)
            for effect in self.effects:
                variances[some] += np.square(effect.loadings(weights[some])).sum(axis=1)
            if self.pool is not None:
                thirds[some] = np.einsum("ai,ai,ai->a", loadings, loadings, loadings)
        return variances, self.skewness * thirds

    def covariances(self, weights: Floats) -> Floats:
        """Of each weighted sum with each row's error."""
        covariances = self._errors(self._loadings(weights))
        for effect in self.effects:
            covariances += effect.clusters.to_rows(effect.loadings(weights)) * effect.deviations
        return covariances
