"""A call's `design` argument is read here, be it a Design or a matrix of regressors."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from residnorm._base.arrays import Ints, Mask
from residnorm._base.errors import InputError
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.linear import Linear
from residnorm._fit.design.matrices import finite, named_regressors
from residnorm._fit.design.parts import errors_of
from residnorm._fit.design.public import Design, order_for
from residnorm._fit.regressors import Regressors
from residnorm._inputs.accepted import Matrix
from residnorm._inputs.labels import alignment, labels_of
from residnorm._inputs.values import read_matrix

#: A design, or its regressors.
DesignLike: TypeAlias = Design | Matrix


def read_design(
    design: Any, labels: pd.Index[Any] | None, length: int, what: str
) -> tuple[Design, Ints, Mask]:
    """A `design` argument for data of this length.

    Returns the design, the position in the data of each of its rows, and the mask of the
    rows that were dropped for missing regressors.
    """
    positions = np.arange(length)
    if isinstance(design, Design):
        return design, positions[order_for(design, labels, length, what)], np.zeros(length, bool)
    exog, names = named_regressors(design, read_matrix(design, "design"), "design")
    own = labels_of(design)
    target = pd.RangeIndex(length) if labels is None else labels
    order = alignment(None if labels is None else own, len(exog), target, "design", what)
    exog = exog[order]
    missing = np.asarray(np.isnan(exog).any(axis=1))
    exog = finite(exog[~missing] if missing.any() else exog, "design")
    kept = None if own is None else own[order][~missing]
    regressors = Regressors(exog, names)
    return Design(Linear(exog), kept, regressors=regressors), positions[~missing], missing


def design_for_size(n: Any, design: Any) -> ErrorModel:
    """For calls that take either a sample size or a design."""
    if (n is None) == (design is None):
        given = "neither" if n is None else "both"
        raise InputError(f"Give either n, for a plain sample, or design; got {given}.")
    if design is None:
        return errors_of(Design.sample(n))
    if isinstance(design, Design):
        return errors_of(design)
    exog, _ = named_regressors(design, finite(read_matrix(design, "design"), "design"), "design")
    return ErrorModel(Linear(exog))
