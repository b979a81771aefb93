"""A regression written as a formula on a frame, with fixed effects and weights."""

import sys
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats
from residnorm._base.errors import InputError, counted, unknown_name
from residnorm._design.linear import absorbing
from residnorm._inputs.design import Design
from residnorm._inputs.frames import column_or_values, is_label, one_column
from residnorm._inputs.labels import factor_codes, split_factors
from residnorm._inputs.observations import Observations
from residnorm._inputs.values import (
    as_floats,
    describe,
    not_testable,
    omit_missing,
    refuse_infinite,
)


def from_frame(
    frame: pd.DataFrame, column_or_formula: Hashable, absorb: Any, weights: Any, nan_policy: str
) -> Observations:
    """A column alone is regressed on a constant."""
    target = column_or_formula
    if isinstance(target, str) and "~" in target and not is_label(frame, target):
        subject, (rows, response, exog) = f"The model {target}", _evaluate(frame, target)
    else:
        column = one_column(frame, target)
        subject = describe(column, "The column")
        response = as_floats(column, subject)
        rows = np.flatnonzero(~np.isnan(response))
        response, exog = response[rows], np.ones((len(rows), 1 if absorb is None else 0))

    factors = [
        factor_codes(column_or_values(frame, factor, "absorb"), "absorb")[rows]
        for factor in _factors(frame, absorb)
    ]
    weight = np.ones(len(rows))
    if weights is not None:
        weight = as_floats(column_or_values(frame, weights, "weights"), "weights")[rows]
    complete = np.logical_and.reduce([~np.isnan(weight), *(codes >= 0 for codes in factors)])
    missing = np.ones(len(frame), np.bool_)
    missing[rows[complete]] = False
    notes = omit_missing(missing, subject, nan_policy) + zero_weight_notes(weight[complete])

    used = complete & (weight > 0)
    if not used.all():
        rows, response, exog, weight = rows[used], response[used], exog[used], weight[used]
    refuse_infinite(exog, subject)
    row_scale = None if weights is None else np.sqrt(weight)
    if row_scale is not None:
        exog = exog * row_scale[:, None]
    levels = sum(len(np.unique(codes[used])) for codes in factors)
    extras = [counted(levels, "absorbed level")] * bool(factors) + ["weights"] * (
        weights is not None
    )
    subject += f" with {' and '.join(extras)}" if extras else ""
    labels = frame.index[rows]
    design = Design(absorbing(exog, [codes[used] for codes in factors], row_scale), labels)
    return Observations(
        response=response,
        design=design,
        labels=labels,
        subject=subject,
        notes=notes,
        row_scale=row_scale,
    )


def zero_weight_notes(weights: Floats) -> tuple[str, ...]:
    """Check the weights, and count the rows that they leave out."""
    if len(bad := weights[~np.isfinite(weights) | (weights < 0)]):
        raise InputError(f"weights must be finite and not negative; got {bad[0]:g}.")
    zeros = int(np.count_nonzero(weights == 0))
    return (f"Left out {counted(zeros, 'row')} of zero weight.",) if zeros else ()


def _factors(frame: pd.DataFrame, absorb: Any) -> list[Any]:
    if absorb is None:
        return []
    if is_label(frame, absorb):
        return [absorb]
    if isinstance(absorb, list | tuple) and len(absorb) != len(frame):
        return list(absorb)
    return split_factors(absorb)


def _evaluate(frame: pd.DataFrame, formula: str) -> tuple[Any, Floats, Floats]:
    """The positions of the complete rows, and their response and regressors."""
    from statsmodels.regression.linear_model import OLS

    response_name = formula.split("~")[0].strip()
    data = pd.DataFrame(index=pd.RangeIndex(len(frame)))
    names = [*frame.columns, *(level for level in frame.index.names if level not in frame.columns)]
    for name in dict.fromkeys(names):
        if isinstance(name, str) and name in formula:
            data[name] = _for_formula(column_or_values(frame, name, name), name == response_name)
    if not len(frame):
        raise not_testable(f"The model {formula}", "the frame has no rows")

    class Matrices(OLS):  # type: ignore[misc]
        # Takes the matrices from statsmodels' formula machinery, and skips the model's set-up.
        def __init__(self, endog: pd.DataFrame, exog: pd.DataFrame, **_: Any) -> None:
            self.data, self.matrices = self, (endog, exog)

    try:
        # The log of a negative number is reported below as a missing value, not as a warning.
        with np.errstate(all="ignore"):
            endog, exog = Matrices.from_formula(formula, data, eval_env=_caller_depth()).matrices
    except Exception as error:
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, NameError):
            cause = cause.__cause__ or cause.__context__
        if cause is not None:
            raise unknown_name("column", cause.name, names) from None
        raise InputError(f"The formula {formula!r} cannot be evaluated: {error}") from error
    return endog.index.to_numpy(), endog.to_numpy(np.float64)[:, 0], exog.to_numpy(np.float64)


def _for_formula(column: "pd.Series[Any]", is_response: bool) -> Any:
    """Formula engines know NumPy's dtypes and categories only."""
    if isinstance(column.dtype, pd.CategoricalDtype) and not is_response:
        return column.array
    holds_numbers = pd.api.types.infer_dtype(column) in (
        "integer",
        "floating",
        "mixed-integer-float",
        "decimal",
    )
    if column.dtype.kind in "iub" and not is_response and not column.hasnans:
        return np.asarray(column.to_numpy(np.bool_ if column.dtype.kind == "b" else np.int64))
    if is_response or holds_numbers or column.dtype.kind in "iufm":
        return as_floats(column, describe(column, "The response"))
    if column.dtype.kind == "M":
        return column.array
    return pd.Series(np.where(column.isna(), np.array(None), column.to_numpy(object)), dtype="O")


def _caller_depth() -> int:
    """How far above `_evaluate` the user's code is, whose names the formula may use."""
    frame, depth = sys._getframe(1), 0
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("residnorm._"):
        frame, depth = frame.f_back, depth + 1
    return depth + 1
