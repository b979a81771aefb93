"""The shipped null tables are read here. `benchmarks/make_tables.py` writes them.

For each test the file holds `sizes`, and for each size the quantiles at the normal scores
BODY_SCORES, as a float64 `median` plus float32 `offsets`. A side on which the test rejects goes
on to FAR_SCORES, in `upper` or `lower`. Those hold the steps from each quantile to the next,
which keep their digits as a bounded statistic nears its bound, and NaN where a row was not
extended. The verdict's entry is the log of the smallest component p-value.
"""

import functools
import io
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from residnorm._base.arrays import Floats, Ints

# Out to a probability of 2.3e-4; and from there to 1.9e-8.
BODY_SCORES, FAR_SCORES = np.linspace(-3.5, 3.5, 101), np.linspace(3.7, 5.5, 13)
SCORES = np.concatenate([-FAR_SCORES[::-1], BODY_SCORES, FAR_SCORES])
VERDICT_KEY = "verdict"
FILE_NAME = "tables.npz"


class Table(NamedTuple):
    """A table has a row of `quantiles` at SCORES for each size, and the `draws` behind its body."""

    sizes: Ints
    quantiles: Floats
    draws: Ints


def side_key(name: str, sign: int) -> str:
    return f"{name}.{'upper' if sign > 0 else 'lower'}"


@functools.cache
def _archive() -> Any:
    content = resources.files("residnorm._core.nulls").joinpath(FILE_NAME).read_bytes()
    return np.load(io.BytesIO(content), allow_pickle=False)


@functools.cache
def load(name: str) -> Table:
    arrays = _archive()
    body = arrays[f"{name}.median"] + arrays[f"{name}.offsets"]

    def outwards(sign: int) -> Floats:
        if (key := side_key(name, sign)) in arrays.files:
            return np.asarray(np.cumsum(arrays[key], axis=1, dtype=np.float64))
        return np.full((len(body), len(FAR_SCORES)), np.nan)

    quantiles = np.hstack([body[:, :1] - outwards(-1)[:, ::-1], body, body[:, -1:] + outwards(1)])
    return Table(arrays[f"{name}.sizes"], quantiles, arrays[f"{name}.draws"])
