"""Evaluate a formula on a frame, with statsmodels' own machinery."""

import re
import sys
import unicodedata
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats, Ints
from residnorm._base.errors import InputError, counted, unknown_name
from residnorm._inputs.frames import column_or_values
from residnorm._inputs.values import NotNumericError, as_floats, not_testable


class Evaluated(NamedTuple):
    """The positions of the complete rows, and their response and regressors."""

    rows: Ints
    response: Floats
    exog: Floats
    notes: tuple[str, ...]


def evaluate(frame: pd.DataFrame, formula: str) -> Evaluated:
    if not len(frame):
        raise not_testable(f"The model {formula}", "the frame has no rows")
    _refuse_bar(formula)
    # The frame's own labels let the engine check any Series that the formula takes from outside.
    data = pd.DataFrame(index=frame.index if frame.index.is_unique else pd.RangeIndex(len(frame)))
    names = [
        name for name in dict.fromkeys([*frame.columns, *frame.index.names]) if name is not None
    ]
    notes: tuple[str, ...] = ()
    for name in names:
        if isinstance(name, str) and _mentions(formula, name):
            column = column_or_values(frame, name, name)
            data[name] = _for_engine(column, name, formula).set_axis(data.index)
            # Python reads a name such as µg in its normal form.
            if (spelt := unicodedata.normalize("NFKC", name)) not in names:
                data[spelt] = data[name]
            if pd.api.types.infer_dtype(column) == "string" and data[name].dtype.kind == "f":
                notes += (f"Column {name!r} is text, read as numbers; C() would make it a factor.",)

    complete = data.notna().all(axis=1)
    endog, exog = _matrices(formula, data, names)
    if not len(endog) and complete.any() and not complete.all():
        # Transforms such as center() and bs() spread one missing value to every row.
        endog, exog = _matrices(formula, data[complete], names)
    rows = data.index.get_indexer_for(endog.index)
    if (undefined := int(complete.sum()) - len(rows)) > 0:
        notes += (
            f"In {counted(undefined, 'row')} the formula is undefined, as for the "
            "log of a negative number. Leaving such rows out can itself cause a rejection.",
        )
    return Evaluated(rows, endog.to_numpy(np.float64)[:, 0], exog.to_numpy(np.float64), notes)


def _split_calls(formula: str) -> tuple[str, list[str]]:
    """The formula's own syntax, and the Python code of each outermost call in it."""
    outside, calls, depth = "", [], 0
    for token in re.findall(r"""'[^']*'|"[^"]*"|`[^`]*`|\w+\s*\(|\w+|.""", formula):
        if not depth and token != "(" and token[-1] in "([{":
            calls.append("")
        elif not depth:
            outside += "" if token[0] == "`" else token
            continue
        calls[-1] += token
        depth += (token[-1] in "([{") - (token in ")]}")
    return outside, calls


def _refuse_bar(formula: str) -> None:
    """Other tools write effects after a bar, which the engine would take for a bitwise or."""
    if "|" in _split_calls(formula)[0]:
        raise InputError(
            f"The formula {formula!r} has a bar, which does not mark effects here. For fixed "
            "effects use absorb=, for random ones fit MixedLM, and for a logical or use I()."
        )


def _is_multiplied(name: str, formula: str) -> bool:
    calls = _split_calls(formula)[1]
    return any(
        _mentions(c, name) and re.search(r"\*|\b(pow|power|square|prod|mul|multiply|vander)\(", c)
        for c in calls
    )


def _mentions(text: str, name: str, before: str = r"(?<![\w.])") -> bool:
    return bool(re.search(before + re.escape(name) + r"(?!\w)", text))


def _for_engine(column: "pd.Series[Any]", name: str, formula: str) -> "pd.Series[Any]":
    """Formula engines know NumPy's dtypes and categories only."""
    kind, left = column.dtype.kind, formula.split("~")[0]
    is_response = left.strip() == name
    if not is_response:
        if isinstance(column.dtype, pd.CategoricalDtype) or (kind == "M" and not column.hasnans):
            return column
        if kind == "b" and not column.hasnans:
            return column.astype(bool)
        # Products of integers overflow without a word, so those are taken as floats.
        if kind in "iu" and not column.hasnans and not _is_multiplied(name, formula):
            return column.astype(np.int64)
    # Floats would merge the levels of a factor with very long codes.
    exact_as_float = kind == "f" or (kind in "iu" and not (column.abs() > 2**53).any())
    if exact_as_float or not _mentions(formula, name, r"\bC\(\s*(Q\(.)?"):
        try:
            return pd.Series(as_floats(column, f"Column {name!r}"))
        except NotNumericError:
            if is_response:
                raise
    return pd.Series(np.where(column.isna(), np.array(None), column.to_numpy(object)), dtype="O")


def _matrices(
    formula: str, data: pd.DataFrame, names: list[Any]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    from statsmodels.regression.linear_model import OLS

    class Matrices(OLS):  # type: ignore[misc]
        # Skips the model's set-up, which costs an SVD. from_formula still writes to `data`.
        def __init__(self, endog: pd.DataFrame, exog: pd.DataFrame, **_: Any) -> None:
            self.data, self.matrices = self, (endog, exog)

    try:
        with np.errstate(all="ignore"):
            model = Matrices.from_formula(formula, data, eval_env=_caller_depth())
    except Exception as error:
        if unknown := re.search(
            r"(?:name|named|factor) [`'\"](.+?)[`'\"] (?:is not|found)", str(error)
        ):
            raise unknown_name("column", unknown[1], names) from None
        raise InputError(f"The formula {formula!r} cannot be evaluated: {error}") from error
    matrices: tuple[pd.DataFrame, pd.DataFrame] = model.matrices
    return matrices


def _caller_depth() -> int:
    """How far above `_matrices` the user's code is, whose names the formula may use."""
    frame, depth = sys._getframe(1), 0
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("residnorm._"):
        frame, depth = frame.f_back, depth + 1
    return depth + 1
