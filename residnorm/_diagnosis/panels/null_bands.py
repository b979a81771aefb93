"""A simultaneous band shows how far a curve of a model's residuals can stray by chance.

The checks hold their level when the errors are not normal, and so must the bands. The draws
are therefore the model's own residuals, shuffled, and then passed through its design.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats, Mask, lazy, row_dots
from residnorm._base.streams import Purpose
from residnorm._core.nulls.draws import simulate
from residnorm._diagnosis.model import Model
from residnorm._inputs.options import Settings

#: Past this many rows a sum of residuals is normal enough, and shuffling is slow.
MOST_ROWS_SHUFFLED = 10_000
# A band's budget of drawn values, which bounds its time.
_SHUFFLED_VALUES = 4_000_000
_ROUNDING = 1e-7

#: From a batch of tested residuals, one data set a row, to a batch of values.
Statistic = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Curve:
    """This is a curve of the residuals, with its null band.

    Under the null, all of `observed` lies within the limits with probability 1 - alpha.
    """

    observed: Floats
    expected: Floats
    lower: Floats
    upper: Floats

    @property
    def outside(self) -> Mask:
        return (self.observed < self.lower - _ROUNDING) | (self.observed > self.upper + _ROUNDING)

    @property
    def is_fixed(self) -> bool:
        """Whether the design leaves the curve no freedom, as with the means of its own groups."""
        return bool(np.all(self.upper - self.lower < 100 * _ROUNDING))


class Shuffler:
    """A shuffler draws residuals like a model's standardized ones, but with no pattern.

    `of_sizes` is set for a plot of their spread.
    """

    def __init__(self, model: Model, settings: Settings, of_sizes: bool) -> None:
        self.model, self.settings, projection = model, settings, model.projection
        self._deviations = projection.residual_deviations()
        own = (
            model.standardized
            if of_sizes
            else projection.keep_tested(model.residuals) / self._deviations
        )
        self.residuals = self._rescaled(own[None])[0]
        self.of_sizes, self.kind = of_sizes, model.residual_name(of_sizes)
        self._draw_errors = model.own_errors(of_sizes) or self._shuffled

    @property
    def is_large(self) -> bool:
        return len(self.residuals) > MOST_ROWS_SHUFFLED

    @staticmethod
    def _rescaled(batch: Floats) -> Floats:
        return np.asarray(
            batch / np.sqrt(row_dots(batch, batch) / batch.shape[1]).clip(1e-300)[:, None]
        )

    @lazy
    def _errors(self) -> Floats:
        """The values to shuffle: one for each row, with the shape of the model's errors."""
        projection, units, pool = self.model.projection, self.model.units, self.residuals
        if units is not None:
            # A small group's mean smears a large error over the group. Its median does not.
            by_unit = pd.Series(pool).groupby(units.codes[projection.tested])
            about_median = pool - by_unit.transform("median").to_numpy()
            pool = about_median[about_median != 0] if about_median.any() else pool
        places = np.linspace(0, len(pool) - 1, projection.n_rows).round().astype(np.intp)
        errors: Floats = np.sort(pool)[places]
        return np.asarray(errors - errors.mean())

    def _shuffled(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.permuted(np.tile(self._errors, (size, 1)), axis=1)

    def curve(self, statistic: Statistic, alpha: float) -> Curve:
        projection, settings = self.model.projection, self.settings

        def work(rng: np.random.Generator, size: int) -> Floats:
            residuals = projection.keep_tested(projection.project(self._draw_errors(rng, size)))
            return statistic(self._rescaled(residuals / self._deviations))

        count = min(_SHUFFLED_VALUES // projection.n_rows, 999)
        count = max(
            settings.n_resamples or count, math.ceil((3 if self.is_large else 5) / alpha) - 1
        )
        draws = simulate(
            work, projection, count, settings.seed, Purpose.BAND, settings.progress, [2]
        )
        return banded(statistic(self.residuals[None])[0], draws, alpha)


def banded(observed: Floats, draws: Floats, alpha: float) -> Curve:
    """A curve in its simultaneous band: one multiple of each point's spread, up and down."""
    count, expected = len(draws), draws.mean(axis=0)
    spreads, scores = [], np.zeros(count)
    for side in (-1, 1):
        squares = np.maximum(side * (draws - expected), 0) ** 2
        total = squares.sum(axis=0) + count * _ROUNDING**4
        spreads.append(np.sqrt(total / count))
        # The data have no part in the mean and spread, so each draw is judged without its own.
        others = np.maximum(total - squares, total / 4) / (count - 1)
        scores = np.maximum(scores, np.sqrt(squares / others).max(axis=1) * count / (count - 1))
    critical = np.sort(scores)[-max(math.floor(alpha * (count + 1) + 1e-9), 1)]
    return Curve(
        observed, expected, expected - critical * spreads[0], expected + critical * spreads[1]
    )
