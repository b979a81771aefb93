"""Find the grid that data were rounded to, and put values back inside their rounding cells."""

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from residnorm._base.arrays import Floats, Ints, Mask, binary_scale, largest_magnitude, row_dots
from residnorm._base.streams import Purpose, stream
from residnorm._design.projection import Projection
from residnorm._design.residuals import NOISE
from residnorm._inputs.values import refuse_huge

Keys = NDArray[np.uint64]

#: The grid is judged from this many of the smallest distinct values.
GRID_EVIDENCE = 1000
_FINEST_DIVISION = 20
# Any shares of three neighbouring cells fit some rounded normal, so undoing it would pass anything.
_LEAST_DISTINCT = 4
# With fewer degrees of freedom for each of many fitted means, the errors of the fitted normal
# add up, and uniform noise does better.
LEAST_DF_FOR_FITTED = 15


def _sorted_with_repeats(columns: Floats) -> tuple[Floats, Mask]:
    ordered = np.sort(np.where(np.isinf(columns), np.nan, columns), axis=1)
    repeats = np.zeros(ordered.shape, np.bool_)
    repeats[:, 1:] = ordered[:, 1:] == ordered[:, :-1]
    return ordered, repeats


def grid_evidence(columns: Floats) -> Floats:
    """All that `find_units` looks at: each row's smallest distinct values, at most twice each."""
    ordered, repeats = _sorted_with_repeats(columns)
    ordered[:, 1:][repeats[:, 1:] & repeats[:, :-1]] = np.nan
    ordered[np.cumsum(~repeats, axis=1) > GRID_EVIDENCE] = np.nan
    return np.sort(ordered, axis=1)[:, : 2 * GRID_EVIDENCE]


def find_units(columns: Floats) -> Floats:
    """The grid step of each row of values, or NaN. Data with no repeated value have none."""
    units = np.full(len(columns), np.nan)
    if columns.shape[1] > 10 * GRID_EVIDENCE:
        # Most data have no repeat among their smallest values, which needs no full sort to see.
        lowest = np.partition(columns, GRID_EVIDENCE, axis=1)[:, : GRID_EVIDENCE + 1]
        if np.isfinite(lowest).all() and not _sorted_with_repeats(lowest)[1].any():
            return units
    ordered, repeats = _sorted_with_repeats(grid_evidence(columns))
    ordered[repeats] = np.nan
    rows = repeats.any(axis=1) & (np.count_nonzero(~np.isnan(ordered), axis=1) >= _LEAST_DISTINCT)
    units[rows] = _common_step(np.sort(ordered[rows], axis=1))
    return units


def _common_step(distinct: Floats) -> Floats:
    magnitude = largest_magnitude(np.nan_to_num(distinct))
    scale = binary_scale(magnitude)
    gaps = np.nan_to_num(np.diff(distinct / scale[:, None], axis=1))
    gaps[gaps <= 2 * NOISE] = 0
    least = gaps.min(axis=1, where=gaps > 0, initial=np.inf)
    # A loose fit admits decimals stored as float32, but needs more gaps as evidence.
    tolerance = np.where(np.count_nonzero(gaps, axis=1) > 4, 5e-3, 1e-5)
    step = np.full(len(gaps), np.nan)
    for division in range(1, _FINEST_DIVISION + 1):
        rows = np.flatnonzero(np.isnan(step) & np.isfinite(least))
        multiples = gaps[rows] * (division / least[rows, None])
        whole = np.rint(multiples)
        # The error of the smallest gap grows with the multiple, so long gaps prove nothing.
        fits = (np.abs(multiples - whole) <= tolerance[rows, None] * np.maximum(whole / 10, 1)).all(
            axis=1
        )
        rows, short = rows[fits], whole[fits] <= 10 * division
        step[rows] = (gaps[rows] * short).sum(axis=1) / (whole[fits] * short).sum(axis=1)
    return np.asarray(step * scale)


def units_for(columns: Floats, resolution: float | str | None) -> Floats:
    """The unit that the user gave, or else the grid of each row of values."""
    return (
        np.full(len(columns), resolution) if isinstance(resolution, float) else find_units(columns)
    )


def uniforms(keys: Keys, places: Ints, seed: int) -> Floats:
    """A uniform value for each (key, place), whatever else is in the same call."""
    salt = stream(seed, Purpose.ROUNDING).integers(2**64, dtype=np.uint64)
    counters = scramble(keys ^ salt) + places.astype(np.uint64)
    return ((scramble(counters) >> np.uint64(12)) + 0.5) / 2.0**52


def scramble(keys: Keys) -> Keys:
    mixed: Keys = pd.util.hash_array(keys.ravel()).reshape(keys.shape)
    return mixed


def fingerprints(steps: Floats) -> Keys:
    """Keys from the number of grid steps above the minimum, which no change of units alters."""
    return scramble(np.rint(np.minimum(steps, 2.0**30)).astype(np.uint64))


def offsets_within_cells(
    residuals: Floats, variance: Floats, df: Floats, uniform: Floats
) -> Floats:
    """Draw each true value less its rounded one. All are in rounding units.

    Uniform noise would leave a staircase that large samples detect, so the draw follows the
    fitted normal distribution, with Sheppard's correction to its variance.
    """
    special = scipy.special
    # Past a thousand units, the density is flat within a cell.
    sd = np.sqrt(np.clip(variance - 1 / 12, 1 / 25, 1e6))
    distance = np.minimum(np.abs(residuals), 1e3 * sd)
    far, near = special.log_ndtr((-distance - 0.5) / sd), special.log_ndtr((0.5 - distance) / sd)
    drawn = sd * special.ndtri_exp(near + np.log(uniform + (1 - uniform) * np.exp(far - near)))
    inward = np.clip(drawn + distance, -0.5, 0.5)
    # The tolerance keeps rounding noise in a zero residual from choosing the side.
    fitted = np.where(residuals > 1e-4, -inward, inward)
    return np.where((df >= LEAST_DF_FOR_FITTED) & (variance < 1e6), fitted, uniform - 0.5)


def unround(
    responses: Floats,
    units: Floats,
    projection: Projection | None,
    keys: Keys,
    seed: int,
    offset: Floats | float = 0.0,
    row_scale: Floats | None = None,
) -> Floats:
    """Responses moved within their rounding cells; uniformly if there is no projection.

    The noise depends on the data, the key and the seed, and not on the order of the rows.
    """
    refuse_huge(responses, "The response")
    unit = np.maximum(units, NOISE * largest_magnitude(responses))[:, None]
    steps = responses / unit - responses.min(axis=1, keepdims=True) / unit
    places = np.argsort(np.argsort(responses, axis=1, kind="stable"), axis=1)
    uniform = uniforms((keys + fingerprints(steps).sum(axis=1))[:, None], places, seed)
    if projection is None or not projection.is_linear:
        return np.asarray(responses + unit * (uniform - 0.5))
    scale = np.ones(1) if row_scale is None else row_scale / row_scale.max()
    residuals = projection.project((responses - offset) / unit * scale)
    # Rounding adds scale² / 12 to the variance of each whitened value.
    total = row_dots(residuals, residuals)[:, None] / projection.df_resid
    variance = (total - np.mean(scale**2) / 12) / scale**2 + 1 / 12
    rank = projection.n_rows - projection.df_resid
    df = np.array(np.inf if rank <= 1 else projection.df_resid / rank)
    return np.asarray(
        responses + unit * offsets_within_cells(residuals / scale, variance, df, uniform)
    )
