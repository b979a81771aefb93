"""A two-way table, given wide or long, is read here as its additive fit."""

import json
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy

from residnorm._adapters.formulas.refit import frame_refitters
from residnorm._adapters.quoting import as_term
from residnorm._base.arrays import Floats, Ints, binary_scale, largest_magnitude
from residnorm._base.errors import InputError, counted
from residnorm._core.design.linear import absorbing, one_way
from residnorm._core.design.projection import Projection
from residnorm._core.design.two_way import TwoWay
from residnorm._fit import kinds
from residnorm._fit.design import Design
from residnorm._fit.fit import Fit
from residnorm._fit.observations import Observations
from residnorm._fit.origin import Origin
from residnorm._fit.recipe import Recipe
from residnorm._fit.refitter import Refit, Refitter
from residnorm._fit.regressors import Factor, Regressors
from residnorm._inputs.frames import column_or_values, is_label, one_column, read_columns
from residnorm._inputs.labels import factor_codes
from residnorm._inputs.options import Settings
from residnorm._inputs.values import omit_missing, read_sample


def from_table(
    frame: pd.DataFrame, value: Hashable | None, row: Any, column: Any, nan_policy: str
) -> Fit:
    given = [argument is not None for argument in (value, row, column)]
    if not any(given):
        values = read_columns(frame, frame.columns).values.T.ravel()
        rows, columns = np.divmod(np.arange(frame.size), frame.shape[1])
        parts = [frame.index.to_flat_index()[rows], frame.columns.to_flat_index()[columns]]
        labels: pd.Index[Any] = pd.MultiIndex.from_arrays(parts)
        names = [str(frame.index.name or "row"), str(frame.columns.name or "column")]
    elif all(given):
        values, labels, _ = read_sample(one_column(frame, value), "value")
        keys = {
            "row": column_or_values(frame, row, "row"),
            "column": column_or_values(frame, column, "column"),
        }
        rows, columns = (factor_codes(key, what) for what, key in keys.items())
        names = [what if key.name is None else str(key.name) for what, key in keys.items()]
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
        odd = {"empty cell": size - filled, "repeated observation": len(kept) - filled}
        found = " and ".join(counted(count, what) for what, count in odd.items() if count)
        notes += (f"With {found}, the table was fitted as a general additive design.",)
    observations = Observations(
        response=values[kept],
        design=Design(projection, labels[kept]),
        labels=labels[kept],
        subject=f"The {shape[0]} × {shape[1]} table" + ("" if value is None else f" of {value!r}"),
        notes=notes
        + _interaction_notes(values[kept], cells, projection, frame, [value, row, column]),
    )
    origin = Origin(
        response_name="y" if value is None else str(value),
        frame=None if value is None else frame.copy(deep=False),
        positions=kept,
        n_given=len(values),
        arguments={"table": frame.copy(deep=False)} if value is None else {"absorb": [row, column]},
        refitters=_refitters if value is None else frame_refitters,
    )
    regressors = Regressors.absorbing(Factor(names[0], rows), Factor(names[1], columns))
    return Fit(kind=kinds.TABLE, observations=observations, regressors=regressors, origin=origin)


def _interaction_notes(
    values: Floats, cells: Ints, additive: Projection, frame: pd.DataFrame, labels: list[Any]
) -> tuple[str, ...]:
    """Repeats make the interaction testable, by the usual F test."""
    saturated = one_way(cells)
    df, extra = saturated.df_resid, additive.df_resid - saturated.df_resid
    if df < 1 or extra < 1 or not np.isfinite(values).all():
        return ()
    scaled = values[None] / binary_scale(largest_magnitude(values))
    within, total = (float(np.sum(model.project(scaled) ** 2)) for model in (saturated, additive))
    if not within > 0:
        return ()
    pvalue = scipy.special.betainc(df / 2, extra / 2, min(within / total, 1))
    note = (
        f"The additive fit leaves out the interaction, whose classical F test has p = {pvalue:.2g}."
    )
    if not all(isinstance(label, str) and is_label(frame, label) for label in labels):
        return (f"{note} To include it, diagnose the values with absorb= the table's cells.",)
    y, a, b = map(as_term, labels)
    formula = json.dumps(f"{y} ~ C({a}) * C({b})", ensure_ascii=False)
    return (f"{note} To include it, diagnose the formula {formula}.",)


def _refitters(fit: Fit, settings: Settings) -> Iterator[Refitter]:
    yield _TableRefitter(fit.origin.arguments["table"], settings)


class _TableRefitter(Refitter):
    """This diagnoses a frame that is itself the table again, on another scale."""

    changes = ("response", "resolution")

    def __init__(self, table: pd.DataFrame, settings: Settings) -> None:
        self._table, self._settings = table, settings

    def refit(self, recipe: Recipe) -> Refit:
        options = recipe.report_options(self._settings)
        return Refit(lambda: recipe.new_response(self._table).normality.twoway(**options))
