"""Put rounded values back inside their rounding cells."""

from dataclasses import dataclass

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Ints, binary_scale, largest_magnitude, row_dots
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.grouping import Grouping
from residnorm._core.design.residuals import NOISE
from residnorm._inputs.values import refuse_huge
from residnorm._verdict.rounding.noise import Keys, fingerprints, uniforms

# With fewer degrees of freedom for each of many fitted means, the errors of the fitted normal
# add up, and uniform noise does better.
LEAST_DF_FOR_FITTED = 15


@dataclass(frozen=True)
class FittedNormal:
    """Each value's residual and its variance, in cells, and the df for each fitted mean."""

    residuals: Floats
    variance: Floats
    df: Floats


@dataclass(frozen=True)
class Placed:
    """Rounded values in cells of some `width`. `keys` and `places` choose each one's noise."""

    values: Floats
    width: Floats
    keys: Keys
    places: Ints
    normal: FittedNormal | None


def unround(placed: Placed, seed: int) -> Floats:
    """The values, moved within their cells; uniformly if no normal was fitted."""
    uniform = uniforms(placed.keys, placed.places, seed)
    offsets = uniform - 0.5 if placed.normal is None else _offsets(placed.normal, uniform)
    return np.asarray(placed.values + placed.width * offsets)


def _offsets(normal: FittedNormal, uniform: Floats) -> Floats:
    """Draw each true value less its rounded one. All are in rounding units.

    Uniform noise would leave a staircase that large samples detect, so the draw follows the
    fitted normal distribution, with Sheppard's correction to its variance.
    """
    special, residuals, variance = scipy.special, normal.residuals, normal.variance
    # Past a thousand units, the density is flat within a cell.
    sd = np.sqrt(np.clip(variance - 1 / 12, 1 / 25, 1e6))
    distance = np.minimum(np.abs(residuals), 1e3 * sd)
    far, near = special.log_ndtr((-distance - 0.5) / sd), special.log_ndtr((0.5 - distance) / sd)
    drawn = sd * special.ndtri_exp(near + np.log(uniform + (1 - uniform) * np.exp(far - near)))
    inward = np.clip(drawn + distance, -0.5, 0.5)
    # The tolerance keeps rounding noise in a zero residual from choosing the side.
    fitted = np.where(residuals > 1e-4, -inward, inward)
    trusted = (normal.df >= LEAST_DF_FOR_FITTED) & (variance < 1e6)
    return np.where(trusted, fitted, uniform - 0.5)


def on_design(
    responses: Floats,
    units: Floats,
    keys: Keys,
    errors: ErrorModel | None,
    offset: Floats | float,
    row_scale: Floats | None,
) -> Placed:
    """Responses on one design, one a row, each with its own unit and key."""
    refuse_huge(responses, "The response")
    unit = np.maximum(units, NOISE * largest_magnitude(responses))[:, None]
    steps = responses / unit - responses.min(axis=1, keepdims=True) / unit
    places = np.argsort(np.argsort(responses, axis=1, kind="stable"), axis=1)
    keys = (keys + fingerprints(steps).sum(axis=1))[:, None]
    if errors is None or not errors.is_linear:
        return Placed(responses, unit, keys, places, None)
    projection = errors.projection
    scale = np.ones(1) if row_scale is None else row_scale / row_scale.max()
    residuals = projection.project((responses - offset) / unit * scale)
    # Rounding adds scale² / 12 to the variance of each whitened value.
    total = row_dots(residuals, residuals)[:, None] / projection.df_resid
    variance = (total - np.mean(scale**2) / 12) / scale**2 + 1 / 12
    rank = projection.n_rows - projection.df_resid
    df = np.array(np.inf if rank <= 1 else projection.df_resid / rank)
    return Placed(responses, unit, keys, places, FittedNormal(residuals / scale, variance, df))


def in_groups(
    x: Floats, grouping: Grouping, least: Floats, unit: float, widths: Floats, equal_var: bool
) -> Placed:
    """Small groups whose minima are `least`. `widths` is each value's cell, in units."""
    magnitude = largest_magnitude(x)
    step, scale = max(unit, NOISE * float(magnitude)), binary_scale(magnitude)
    steps = (x / scale - grouping.to_rows(least) / scale) * (scale / step)
    residuals, df = grouping.remove(steps), grouping.sizes - 1.0
    variance = grouping.sums(residuals**2) / df
    if equal_var:
        variance[:] = variance @ df / df.sum()
    normal = FittedNormal(
        residuals / widths, grouping.to_rows(variance) / widths**2, grouping.to_rows(df)
    )

    # Rows take their noise in an order that the data fix, so that row order does not matter.
    prints, group_prints = fingerprints(steps), np.zeros(len(df), np.uint64)
    np.add.at(group_prints, grouping.codes, prints)
    places = np.argsort(np.lexsort((steps, grouping.codes, group_prints[grouping.codes])))
    return Placed(x, step * widths, prints.sum(keepdims=True), places, normal)
