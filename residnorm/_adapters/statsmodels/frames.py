"""statsmodels keeps the user's frame itself, and not a copy. This finds the fit's rows in it.

The frame may have been sorted in place since the fit, and then its positions mean nothing.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters.formulas import text
from residnorm._adapters.formulas.formula import evaluate
from residnorm._adapters.statsmodels import common
from residnorm._base.arrays import Floats, Ints
from residnorm._base.errors import ResidnormError

REORDERED = (
    "its frame has lost rows or been reordered since the fit, and its labels no longer find them"
)
# One would do, but for rows that moved among its ties.
_COLUMNS_COMPARED = 3


def frame_of(model: Any, positions: Ints, n_given: int) -> tuple[pd.DataFrame, Ints] | None:
    """The frame, and the positions of the model's rows in it; None if they cannot be found.

    `positions` are those that they had among the `n_given` rows that the model counts.
    """
    frame, labels = model.data.frame, common.row_labels(model, len(positions))
    if len(frame) != n_given or not frame.index[positions].equals(labels):
        found = frame.index.get_indexer_for(labels)
        if len(found) != len(labels) or (found < 0).any():
            return None
        if len(frame) == n_given:
            # Back in the order of the fit, which is that of any array that goes with it.
            order = np.empty(n_given, np.intp)
            order[positions] = found
            everyone = np.arange(n_given)
            order[np.delete(everyone, positions)] = np.delete(everyone, found)
            frame = frame.iloc[order]
        else:
            positions = found
    return None if _is_shuffled(model, frame, positions) else (frame.copy(deep=False), positions)


def _is_shuffled(model: Any, frame: pd.DataFrame, positions: Ints) -> bool:
    """Whether the labels point at other rows, as after a sort with `ignore_index=True`."""
    for now, then in itertools.islice(_known_columns(model, frame), _COLUMNS_COMPARED):
        if np.array_equal(now[positions], then, equal_nan=True):
            continue
        # An edited column has other values. A sorted one still has all that the fit kept.
        values, counts = np.unique(then, return_counts=True)
        ordered = np.sort(now)
        present = np.searchsorted(ordered, values, "right") - np.searchsorted(ordered, values)
        if (present >= counts).all():
            return True
    return False


def _known_columns(model: Any, frame: pd.DataFrame) -> Iterator[tuple[Floats, Floats]]:
    """Pairs of a column as the frame has it now, and as the model has it."""
    endog = np.asarray(model.data.orig_endog, np.float64)[-len(model.endog) :].reshape(
        len(model.endog), -1
    )
    names = np.atleast_1d(model.endog_names).tolist()
    kept = [*zip(names, endog.T, strict=False)]
    if model.exog is not None:
        names = list(getattr(model.data.orig_exog, "columns", ()))
        kept += zip(names, np.asarray(model.exog).T, strict=False)
    columns = [(frame.get(name), values) for name, values in kept]
    plain = [(c, v) for c, v in columns if isinstance(c, pd.Series) and c.dtype.kind in "iuf"]
    for column, values in plain:
        yield column.to_numpy(np.float64, na_value=np.nan), values
    if not plain and isinstance(formula := getattr(model, "formula", None), str):
        try:
            response = evaluate(frame, f"{text.sides(formula)[0]} ~ 1", {})
        except ResidnormError:  # it needs a function of the user's, or a column that has gone
            return
        now = np.full(len(frame), np.nan)
        now[response.rows] = response.response
        yield now, endog[:, 0]
