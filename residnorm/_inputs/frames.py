"""The columns of a frame are chosen and read here."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats, Ints
from residnorm._base.errors import InputError, unknown_name
from residnorm._inputs.labels import aligned
from residnorm._inputs.values import NotNumericError, as_floats, is_plain_number


@dataclass(frozen=True)
class Columns:
    """These are columns as rows of `values`; `problems` says why some could not be read."""

    labels: "pd.Index[Any]"
    values: Floats
    problems: dict[int, str]


def is_label(frame: pd.DataFrame, name: Any) -> bool:
    return pd.api.types.is_hashable(name) and name in frame.columns


def _positions(frame: pd.DataFrame, name: Any) -> Ints:
    if not is_label(frame, name):
        raise unknown_name("column", name, frame.columns)
    location = frame.columns.get_loc(name)
    if isinstance(location, int | np.integer):
        return np.array([location])
    return np.arange(frame.shape[1])[location]


def _refuse_duplicates(labels: "pd.Index[Any]") -> None:
    if labels.has_duplicates:
        names = ", ".join(map(repr, labels[labels.duplicated()].unique()[:10]))
        raise InputError(
            f"Duplicate column names: {names}. Rename the columns, or drop the copies."
        )


def one_column(frame: pd.DataFrame, name: Any) -> "pd.Series[Any]":
    positions = _positions(frame, name)
    _refuse_duplicates(frame.columns[positions])
    if len(positions) > 1:
        example = frame.columns[positions[0]]
        raise InputError(f"{name!r} names {len(positions)} columns; give one, such as {example!r}.")
    return frame.iloc[:, int(positions[0])]


def column_or_values(frame: pd.DataFrame, key: Any, what: str) -> "pd.Series[Any]":
    """A column, an index level, or values for the frame's rows."""
    if is_label(frame, key):
        return one_column(frame, key)
    if pd.api.types.is_list_like(key):
        return aligned(key, frame, what, "the frame")
    if key is not None and key in frame.index.names:
        return pd.Series(frame.index.get_level_values(key), index=frame.index, name=key)
    raise unknown_name("column", key, [*frame.columns, *filter(None, frame.index.names)])


def chosen_positions(frame: pd.DataFrame, columns: Any, keys: Collection[Hashable]) -> Ints:
    """The columns that were named, or else all but the group keys."""
    if columns is None:
        positions = np.flatnonzero(~frame.columns.to_flat_index().isin(list(keys)))
    else:
        several = pd.api.types.is_list_like(columns) and not is_label(frame, columns)
        found = [_positions(frame, name) for name in (columns if several else [columns])]
        if not found:
            raise InputError("columns is empty. Name a column, or pass None for every numeric one.")
        positions = pd.unique(np.concatenate(found))
    _refuse_duplicates(frame.columns[positions])
    return positions


def read_columns(frame: pd.DataFrame, columns: Any, keys: Collection[Hashable] = ()) -> Columns:
    positions = chosen_positions(frame, columns, keys)
    kinds, dtypes = pd.factorize(frame.dtypes.to_numpy()[positions])
    plain = np.array([is_plain_number(dtype) for dtype in dtypes], np.bool_)[kinds]
    values = np.empty((len(positions), len(frame)))
    values[~plain] = np.nan
    values[plain] = frame.iloc[:, positions[plain]].to_numpy(np.float64).T

    kept, problems = np.ones(len(positions), np.bool_), {}
    for place in np.flatnonzero(~plain):
        column = frame.iloc[:, int(positions[place])]
        try:
            values[place] = as_floats(column, f"Column {column.name!r}")
        except InputError as error:
            if columns is not None:
                raise
            if isinstance(error, NotNumericError):
                kept[place] = False
            else:
                problems[int(np.count_nonzero(kept[:place]))] = str(error).removesuffix(".")
    if not kept.any():
        found = ", ".join(sorted(map(str, dtypes))) or "none"
        raise InputError(f"The frame has no numeric column to test (dtypes found: {found}).")
    labels = frame.columns.to_flat_index()[positions[kept]]
    return Columns(labels, values if kept.all() else values[kept], problems)
