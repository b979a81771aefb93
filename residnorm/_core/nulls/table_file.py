"""The layout of the shipped null tables.

For each test the file holds `sizes`, and for each size the quantiles at the normal scores
SCORES, as a float64 `median` plus float32 `offsets`. The verdict's entry is the log of the
smallest component p-value.
"""

import functools
import io
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from residnorm._base.arrays import Floats, Ints

SCORES = np.linspace(-3.5, 3.5, 101)
MIDDLE = len(SCORES) // 2
VERDICT_KEY = "verdict"
FILE_NAME = "tables.npz"


class Table(NamedTuple):
    sizes: Ints
    quantiles: Floats
    draws: Ints


def save(path: Path, tables: Mapping[str, Table]) -> None:
    arrays: dict[str, Any] = {}
    for name, (sizes, quantiles, draws) in tables.items():
        median = quantiles[:, [MIDDLE]]
        arrays[f"{name}.sizes"], arrays[f"{name}.draws"] = sizes, draws
        arrays[f"{name}.median"] = median
        arrays[f"{name}.offsets"] = (quantiles - median).astype(np.float32)
    np.savez(path, **arrays)


@functools.cache
def _archive() -> Any:
    content = resources.files("residnorm._core.nulls").joinpath(FILE_NAME).read_bytes()
    return np.load(io.BytesIO(content), allow_pickle=False)


@functools.cache
def load(name: str) -> Table:
    arrays = _archive()
    quantiles = arrays[f"{name}.median"] + arrays[f"{name}.offsets"]
    return Table(arrays[f"{name}.sizes"], quantiles, arrays[f"{name}.draws"])
