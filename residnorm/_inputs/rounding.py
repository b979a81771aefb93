"""Put rounded values back inside their rounding cells."""

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from residnorm._base.arrays import Floats, Ints, largest_magnitude, row_dots
from residnorm._base.streams import Purpose, stream
from residnorm._design.error_model import ErrorModel
from residnorm._design.residuals import NOISE
from residnorm._inputs.values import refuse_huge

Keys = NDArray[np.uint64]

# With fewer degrees of freedom for each of many fitted means, the errors of the fitted normal
# add up, and uniform noise does better.
LEAST_DF_FOR_FITTED = 15


def uniforms(keys: Keys, places: Ints, seed: int) -> Floats:
    """A uniform value for each (key, place), whatever else is in the same call."""
    salt = stream(seed, Purpose.ROUNDING).integers(2**64, dtype=np.uint64)
    counters = scramble(keys ^ salt) + places.astype(np.uint64)
    return ((scramble(counters) >> np.uint64(12)) + 0.5) / 2.0**52


def scramble(keys: Keys) -> Keys:
    mixed: Keys = pd.util.hash_array(keys.ravel()).reshape(keys.shape)
    return mixed


def group_keys(labels: pd.DataFrame) -> Keys:
    """A key for each group, so that groups with equal values get independent noise."""
    if not labels.shape[1]:
        return np.zeros(len(labels), np.uint64)
    hashes = pd.util.hash_pandas_object(labels.astype(object).map(_canonical), index=False)
    return np.asarray(hashes, np.uint64)


def _canonical(label: object) -> str:
    """The same text for a label whatever its dtype, which can differ between parts of a frame."""
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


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
    errors: ErrorModel | None,
    keys: Keys,
    seed: int,
    offset: Floats | float = 0.0,
    row_scale: Floats | None = None,
) -> Floats:
    """Responses moved within their rounding cells; uniformly if there is no model.

    The noise depends on the data, the key and the seed, and not on the order of the rows.
    """
    refuse_huge(responses, "The response")
    unit = np.maximum(units, NOISE * largest_magnitude(responses))[:, None]
    steps = responses / unit - responses.min(axis=1, keepdims=True) / unit
    places = np.argsort(np.argsort(responses, axis=1, kind="stable"), axis=1)
    uniform = uniforms((keys + fingerprints(steps).sum(axis=1))[:, None], places, seed)
    if errors is None or not errors.is_linear:
        return np.asarray(responses + unit * (uniform - 0.5))
    projection = errors.projection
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
