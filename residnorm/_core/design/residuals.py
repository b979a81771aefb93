"""This module finds the residuals of real data, clear of overflow and of rounding noise."""

from dataclasses import dataclass

import numpy as np

from residnorm._base.arrays import EPS, Floats, Mask, binary_scale, largest_magnitude, row_dots
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.projection import Projection

# In units of eps times the numbers that cancel: the error of one residual, and the spread
# below which nothing but such error is left.
NOISE = 8 * EPS
FLAT = 32 * EPS


@dataclass(frozen=True)
class Residuals:
    """These are the tested residuals of a batch, each row divided by its `scale`."""

    values: Floats
    scale: Floats
    spread: Floats
    noise: Floats
    flat: Mask


def residuals_of(responses: Floats, errors: ErrorModel) -> Residuals:
    """For finite responses, one a row."""
    largest, is_plain = largest_magnitude(responses), errors.is_plain
    scale = binary_scale(largest)
    scaled = responses / scale[:, None]
    magnitude = largest / scale if is_plain else errors.fitted_magnitude(scaled)
    # The second pass removes what rounding in long sums left of the fit.
    values = errors.projection.keep_tested(errors.residuals(errors.projection.project(scaled)))
    centred = values if is_plain else values - values.mean(axis=1, keepdims=True)
    spread = np.sqrt(row_dots(centred, centred) / values.shape[1])
    scale = scale if errors.is_linear else np.ones_like(scale)
    return Residuals(values, scale, spread, NOISE * magnitude, spread <= FLAT * magnitude)


def flat_reason(projection: Projection) -> str:
    if projection.is_plain:
        return "the values are constant, up to rounding error"
    return "the fit is perfect, so the residuals are constant up to rounding error"
