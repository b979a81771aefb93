"""A fitted generalized linear model can be fitted again here, to one response or to a batch.

Reweighted least squares would factor a new matrix for each data set. Here the projection at the
fit's own weights preconditions conjugate gradients for all of them, at a few projections each.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from residnorm._base.arrays import Floats, Ints, Mask, largest_magnitude, lazy, row_dots
from residnorm._core.design.basis import orthonormal_basis
from residnorm._core.design.linear import Linear, absorbing
from residnorm._core.design.span import Span
from residnorm._core.families.family import Family

# In units of χ²: what another step may still gain, on average for a batch and for real data.
_NEAR_ENOUGH, _CONVERGED = 0.02, 1e-4
# These bound the time of a fit that is separated, and never converges.
_MOST_STEPS, _MOST_REWEIGHTINGS = 8, 20
# On the predictor's scale. A longer step can overshoot so far that the weights vanish.
_LONGEST_STEP = 3.0
# Relative to the largest, so that a row that is fitted as certain can still be divided by.
_LEAST_ROW_SCALE = 1e-8


class Link(Protocol):
    """A link maps the linear predictor to the mean, as in statsmodels."""

    def inverse(self, z: Floats) -> Floats: ...

    def inverse_deriv(self, z: Floats) -> Floats: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class Regression:
    """A regression holds one fit. A binomial response is a proportion, a weighted count a rate."""

    response: Floats
    #: The linear predictor, with any offset.
    predictor: Floats
    family: Family
    link: Link
    #: The predictor may not cross zero, as under a power link for a positive mean.
    keeps_sign: bool
    #: One regressor a row, and the codes of factors with a coefficient for each level.
    columns: Floats
    factors: tuple[Ints, ...] = ()

    def mean_at(self, predictor: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(np.clip(self.link.inverse(predictor), *self.family.limits))

    def _working(
        self, family: Family, responses: Floats, predictors: Floats, mean: Floats
    ) -> tuple[Floats, Floats]:
        """Return the score and the information of each linear predictor."""
        score, information = family.score(responses, mean)
        with np.errstate(over="ignore", invalid="ignore"):
            slope = self.link.inverse_deriv(predictors)
        slope = np.where(np.isfinite(slope), slope, 0) if not np.isfinite(slope.sum()) else slope
        return score * slope, information * slope * slope

    @lazy
    def mean(self) -> Floats:
        return self.mean_at(self.predictor)

    @lazy
    def _linearized(self) -> tuple[Floats, Floats]:
        arrays = self.response[None], self.predictor[None], self.mean[None]
        score, information = (values[0] for values in self._working(self.family, *arrays))
        scale = np.sqrt(information)
        scale = np.maximum(scale, _LEAST_ROW_SCALE * scale.max())
        return scale, score / scale

    @property
    def row_scale(self) -> Floats:
        """The square roots of the working weights, which include the scale."""
        return self._linearized[0]

    @property
    def pearson(self) -> Floats:
        """Pearson residuals of variance one, signed as the predictor is."""
        return self._linearized[1]

    @lazy
    def projection(self) -> Linear:
        scale = self.row_scale / self.row_scale.max()
        return absorbing((self.columns * scale).T, self.factors, scale)

    @lazy
    def order(self) -> Ints:
        """This sorts the rows by the fit, so that draws do not depend on how they were given."""
        return np.lexsort((self.family.weights, self.predictor.astype(np.float32)))

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        order, responses = self.order, np.empty((size, len(self.response)))
        means = np.broadcast_to(self.mean[order], responses.shape)
        responses[:, order] = self.family.on(order).draw(rng, means)
        return responses

    def fitted_to(self, responses: Floats) -> tuple[Floats, Family]:
        """Fit each response, which must be near this fit's, and return the means and family."""
        predictors, family, _ = self._climb(responses, self.projection, _MOST_STEPS, _NEAR_ENOUGH)
        return self.mean_at(predictors), family

    def _climb(
        self, responses: Floats, projection: Linear, steps: int, enough: float
    ) -> tuple[Floats, Family, bool]:
        scale, family, df = self.row_scale, self.family, projection.df_resid
        predictors = np.broadcast_to(self.predictor, responses.shape)
        mean = np.broadcast_to(self.mean, responses.shape)
        direction = before = np.zeros((1, len(scale)))
        unsettled: Floats | float = np.inf if family.free else 0.0
        for _ in range(steps):
            gradient, information = self._working(family, responses, predictors, mean)
            gradient /= scale
            gradient -= projection.project(gradient)
            gain = row_dots(gradient, gradient)
            if np.mean(np.minimum(gain + unsettled, 10 * enough)) < enough:
                return predictors, family, True
            turn = (gain - row_dots(gradient, before)) / (row_dots(before, before) + 1e-300)
            direction = gradient + np.clip(turn, 0, 1)[:, None] * direction
            move, before = direction / scale, np.asarray(gradient)
            length = row_dots(gradient, direction) / (row_dots(information * move, move) + 1e-300)
            reach = move / predictors / 0.8 if self.keeps_sign else move / self._longest_step
            longest = 1 / (largest_magnitude(reach) + 1e-300)
            predictors = predictors + np.clip(length, -longest, longest)[:, None] * move
            mean = self.mean_at(predictors)
            family, unsettled = family.estimated(responses, mean, df)
        return predictors, family, False

    @lazy
    def _longest_step(self) -> float:
        return max(_LONGEST_STEP, float(self.predictor.std()))

    def refitted(self, columns: Floats | None = None, factors: Sequence[Ints] = ()) -> "Regression":
        """Fit the model to its own response again, with these columns and factors added."""
        columns = self.columns if columns is None else np.vstack([self.columns, columns])
        fit = replace(self, columns=columns, factors=(*self.factors, *factors))
        # Without absorbed factors, one basis serves every reweighting.
        span = None if fit.factors else Span([orthonormal_basis(columns.T, None)[0]])
        for _ in range(_MOST_REWEIGHTINGS):
            projection = span.roughly_reweighted(fit.row_scale) if span else fit.projection
            predictors, family, done = fit._climb(self.response[None], projection, 3, _CONVERGED)
            fit = replace(fit, predictor=predictors[0], family=family.settled())
            if done:
                break
        return fit

    def under(self, family: Family) -> "Regression":
        return replace(self, family=family).refitted()

    def on(self, rows: Mask | Ints) -> "Regression":
        """Return the fit on some of its rows, at the same estimates."""
        return replace(
            self,
            response=self.response[rows],
            predictor=self.predictor[rows],
            family=self.family.on(rows),
            columns=self.columns[:, rows],
            factors=tuple(codes[rows] for codes in self.factors),
        )
