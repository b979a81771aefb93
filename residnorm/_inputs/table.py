"""A two-way table, given wide or long."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.errors import InputError, counted
from residnorm._design.linear import absorbing
from residnorm._design.projection import Projection
from residnorm._design.two_way import TwoWay
from residnorm._inputs.design import Design
from residnorm._inputs.frames import column_or_values, one_column, read_columns
from residnorm._inputs.labels import factor_codes
from residnorm._inputs.observations import Observations
from residnorm._inputs.values import omit_missing, read_sample


def from_table(
    frame: pd.DataFrame, value: Hashable | None, row: Any, column: Any, nan_policy: str
) -> Observations:
    given = [argument is not None for argument in (value, row, column)]
    if not any(given):
        values = read_columns(frame, frame.columns).values.T.ravel()
        rows, columns = np.divmod(np.arange(frame.size), frame.shape[1])
        parts = [frame.index.to_flat_index()[rows], frame.columns.to_flat_index()[columns]]
        labels: pd.Index[Any] = pd.MultiIndex.from_arrays(parts)
    elif all(given):
        values, labels, _ = read_sample(one_column(frame, value), "value")
        rows = factor_codes(column_or_values(frame, row, "row"), "row")
        columns = factor_codes(column_or_values(frame, column, "column"), "column")
    else:
        raise InputError(
            "Give value, row and column together, or none of them if the frame is the table."
        )

    missing = np.isnan(values) | (rows < 0) | (columns < 0)
    notes = omit_missing(missing.sum(), "The two-way table", nan_policy)
    kept = np.flatnonzero(~missing)
    (row_levels, rows), (column_levels, columns) = (
        np.unique(codes[kept], return_inverse=True) for codes in (rows, columns)
    )
    shape = len(row_levels), len(column_levels)
    cells = rows * shape[1] + columns
    filled, size = len(np.unique(cells)), shape[0] * shape[1]
    projection: Projection
    if 0 < filled == size == len(kept):
        projection = TwoWay(*shape, cells)
    else:
        projection = absorbing(np.empty((len(kept), 0)), [rows, columns])
        notes += (
            f"The table has {counted(size - filled, 'empty cell')} and "
            f"{counted(len(kept) - filled, 'repeated observation')}, so it was fitted as a "
            "general additive design.",
        )
    return Observations(
        response=values[kept],
        design=Design(projection, labels[kept]),
        labels=labels[kept],
        subject=f"The {shape[0]} × {shape[1]} table" + ("" if value is None else f" of {value!r}"),
        notes=notes,
    )
