"""Anything that holds numbers is read here as float64, with NaN for what is missing."""

import datetime
import numbers
import re
from collections.abc import Iterator, Mapping, Set
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import HUGE, Floats, largest_magnitude
from residnorm._base.errors import InputError, NotTestableError, counted
from residnorm._inputs.results import refuse_result

_LOOKS_NUMERIC = re.compile(r"[^\w]*\d[\d.,\s']*([eE][-+]?\d+)?[^\w]*")
# How laboratories write a value beyond a limit: "<2", "> LOQ", "ND", "0.5 U", "Undetermined".
_CENSORED = re.compile(
    r"\s*(?:[<>≤≥＜＞]\s*=?\s*(?:[-+.]?\d|(?:[lu]?lo[dq]|[mp]?[dqr]l)\b)"
    r"|(?:n[./]?d|bdl|b?l?lo[dq]|bql|blq|undet\w*|no c[tq]|tntc)\b"
    r"|(?:non-? ?|not )detect|(?:below|above|less than|greater than) |[\d.]+ ?uj?\s*$)",
    re.IGNORECASE,
)
_REMEDIES = {
    "b": "True and false values cannot be normal; convert with astype(int) to test them anyway.",
    "c": "Test the real or the imaginary part.",
    "M": "Subtract a reference time to test durations.",
}


class NotNumericError(InputError):
    """The values are of a kind that is skipped when columns are chosen automatically."""


