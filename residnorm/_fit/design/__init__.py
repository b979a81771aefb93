"""A design says how observations become residuals, which fixes every null distribution."""

from residnorm._fit.design.argument import DesignLike, design_for_size, read_design
from residnorm._fit.design.parts import (
    errors_of,
    on_rows,
    projection_of,
    regressors_of,
    row_labels,
    whitening_notes,
    with_regressors,
)
from residnorm._fit.design.public import Design

__all__ = [
    "Design",
    "DesignLike",
    "design_for_size",
    "errors_of",
    "on_rows",
    "projection_of",
    "read_design",
    "regressors_of",
    "row_labels",
    "whitening_notes",
    "with_regressors",
]
