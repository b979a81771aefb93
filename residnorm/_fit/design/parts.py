"""The rest of the package reads a Design through these functions, which users never see."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import Mask
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.projection import Projection
from residnorm._core.design.two_way import TwoWay
from residnorm._fit.design.public import Design
from residnorm._fit.regressors import Factor, Regressors


def projection_of(design: Design) -> Projection:
    return design._projection


def errors_of(design: Design) -> ErrorModel:
    return design._errors


def regressors_of(design: Design) -> Regressors | None:
    """None for a design that whitens or scales, which hides what its columns were."""
    projection = design._projection
    if design._whitened or not design._errors.is_linear:
        return None
    if design._regressors is None and isinstance(projection, TwoWay):
        rows, columns = np.divmod(np.arange(design.n), projection.shape[1])
        return Regressors.absorbing(Factor("row", rows), Factor("column", columns))
    if design._regressors is None and projection.is_plain:
        return Regressors.constant(design.n)
    return design._regressors


def with_regressors(design: Design, regressors: Regressors) -> Design:
    """The same design and simulations, which now knows its regressors."""
    return Design(design._errors, design._labels, whitened=design._whitened, regressors=regressors)


def row_labels(design: Design) -> pd.Index[Any] | None:
    return design._labels


def on_rows(design: Design, rows: Mask) -> Design:
    """The same model, fitted to some of its rows."""
    labels = None if design._labels is None else design._labels[rows]
    regressors = regressors_of(design)
    return Design(
        design._errors.subset(rows),
        labels,
        whitened=design._whitened,
        regressors=None if regressors is None else regressors.on(rows),
    )


def whitening_notes(design: Design) -> tuple[str, ...]:
    """For a design that came from a weighted fit, and is now given another response."""
    note = (
        "this design is for whitened values, such as a fit's wendog or wresid, "
        "and the result is wrong for raw ones"
    )
    return (note,) if design._whitened else ()
