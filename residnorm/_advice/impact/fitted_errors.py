"""This draws errors with the shape, spread and dependence that the checks found."""

from dataclasses import dataclass

import numpy as np

from residnorm._base.arrays import Floats, lazy
from residnorm._core.design.grouping import Grouping
from residnorm._diagnosis.process import Process


@dataclass(frozen=True, eq=False)
class Effect:
    """This is a normal value for each cluster, which enters each of its rows times `deviations`."""

    clusters: Grouping
    deviations: Floats

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        values = rng.standard_normal((size, len(self.clusters.sizes)))
        return np.asarray(self.clusters.to_rows(values) * self.deviations)


@dataclass(frozen=True, eq=False)
class FittedErrors:
    """These are errors like those that the checks found.

    They are sigma × serial(inner × innovations) + effects, one data set a row. They are
    those of the whitened fit, in the units of its `Model`'s residuals.
    """

    sigma: Floats
    #: Values of mean zero and variance one that innovations are drawn from; None if normal.
    pool: Floats | None = None
    serial: Process | None = None
    #: The spread of the serial process's innovations.
    inner: Floats | None = None
    effects: tuple[Effect, ...] = ()

    @property
    def is_independent(self) -> bool:
        return self.serial is None and not self.effects

    @lazy
    def own_variances(self) -> Floats:
        """The variance of each row's error, without the clusters' effects."""
        if self.serial is None or self.inner is None:
            return self.sigma**2
        return self.sigma**2 * self.serial.variances(self.inner**2)

    @lazy
    def variances(self) -> Floats:
        return sum((effect.deviations**2 for effect in self.effects), self.own_variances)

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        shape = size, len(self.sigma)
        if self.pool is None:
            innovations: Floats = rng.standard_normal(shape)
        else:
            innovations = self.pool.take(rng.integers(len(self.pool), size=shape))
        if self.inner is not None:
            innovations *= self.inner
        errors = self.sigma * (
            innovations if self.serial is None else self.serial.draw(innovations)
        )
        for effect in self.effects:
            errors += effect.draw(rng, size)
        return errors
