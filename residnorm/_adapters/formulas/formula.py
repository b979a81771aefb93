"""Evaluate a formula on a frame, to the rows and regressors that statsmodels would fit."""

import sys
import traceback
from collections import ChainMap
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from residnorm._adapters.formulas import engines as formula_engines
from residnorm._adapters.formulas import syntax as formula_syntax
from residnorm._adapters.formulas.factors import (
    MODULES,
    FormulaFactor,
    UnknownNameError,
    column_names,
)
from residnorm._base.arrays import Floats, Ints, Mask
from residnorm._base.errors import InputError, ResidnormError, counted
from residnorm._inputs.values import NotNumericError, as_floats, not_testable


class Evaluated(NamedTuple):
    """This holds the positions of a formula's complete rows, and their response and regressors."""

    rows: Ints
    response: Floats
    exog: Floats
    notes: tuple[str, ...]
    #: The names of the regressors and of the response, as the engine gives them.
    columns: tuple[str, ...]
    response_name: str
    #: The caller's names that the formula uses. `np` and `pd` are always known, and not listed.
    namespace: dict[str, Any]
    #: The frame's columns and index levels that the formula uses.
    variables: tuple[Any, ...]


def evaluate(
    frame: pd.DataFrame, formula: str, namespace: Mapping[str, Any] | None = None
) -> Evaluated:
    """Names that are not columns come from `namespace`, or by default from the user's code."""
    if not len(frame):
        raise not_testable(f"The model {formula}", "the frame has no rows")
    formula_syntax.check_syntax(formula, column_names(frame))
    try:
        return _evaluate(frame, formula, callers_names() if namespace is None else namespace)
    except ResidnormError:
        raise
    except Exception as error:  # a formula runs the user's code, which can raise anything
        if _is_our_bug(error):
            raise
        raise formula_syntax.explained(error, formula, column_names(frame)) from error


def _is_our_bug(error: Exception) -> bool:
    """Unusable values give a TypeError or a ValueError even in our own code."""
    *_, (last, _) = traceback.walk_tb(error.__traceback__)
    is_ours = str(last.f_globals.get("__name__")).startswith("residnorm.")
    return is_ours and not isinstance(
        error, TypeError | ValueError | SyntaxError | UnknownNameError
    )


def _evaluate(frame: pd.DataFrame, formula: str, caller: Mapping[str, Any]) -> Evaluated:
    engine = formula_engines.parse(formula)
    codes = engine.left | engine.right
    factors = {name: FormulaFactor(code, frame, caller, engine) for name, code in codes.items()}
    used = {c.name: c for factor in factors.values() for c in factor.columns.values()}
    complete = np.ones(len(frame), np.bool_)
    for column in used.values():
        complete &= column.notna().to_numpy()
    values = {name: factor.value(complete) for name, factor in factors.items()}
    for name in engine.left:
        _check_response(name, factors[name], values[name])
    if np.any([factors[name].missing(value) for name, value in values.items()], axis=0).all():
        raise not_testable(f"The model {formula}", "every row has a missing or undefined value")

    endog, exog = engine.matrices(values, len(frame))
    if endog.shape[1] != 1:
        raise InputError(
            f"The left side of {formula!r} gives {counted(endog.shape[1], 'column')}, but a "
            f"response is one column of numbers. {formula_syntax.SEVERAL_RESPONSES}"
        )
    rows = endog.index.to_numpy(np.intp)
    outside = {name: item for factor in factors.values() for name, item in factor.outside.items()}
    return Evaluated(
        rows,
        endog.to_numpy(np.float64)[:, 0],
        exog.to_numpy(np.float64),
        _notes(factors, values, complete, rows) + formula_syntax.power_notes(formula),
        columns=tuple(map(str, exog.columns)),
        response_name=str(endog.columns[0]),
        namespace={n: item for n, item in outside.items() if item is not MODULES.get(n, outside)},
        variables=tuple(used),
    )


def _check_response(name: str, factor: FormulaFactor, value: Any) -> None:
    if name in factor.columns or factor.code.startswith("Q("):
        for column in factor.columns.values():
            as_floats(column, f"Column {column.name!r}")
    if isinstance(getattr(value, "dtype", None), pd.CategoricalDtype):
        raise NotNumericError(f"The response {name} holds labels or booleans, not numbers.")


def _notes(
    factors: dict[str, FormulaFactor], values: dict[str, Any], complete: Mask, rows: Ints
) -> tuple[str, ...]:
    notes = [
        f"Column {name!r} is text, read as numbers; C() would make it a factor."
        for factor in factors.values()
        for name in factor.read_as_numbers
    ]
    notes += [
        f"Column {name!r} has dtype object, and was read as numbers; C() would make it a factor."
        for name, factor in factors.items()
        if name in factor.columns
        and factor.columns[name].dtype == object
        and pd.api.types.infer_dtype(factor.columns[name]) == "integer"
    ]
    if undefined := int(complete.sum() - complete[rows].sum()):
        notes.append(
            f"In {counted(undefined, 'row')} the formula is undefined, as for a first lag or the "
            "log of a negative number. Leaving such rows out can itself cause a rejection."
        )
    for name, factor in factors.items():
        if not factor.compares:
            continue
        for column in factor.columns.values():
            if gaps := int(column.isna().to_numpy()[rows].sum()):
                notes.append(
                    f"Column {column.name!r} is missing in {counted(gaps, 'row')} that {name} "
                    "keeps, since a comparison with NaN is true or false, as in statsmodels. "
                    "Drop those rows first to leave them out."
                )
        if type(values[name]) is pd.Series and values[name].iloc[rows].nunique() == 1:
            notes.append(f"The term {name} is the same in every row. Check its comparison.")
    return tuple(dict.fromkeys(notes))


def callers_names() -> Mapping[str, Any]:
    frame = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("residnorm._"):
        frame = frame.f_back
    return ChainMap(frame.f_locals, frame.f_globals)
