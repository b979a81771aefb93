"""The search for the largest W runs on a whole batch of simulated responses at once."""

import itertools

import numpy as np

from residnorm._analyses.transformations.families import Transformation
from residnorm._base.arrays import Floats, Ints, row_dots
from residnorm._core.battery.correlation import shapiro_wilk_weights
from residnorm._core.design.separate_variances import SeparateVariances
from residnorm._fit.observations import Observations

# A search that still creeps along a flat ridge after this many steps has nothing left to gain.
_MOST_STEPS = 300


class Refit:
    """This is the model that is fitted to each transformed response."""

    def __init__(self, observations: Observations) -> None:
        self._errors, scale = observations.errors, observations.row_scale
        self.projection = observations.projection
        self.is_sample = self.projection.is_plain and scale is None
        self._scale = np.ones(self.projection.n_rows) if scale is None else scale / scale.max()

    def residuals(self, responses: Floats) -> Floats:
        return self.projection.keep_tested(self._errors.residuals(responses * self._scale))

    def fit(self, response: Floats) -> tuple[Floats, Floats]:
        """Each row's mean and standard deviation."""
        residuals = self.projection.project((response * self._scale)[None])[0]
        if isinstance(self._errors, SeparateVariances):
            grouping = self._errors.grouping
            variance = grouping.to_rows(grouping.sums(residuals**2) / (grouping.sizes - 1))
        else:
            variance = row_dots(residuals, residuals) / self.projection.df_resid
        return response - residuals / self._scale, np.sqrt(variance) / self._scale


def maximize(
    family: Transformation, model: Refit, samples: Floats, precision: float
) -> tuple[Floats, Floats]:
    """The best point for each row, and its W, by a pattern search on the whole batch."""
    size, weights = len(samples), shapiro_wilk_weights(model.projection.n)
    # A transformation keeps the order of a sample, so one sort serves every trial.
    samples, rows = np.sort(samples, axis=1) if model.is_sample else samples, np.arange(size)
    best, w = np.zeros((size, family.dimensions)), np.zeros(size)

    def try_points(rows: Ints, points: Floats) -> None:
        y = curve(rows, points)
        if not model.is_sample:
            y = model.residuals(np.where(np.isfinite(y), y, 0))
            y.sort(axis=1)
        y -= y.mean(axis=1, keepdims=True)
        trial = row_dots(y, weights) ** 2 / row_dots(y, y)
        better = trial > w[rows] + 1e-13
        best[rows[better]], w[rows[better]] = points[better], trial[better]

    # A simulated sample can be rounded to a constant; it then keeps W = 0.
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        curve = family.curve(samples)
        # The mildest start goes first, and so wins where W is the same for all.
        for start in itertools.product(sorted(family.starts, key=abs), repeat=family.dimensions):
            try_points(rows, np.tile(start, (size, 1)))
        step = np.full(size, (family.starts[1] - family.starts[0]) / 2)
        moves = [
            move for move in itertools.product((-1, 0, 1), repeat=family.dimensions) if any(move)
        ]
        for _ in range(_MOST_STEPS):
            centre, before = best[rows], w[rows]
            for move in moves:
                try_points(rows, np.clip(centre + step[rows, None] * move, *family.starts[[0, -1]]))
            step[rows[w[rows] == before]] /= 3
            if not len(rows := rows[step[rows] > precision]):
                break
    return best, np.minimum(w, 1)
