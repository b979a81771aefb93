"""These functions serve any adapter, whichever library made the fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats, Ints, binary_scale, largest_magnitude
from residnorm._base.errors import UnsupportedModelError
from residnorm._core.design.projection import Projection
from residnorm._fit.observations import Observations


def ancestors(instance: object, library: str) -> list[str]:
    """The names of its classes that are the library's, found without importing that."""
    classes = type(instance).__mro__
    return [cls.__name__ for cls in classes if cls.__module__.partition(".")[0] == library]


def refusal(name: str, reason: str) -> UnsupportedModelError:
    return UnsupportedModelError(f"Cannot test this {name} fit: {reason}.")


def beside_least_squares(
    projection: Projection, whitened: Floats, own: Any
) -> tuple[Floats, Floats]:
    """The least-squares residuals, and how a fit's own differ, with the response scaled to one."""
    scale = binary_scale(largest_magnitude(whitened))
    expected = projection.project(whitened[None] / scale)[0]
    return expected, np.asarray(own, np.float64).reshape(-1) / scale - expected


def reproduces(observations: Observations, own: Any, tolerance: float, noise: float) -> bool:
    """Whether a fit's whitened residuals are those of least squares on these observations.

    They may differ by `tolerance` of the residuals' size, and `noise` of the response's.
    """
    expected, difference = beside_least_squares(
        observations.projection, observations.whitened(), own
    )
    return bool(_size(difference) <= tolerance * _size(expected) + noise)


def _size(values: Floats) -> float:
    return float(np.sqrt(values @ values / len(values)))


def on_all_rows(kept: pd.DataFrame, positions: Ints, index: "pd.Index[Any]") -> pd.DataFrame:
    """The frame that a fit was given, from the rows that it kept. The others are missing."""
    if len(kept) < len(index):
        kept = kept.set_axis(pd.Index(positions)).reindex(range(len(index)))
    return kept.set_axis(index)


def by_name(values: Any, own_names: Sequence[Any], names: Sequence[Any]) -> Floats:
    """A value for each regressor; NaN for one that the fit dropped as collinear."""
    known = dict(zip(own_names, np.ravel(values), strict=True))
    return np.array([known.get(name, np.nan) for name in names], np.float64)
