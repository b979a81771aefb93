"""Rows are aligned by their labels here, and group labels become codes."""

from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import Ints
from residnorm._base.errors import InputError
from residnorm._inputs.values import as_series, has_labels


def alignment(
    labels: "pd.Index[Any] | None", length: int, target: "pd.Index[Any]", what: str, other: str
) -> Ints | slice:
    """Find the positions that put `what` in the order of `target`, by label if it has labels."""
    if length != len(target):
        raise InputError(
            f"{what} has {length:,} rows, but {other} has {len(target):,}. "
            "They must describe the same rows."
        )
    if labels is None or labels.equals(target):
        return slice(None)
    problem = "some occur more than once"
    if labels.is_unique and target.is_unique:
        comparable = labels.nlevels == target.nlevels
        positions = labels.get_indexer(target) if comparable else np.full(length, -1)
        if (positions >= 0).all():
            return positions
        problem = f"{target[positions < 0].tolist()[0]!r} is in only one of them"
    raise InputError(
        f"The row labels of {what} and {other} differ and cannot be aligned: {problem}. "
        "Give them the same labels, or pass one as an array to match by position."
    )


def labels_of(data: Any) -> "pd.Index[Any] | None":
    return data.index if has_labels(data) else None


def aligned(data: Any, to: Any, what: str, other: str) -> "pd.Series[Any]":
    """Read one value for each row of `to`, as a Series in the order of those rows."""
    series = as_series(data, what)
    target = labels_of(to)
    labels = None if target is None else labels_of(data)
    target = pd.RangeIndex(len(to)) if target is None else target
    return series.iloc[alignment(labels, len(series), target, what, other)]


def factor_codes(factor: "pd.Series[Any]", what: str, sort: bool = False) -> Ints:
    """Number the groups from 0, and give each row its group's number, or -1 if it has none."""
    values = factor.to_numpy() if isinstance(factor.dtype, np.dtype) else factor
    is_whole = sort and isinstance(values, np.ndarray) and values.dtype == np.intp
    # Small whole numbers need no hashing. Seen as unsigned, a negative one is huge.
    if is_whole and (top := np.asarray(values).view(np.uintp).max(initial=1)) <= len(values):
        is_used = np.zeros(int(top) + 1, np.bool_)
        is_used[values] = True
        return np.asarray((np.cumsum(is_used) - 1).take(values))
    try:
        # By default the hash table is sized for all rows, and no longer fits in the cache.
        return pd.factorize(values, sort=sort, size_hint=1024)[0]
    except TypeError as error:
        raise InputError(f"{what} must hold labels such as numbers or text: {error}.") from None


def example_rows(codes: Ints) -> Ints:
    """Pick one row of each group. Rows with the code -1 belong to none."""
    rows = np.zeros(codes.max(initial=-1) + 2, np.intp)
    rows[codes] = np.arange(len(codes))
    return rows[:-1]


def split_factors(factors: Any) -> list[Any]:
    """Turn one factor, a list of them, or the columns of a table into a list of factors."""
    if isinstance(factors, pd.DataFrame) and factors.shape[1]:
        return [column for _, column in factors.items()]
    if isinstance(factors, np.ndarray) and factors.ndim == 2 and factors.shape[1]:
        return list(factors.T)
    if isinstance(factors, list | tuple) and len(factors):
        first = factors[0]
        if pd.api.types.is_list_like(first) and not isinstance(first, tuple):
            return list(factors)
    return [factors]


def crossed_codes(groups: Any, to: Any, what: str, other: str) -> Ints:
    """Code the combinations of one or more factors, in the order of the rows of `to`."""
    factors = [aligned(factor, to, what, other) for factor in split_factors(groups)]
    return combined_codes([factor_codes(factor, what) for factor in factors])


def combined_codes(factors: list[Ints]) -> Ints:
    """Code the combinations that occur, in lexical order, with -1 where any part is missing."""
    codes, *others = factors
    for other in others:
        known = (codes >= 0) & (other >= 0)
        pairs, codes = (codes * len(other) + other)[known], np.full(len(other), -1)
        codes[known] = pd.factorize(pairs, sort=True)[0]
    return codes
