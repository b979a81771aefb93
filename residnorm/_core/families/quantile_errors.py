"""Quantile residuals (Dunn and Smyth 1996) are judged against responses drawn from the fit."""

import math
import zlib
from dataclasses import replace
from typing import NoReturn

import numpy as np

from residnorm._base.arrays import Floats, Ints, Mask, lazy
from residnorm._base.errors import InputError
from residnorm._base.streams import Purpose, stream
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.fitted_variances import fit_log_spread
from residnorm._core.design.moments import B2Moments, simulated_moments
from residnorm._core.design.projection import Projection
from residnorm._core.design.sample import PlainSample
from residnorm._core.families.discrete import Discrete
from residnorm._core.families.regression import Regression

# From this many rows, the calibration study finds that the tables keep their level.
_TABLES_FROM = 2000
# For the moments of b2: enough draws for their standard deviation to be right to a few percent.
_MOMENT_DRAWS, _MOMENT_VALUES = 2000, 200_000
# Degrees of freedom that make a t distribution normal.
_KNOWN_EXACTLY = 1e12
# Of a refitted draw, by the number of parameters that it estimates beside the mean and scale.
_COSTS = (12, 40, 120)


def jump_positions(regression: Regression, seed: int, tie_breaks: Ints) -> Floats:
    """A uniform for each row, which it keeps in any order of the rows.

    The data pick the stream: one set of uniforms for every data set would bias the level.
    """
    response = regression.response
    if not isinstance(regression.family, Discrete):
        return np.full(1, 0.5)
    keys = tie_breaks, regression.family.weights, regression.predictor.astype(np.float32), response
    order, uniforms = np.lexsort(keys), np.empty(len(response))
    digest = zlib.crc32(response[order].tobytes() + np.float16(keys[2].std(dtype=float)).tobytes())
    uniforms[order] = _inside(stream(seed, Purpose.JUMPS, digest), len(response))
    return uniforms


def _inside(rng: np.random.Generator, shape: int | tuple[int, ...]) -> Floats:
    return np.maximum(rng.random(shape), 1e-17)


class QuantileErrors(ErrorModel):
    """This is the null of quantile residuals, whose responses are drawn from the fit.

    Each draw is refitted. With `spread_terms`, a log-linear spread is taken out of it too.
    """

    is_linear = False

    def __init__(self, regression: Regression, spread_terms: Projection | None = None) -> None:
        super().__init__(regression.projection)
        self.regression, self._spread_terms = regression, spread_terms
        self.cost = _COSTS[len(regression.family.free - {"scale"})]

    def observed(self, uniforms: Floats) -> Floats:
        """The tested residuals of the fit's own response."""
        fit = self.regression
        return np.asarray(
            self._tested(
                fit.family.quantile_residuals(fit.response[None], fit.mean[None], uniforms)
            )[0]
        )

    def _tested(self, residuals: Floats) -> Floats:
        residuals = self.projection.keep_tested(residuals)
        if self._spread_terms is None:
            return residuals
        return residuals * np.exp(-fit_log_spread(np.abs(residuals), self._spread_terms, 3))

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        responses = self.regression.draw(rng, size)
        means, family = self.regression.fitted_to(responses)
        uniforms = np.empty(responses.shape)
        uniforms[:, self.regression.order] = _inside(rng, responses.shape)
        return self._tested(family.quantile_residuals(responses, means, uniforms))

    @property
    def is_large(self) -> bool:
        """Whether the residuals pass for a plain sample.

        The fit biases a statistic of shape by the order of rank / n, against a standard
        deviation of 1 / √n. Estimating by likelihood can only lower its variance (Pierce 1982).
        """
        n, terms = self.projection.n, self._spread_terms
        rank = n - self.projection.df_resid + (0 if terms is None else 4 * (n - terms.df_resid))
        return n >= _TABLES_FROM and rank <= math.sqrt(n) / 2

    def mean_b2(self) -> float:
        n = self.projection.n
        return 3 * (n - 1) / (n + 1) if self.is_large else math.nan

    def b2_moments(self, order: int = 3) -> B2Moments:
        if order == 4:
            raise InputError("The fourth moment of b2 is not known for quantile residuals.")
        return self._moments

    @lazy
    def _moments(self) -> B2Moments:
        n = self.projection.n
        if self.is_large:
            plain = PlainSample(n).b2_moments()
            return replace(plain, exact=False, error_bound=math.nan)
        draws = min(max(_MOMENT_VALUES // n, 200), _MOMENT_DRAWS)
        return simulated_moments([self.draw(stream(0, Purpose.JUMPS), draws)])

    def variance_estimates(self, residuals: Floats) -> tuple[Floats, Floats]:
        family = self.regression.family
        if isinstance(family, Discrete) or "scale" not in family.free:
            return np.array(1.0), np.array(_KNOWN_EXACTLY)
        return super().variance_estimates(residuals)

    def residuals(self, observations: Floats) -> Floats:
        self._refuse_reuse()

    def subset(self, rows: Mask) -> ErrorModel:
        self._refuse_reuse()

    def _refuse_reuse(self) -> NoReturn:
        raise InputError(
            f"This design belongs to one {self.regression.family.name} fit, whose estimates set "
            "the null of its quantile residuals. Fit the model to the other response, and "
            "diagnose that fit."
        )
