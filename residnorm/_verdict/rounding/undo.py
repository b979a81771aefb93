"""Rounded values are put back here, at random places inside their rounding cells."""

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
# Each sweep of `unround_together` leaves about half of the last one's error in the variance.
_SWEEPS = 12


@dataclass(frozen=True)
class FittedNormal:
    """This has each value's residual and variance, in cells, and the df for each fitted mean."""

    residuals: Floats
    variance: Floats
    df: Floats


@dataclass(frozen=True)
class Placed:
    """These values lie in cells of some `width`. `keys` and `places` choose their noise."""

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
    variance = normal.variance
    # Past a thousand units, the density is flat within a cell.
    sd = np.sqrt(np.clip(variance - 1 / 12, 1 / 25, 1e6))
    fitted = _within_cell(normal.residuals, sd, 0.5, uniform)
    trusted = (normal.df >= LEAST_DF_FOR_FITTED) & (variance < 1e6)
    return np.where(trusted, fitted, uniform - 0.5)


def _within_cell(residuals: Floats, sd: Floats, half: Floats | float, uniform: Floats) -> Floats:
    """A normal error, given that it lies within `half` of a residual; less that residual."""
    special, distance = scipy.special, np.minimum(np.abs(residuals), 1e3 * sd)
    far, near = special.log_ndtr((-distance - half) / sd), special.log_ndtr((half - distance) / sd)
    drawn = sd * special.ndtri_exp(near + np.log(uniform + (1 - uniform) * np.exp(far - near)))
    inward = np.clip(drawn + distance, -half, half)
    # The tolerance keeps rounding noise in a zero residual from choosing the side.
    return np.asarray(np.where(residuals > 1e-4, -inward, inward))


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


def unround_together(placed: Placed, grouping: Grouping, seed: int) -> Floats:
    """Small groups on a coarse gauge, drawn from a normal model that is fitted to them all.

    A group that spans a cell or two shows neither its mean nor its spread. So the groups share
    a variance, and their means a distribution. These and the true values are drawn in turn.
    """
    special, sizes = scipy.special, grouping.sizes
    cell = float(placed.width.min())
    recorded, half = (placed.values - placed.values.min()) / cell, placed.width / cell / 2
    scale = grouping.sums(2 * half) / sizes
    # Groups that look alike take their noise in the order of their means, not of their labels.
    ranks = grouping.sums(placed.places * 1.0)
    keys = np.round(grouping.sums(recorded), 3)[grouping.codes]
    places = np.argsort(np.lexsort((placed.places, ranks[grouping.codes], keys)))

    def noise(step: int) -> Floats:
        return uniforms(placed.keys, places + step * len(places), seed)

    values = recorded + half * (2 * noise(0) - 1)
    for step in range(1, 2 * _SWEEPS, 2):
        means = grouping.sums(values) / sizes
        squares = grouping.sums((values - grouping.to_rows(means)) ** 2) / scale**2
        variance = squares.sum() / (sizes - 1).sum() * scale**2
        between = max(float(means.var(ddof=len(means) > 1) - np.mean(variance / sizes)), 0.0)
        kept = between / (between + variance / sizes)
        errors = grouping.sums(special.ndtri(noise(step))) / sizes * np.sqrt(kept * variance)
        centre = grouping.to_rows(means.mean() + kept * (means - means.mean()) + errors)
        sd = grouping.to_rows(np.sqrt(variance))
        values = recorded + _within_cell(recorded - centre, sd, half, noise(step + 1))
    return np.asarray(placed.values + (values - recorded) * cell)
