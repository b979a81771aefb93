"""These random numbers depend on the data and the seed, and not on the order of the rows."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from residnorm._base.arrays import Floats, Ints
from residnorm._base.streams import Purpose, stream

Keys = NDArray[np.uint64]


def uniforms(keys: Keys, places: Ints, seed: int) -> Floats:
    """A uniform value for each (key, place), whatever else is in the same call."""
    salt = stream(seed, Purpose.ROUNDING).integers(2**64, dtype=np.uint64)
    counters = _scramble(keys ^ salt) + places.astype(np.uint64)
    return ((_scramble(counters) >> np.uint64(12)) + 0.5) / 2.0**52


def _scramble(keys: Keys) -> Keys:
    mixed: Keys = pd.util.hash_array(keys.ravel()).reshape(keys.shape)
    return mixed


def noise_keys(labels: pd.DataFrame) -> Keys:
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
    return _scramble(np.rint(np.minimum(steps, 2.0**30)).astype(np.uint64))
