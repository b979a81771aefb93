"""Repeated-measures ANOVA, from its model; and where to go from a table, which keeps no data."""

import itertools
from dataclasses import replace
from typing import Any

import pandas as pd

from residnorm._adapters.formulas.regression import from_frame
from residnorm._base.errors import UnsupportedModelError
from residnorm._fit.fit import Fit

RESULTS = (
    "it keeps only its table, and no data. Pass the model itself, without .fit(): "
    "residnorm.diagnose(AnovaRM(data, depvar, subject, within))"
)
_TABLE = (
    "it keeps no data. Pass the fit that you gave to anova_lm, or the largest of several: "
    "residnorm.diagnose(fit)"
)


def refuse_table(data: object) -> None:
    if not isinstance(data, pd.DataFrame):
        return
    columns = set(data.columns)
    if {"F Value", "Num DF", "Den DF"} <= columns:
        raise UnsupportedModelError(f"Cannot test this AnovaRM result: {RESULTS}.")
    if {"sum_sq", "df"} <= columns or {"df_resid", "ssr", "ss_diff"} <= columns:
        raise UnsupportedModelError(f"Cannot test an anova_lm table: {_TABLE}.")


def repeated_measures(model: Any, nan_policy: str) -> Fit:
    """The residuals are the error term of the highest interaction: all else is fitted."""
    within, absorbed = list(model.within), model.subject
    factors = [f"C({_quoted(name)})" for name in within]
    formula = f"{_quoted(model.depvar)} ~ {' * '.join(factors)}"
    notes = ["Sphericity, that all differences within a subject have one variance, is not tested."]
    if len(within) > 1:
        lower = " + ".join(map(" * ".join, itertools.combinations(factors, len(within) - 1)))
        formula, absorbed = f"{formula} + C({_quoted(model.subject)}) * ({lower})", None
        notes.append(
            f"The residuals are the error term of {':'.join(within)}. For that of a main effect, "
            "diagnose an AnovaRM with that factor alone and aggregate_func='mean'."
        )
    fit = from_frame(model.data, formula, absorbed, None, nan_policy)
    title = f"The repeated-measures ANOVA of {model.depvar} on {' and '.join(within)}"
    return replace(fit, observations=replace(fit.observations, subject=title)).noting(tuple(notes))


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"Q({name!r})"