def as_series(data: Any, what: str) -> "pd.Series[Any]":
    """One-dimensional input as a Series, under its own labels or its positions."""
    if isinstance(data, pd.Series):
        return data
    refuse_result(data)
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1:
        return data.iloc[:, 0]
    if isinstance(data, pd.MultiIndex):
        return pd.Series(data.to_flat_index())
    if isinstance(data, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(data)
    if isinstance(data, list | tuple | range | Iterator):
        items = [None if item is np.ma.masked else item for item in data]
        if not (items and isinstance(items[0], list | np.ndarray)):
            try:
                return pd.Series(items, dtype=None if items else float)
            except OverflowError:
                return pd.Series(items, dtype=object)
        data = np.array(items, dtype=object)
    if isinstance(data, pd.api.typing.SeriesGroupBy | pd.api.typing.DataFrameGroupBy):
        raise InputError(
            f"{what} must be one-dimensional; got a groupby object. For groups, use "
            "df.normality.summary(by=...) or df.normality.multisample(value, by=...)."
        )
    shape = () if isinstance(data, str | Mapping | Set) else np.shape(data)
    if not shape or shape[1:] not in ((), (1,)):
        received = f"{type(data).__name__} of shape {shape}" if shape else type(data).__name__
        remedy = " For several columns, use df.normality.summary()." if shape else ""
        if isinstance(data, str) and "~" in data:
            remedy = " For a formula, use df.normality.diagnose(formula)."
        raise InputError(f"{what} must be one-dimensional; got {received}.{remedy}")
    array = np.asarray(data).reshape(-1)
    series = pd.Series(array.astype(array.dtype.newbyteorder("="), copy=False), copy=False)
    if np.ma.is_masked(data):
        return series.mask(np.ma.getmaskarray(data).reshape(-1))
    return series


def has_labels(data: object) -> bool:
    return isinstance(data, pd.Series | pd.DataFrame)


def describe(series: "pd.Series[Any]", otherwise: str) -> str:
    """How messages refer to these values."""
    return otherwise if series.name is None else f"Column {series.name!r}"


def is_category(dtype: object) -> bool:
    """Arrow calls its categories a dictionary."""
    arrow_type = getattr(dtype, "pyarrow_dtype", None)
    return isinstance(dtype, pd.CategoricalDtype) or hasattr(arrow_type, "index_type")


def as_floats(series: "pd.Series[Any]", what: str) -> Floats:
    """May share memory with the input, so callers never write to it. Durations give seconds."""
    if isinstance(series.dtype, pd.SparseDtype):
        series = pd.Series(np.asarray(series))
    kind = "category" if is_category(series.dtype) else series.dtype.kind
    if kind in "iuf":
        with np.errstate(over="ignore"):
            if isinstance(series.dtype, np.dtype):
                return np.asarray(series.to_numpy(), np.float64)
            return series.to_numpy(np.float64, na_value=np.nan)
    if kind == "m":
        return np.asarray(pd.TimedeltaIndex(series) / pd.Timedelta(seconds=1), np.float64)
    if kind in "OUS":
        return _read_objects(series, what)
    remedy = _REMEDIES.get(kind, "If the values are measurements, convert with astype(float).")
    raise NotNumericError(f"{what} has dtype {series.dtype}, which is not numeric. {remedy}")


def _read_objects(series: "pd.Series[Any]", what: str) -> Floats:
    present = series.notna().to_numpy()
    items = series.to_numpy(object)[present]
    types = set(map(type, items))
    floats = np.full(len(series), np.nan)
    if types and all(issubclass(t, datetime.timedelta | np.timedelta64) for t in types):
        floats[present] = pd.to_timedelta(items).total_seconds()
        return floats
    floats[present] = [_number(item) for item in items]
    unread = items[np.isnan(floats[present])]
    if not len(unread):
        return floats

    distinct = {str(item): item for item in items[:10_000]}
    numeric = sum(
        not np.isnan(_number(item))
        or (isinstance(item, str) and bool(_LOOKS_NUMERIC.fullmatch(text)))
        for text, item in distinct.items()
    )
    if 2 * numeric < len(distinct) and len(unread) >= len(items) / 2:
        raise NotNumericError(
            f"{what} has dtype {series.dtype} and holds values such as {unread[0]!r}, which are "
            "not numbers. Choose a numeric column, or convert this one."
        )
    if censored := [item for item in unread if isinstance(item, str) and _CENSORED.match(item)]:
        raise InputError(
            f"{what} has {counted(len(censored), 'censored value')}, such as {censored[0]!r}: "
            "only a limit is known. Dropping them, marking them as missing or putting a number "
            "in their place distorts the shape, so that no test of normality here would be right. "
            "Use a method for censored data, such as a Tobit or Kaplan–Meier fit, or ask the "
            "laboratory for the uncensored readings."
        )
    raise InputError(
        f"{what} has {counted(len(unread), 'value')} that cannot be read as a number, such as "
        f"{unread[0]!r}. Correct them or mark them as missing, for instance with the decimal, "
        "thousands and na_values arguments of pandas.read_csv."
    )


def _number(item: object) -> float:
    """NaN for what is not a real number, and for the text 'nan'."""
    if isinstance(item, bool | np.timedelta64):
        return np.nan
    try:
        return float(item) if isinstance(item, numbers.Real | Decimal | str | bytes) else np.nan
    except OverflowError:
        return np.inf
    except ValueError:
        return np.nan


def read_sample(data: Any, what: str) -> tuple[Floats, "pd.Index[Any]", str]:
    """The values, their labels, and how messages refer to them."""
    series = as_series(data, what)
    what = describe(series, what)
    return as_floats(series, what), series.index, what


def is_plain_number(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "iuf" and dtype.isnative


def read_matrix(data: Any, what: str) -> Floats:
    """A two-dimensional array of numbers. Booleans count as 0 and 1, as dummies do."""
    if hasattr(data, "toarray"):
        raise InputError(f"{what} is sparse. Pass a factor as absorb=, and the rest as an array.")
    if not has_labels(data):
        array = np.asarray(data, dtype=None if hasattr(data, "shape") else object)
        if array.ndim not in (1, 2):
            raise InputError(
                f"{what} must be a matrix; got {type(data).__name__} of shape {array.shape}. "
                "The design of a fitted model is diagnose(fit).design."
            )
        array = array[:, None] if array.ndim == 1 else array
        if array.dtype.kind in "biuf":
            floats = array.astype(np.float64, copy=False)
            masked = np.ma.is_masked(data)
            return np.where(data.mask.reshape(floats.shape), np.nan, floats) if masked else floats
        data = array
    frame = pd.DataFrame(data).infer_objects()
    if all(is_plain_number(dtype) for dtype in set(frame.dtypes)):
        return frame.to_numpy(np.float64)
    columns = [
        as_floats(c.astype("Float64") if c.dtype.kind == "b" else c, f"Column {name!r} of {what}")
        for name, c in frame.items()
    ]
    return np.column_stack(columns)


def omit_missing(missing: int | np.integer[Any], what: str, nan_policy: str) -> tuple[str, ...]:
    """The note that counts the rows left out, or the error that the policy asks for."""
    count = int(missing)
    if count and nan_policy == "raise":
        raise InputError(
            f"{what} has {counted(count, 'row')} with missing values, and nan_policy is 'raise'. "
            "Drop or fill them, or pass nan_policy='omit'."
        )
    return (f"Left out {counted(count, 'row')} with missing values.",) if count else ()


def infinite_reason(count: int) -> str:
    return f"{counted(count, 'value')} {'is' if count == 1 else 'are'} infinite"


def not_testable(what: str, reason: str) -> NotTestableError:
    return NotTestableError(f"{what} is not testable: {reason}.")


def refuse_huge(values: Floats, what: str) -> None:
    """For the few steps that work in the data's own units."""
    if (largest := largest_magnitude(values.ravel())) > HUGE:
        raise InputError(f"{what} has values as large as {largest:g}, past 1e300. Rescale them.")


def refuse_infinite(values: Floats, what: str) -> None:
    if count := int(np.count_nonzero(np.isinf(values))):
        raise not_testable(what, infinite_reason(count) + "; correct or drop such rows")
