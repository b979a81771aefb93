"""The `by` argument is read here, with the meanings that `groupby` gives it."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import Ints
from residnorm._base.errors import InputError
from residnorm._inputs.frames import column_or_values, is_label, one_column
from residnorm._inputs.labels import combined_codes, example_rows, factor_codes


@dataclass(frozen=True)
class GroupKeys:
    """These are a frame's groups. `codes` is each row's place in `keys`, or -1 for none."""

    codes: Ints
    #: One row a group, in the order of the results; no columns if the frame is not grouped.
    keys: pd.DataFrame
    #: The columns that serve as keys.
    columns: tuple[Hashable, ...]


def key_list(frame: Any, by: Any) -> list[Any]:
    """Turn `by` into a list of keys. A list with one label for each row is itself one key."""
    if not isinstance(by, list):
        return [by]
    if not by:
        raise InputError("by is empty. Name a key, or pass None to test the columns whole.")
    are_keys = (
        is_label(frame, key) or not pd.api.types.is_scalar(key) or key in frame.index.names
        for key in by
    )
    return [pd.Series(by).array] if len(by) == len(frame) and not all(are_keys) else by


def read_groups(frame: pd.DataFrame, by: Any) -> GroupKeys:
    if isinstance(by, GroupKeys):
        return by
    if by is None:
        return GroupKeys(np.zeros(len(frame), np.intp), pd.DataFrame(index=range(1)), ())
    given = key_list(frame, by)
    keys = [_key_values(frame, key) for key in given]
    codes = combined_codes([_codes(values, key) for values, key in zip(keys, given, strict=True)])
    rows = example_rows(codes)
    table = pd.DataFrame({place: key.array[rows] for place, key in enumerate(keys)})
    table.columns = pd.Index([key.name for key in keys], dtype=object, tupleize_cols=False)
    return GroupKeys(codes, table, tuple(name for key in given for name in _columns_of(frame, key)))


def series_keys(series: "pd.Series[Any]", by: Any) -> Any:
    """Translate a Series' `by` for its one-column frame, so that names mean index levels."""
    if by is None:
        return None
    keys = []
    for key in key_list(pd.DataFrame(index=series.index), by):
        is_name = pd.api.types.is_scalar(key)
        if is_name and (key is None or key not in series.index.names):
            raise InputError(
                f"by={key!r} is not an index level of this Series. Pass each row's group, or "
                "use the accessor of the DataFrame that holds both columns."
            )
        keys.append(pd.Grouper(level=series.index.names.index(key)) if is_name else key)
    return keys


def _codes(values: "pd.Series[Any]", key: Any) -> Ints:
    codes = factor_codes(values, "by", sort=True)
    if isinstance(key, pd.Grouper) and not getattr(key, "dropna", True):
        return np.where(codes < 0, codes.max(initial=-1) + 1, codes)
    return codes


def _columns_of(frame: pd.DataFrame, key: Any) -> list[Hashable]:
    """List the column that serves as this key, if one does."""
    name = key.name if isinstance(key, pd.Series) else getattr(key, "key", key)
    if not is_label(frame, name) or (isinstance(key, pd.Series) and not key.equals(frame[name])):
        return []
    return [one_column(frame, name).name]


def _key_values(frame: pd.DataFrame, key: Any) -> "pd.Series[Any]":
    if isinstance(key, pd.Grouper):
        return _grouper_values(frame, key)
    if isinstance(key, pd.Series) and not key.index.equals(frame.index):
        comparable = key.index.is_unique and key.index.nlevels == frame.index.nlevels
        if not comparable or (len(frame) and not frame.index.isin(key.index).any()):
            raise InputError(
                "The row labels of by and the frame differ and cannot be aligned. "
                "Give them the same labels, or pass by as an array to match by position."
            )
        return key.reindex(frame.index)
    if isinstance(key, dict) or callable(key):
        return pd.Series(frame.index.map(key).to_flat_index())
    return column_or_values(frame, key, "by")


def _grouper_values(frame: pd.DataFrame, grouper: Any) -> "pd.Series[Any]":
    try:
        if grouper.key is None:
            values = pd.Series(frame.index.get_level_values(grouper.level or 0))
        else:
            values = column_or_values(frame, grouper.key, "by").reset_index(drop=True)
        if grouper.freq is None:
            return values
        # On sorted times the bins are runs, so their sizes tell each row's bin.
        times = values.dropna().sort_values(kind="stable")
        holder = frame.iloc[times.index, :0] if grouper.key is None else times.to_frame()
        sizes = holder.groupby(copy.copy(grouper)).size()
    except (KeyError, IndexError, TypeError) as error:
        raise InputError(f"by={grouper!r} does not apply to this frame: {error}") from error
    bins = pd.Series(sizes.index.repeat(sizes.to_numpy()), index=times.index, name=values.name)
    return bins.reindex(values.index)
