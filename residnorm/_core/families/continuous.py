"""The normal, gamma and inverse Gaussian families are those of a continuous response."""

from dataclasses import dataclass

import numpy as np
import scipy

from residnorm._base.arrays import Floats
from residnorm._core.families.family import TINY, Family

# Nearer to one than this, a probability has lost half of its digits.
FAR = 1e-7
#: A smaller probability is about to underflow, and is found from its logarithm.
UNDERFLOWING = 1e-290


def normal_deviate(log_below: Floats, log_above: Floats) -> Floats:
    """From whichever tail is the smaller."""
    size = -scipy.special.ndtri_exp(np.minimum(log_below, log_above))
    return np.asarray(np.where(log_below < log_above, -size, size))


@dataclass(frozen=True, kw_only=True, eq=False)
class Normal(Family):
    """In the normal family, the variance does not depend on the mean."""

    name = "normal"
    limits = (-1 / TINY, 1 / TINY)

    def unit_variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def unit_deviance(self, response: Floats, mean: Floats) -> Floats:
        return (response - mean) ** 2

    def draw(self, rng: np.random.Generator, mean: Floats) -> Floats:
        return mean + np.sqrt(self.variance(mean)) * rng.standard_normal(mean.shape)

    def quantile_residuals(self, response: Floats, mean: Floats, uniforms: Floats) -> Floats:
        return (response - mean) / np.sqrt(self.variance(mean))


@dataclass(frozen=True, kw_only=True, eq=False)
class Gamma(Family):
    """In the gamma family, the variance grows with the square of the mean."""

    name = "gamma"

    @property
    def _shape(self) -> Floats:
        return self.weights / (self.scale * self.spread)

    def unit_variance(self, mean: Floats) -> Floats:
        return mean * mean

    def unit_deviance(self, response: Floats, mean: Floats) -> Floats:
        return 2 * (response / mean - 1 - np.log(response / mean))

    def draw(self, rng: np.random.Generator, mean: Floats) -> Floats:
        return mean * np.maximum(rng.standard_gamma(self._shape, mean.shape) / self._shape, TINY)

    def quantile_residuals(self, response: Floats, mean: Floats, uniforms: Floats) -> Floats:
        shape, x = np.broadcast_arrays(self._shape, self._shape * response / mean)
        below = scipy.special.gammainc(shape, x)
        residuals: Floats = scipy.special.ndtri(below)
        if (far := (below < FAR) | (below > 1 - FAR)).any():
            shape, x, below = shape[far], x[far], below[far]
            above = scipy.special.gammaincc(shape, x)
            # Where a tail underflows, the first term of its continued fraction is all of it.
            log_density = shape * np.log(x) - x - scipy.special.gammaln(shape)
            with np.errstate(divide="ignore", invalid="ignore"):
                leads = shape * (1 - x / (shape + 1)), x + 1 - shape
                tails = [
                    np.where(tail > UNDERFLOWING, np.log(tail), log_density - np.log(lead))
                    for tail, lead in zip((below, above), leads, strict=True)
                ]
            residuals[far] = normal_deviate(*tails)
        return residuals


@dataclass(frozen=True, kw_only=True, eq=False)
class InverseGaussian(Family):
    """In the inverse Gaussian family, the variance grows with the cube of the mean."""

    name = "inverse Gaussian"

    def unit_variance(self, mean: Floats) -> Floats:
        return mean * mean * mean

    def unit_deviance(self, response: Floats, mean: Floats) -> Floats:
        return (response / mean - 1) ** 2 / response

    def draw(self, rng: np.random.Generator, mean: Floats) -> Floats:
        shape = self.weights / (self.scale * self.spread * mean)
        return mean * np.maximum(rng.wald(1.0, shape), TINY)

    def quantile_residuals(self, response: Floats, mean: Floats, uniforms: Floats) -> Floats:
        """F = Φ(a) + exp(2λ/μ) Φ(-b). Both terms hold exp(-a²/2), which is taken out."""
        root = np.sqrt(self.weights / (self.scale * self.spread * response))
        a, b = root * (response / mean - 1), root * (response / mean + 1)
        first, second = (scipy.special.erfcx(x / np.sqrt(2)) for x in (np.abs(a), b))
        factor = np.maximum(first - np.copysign(second, a), 1e-15 * first)
        log_tail = np.log(factor / 2) - a * a / 2
        return np.asarray(-np.copysign(1, a) * scipy.special.ndtri_exp(log_tail))
