"""This fits a regression on the columns of a frame, with fixed effects and weights."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters.formulas.formula import Evaluated, evaluate
from residnorm._adapters.formulas.refit import frame_refitters
from residnorm._base.arrays import Floats
from residnorm._base.errors import InputError, counted
from residnorm._core.design.linear import absorbing
from residnorm._fit import kinds
from residnorm._fit.design import Design
from residnorm._fit.fit import Fit
from residnorm._fit.observations import Observations
from residnorm._fit.origin import Origin
from residnorm._fit.regressors import Regressors, named_factor
from residnorm._inputs.frames import column_or_values, is_label, one_column
from residnorm._inputs.labels import split_factors
from residnorm._inputs.values import as_floats, describe, omit_missing, refuse_infinite


def from_frame(
    frame: pd.DataFrame,
    column_or_formula: Hashable,
    absorb: Any,
    weights: Any,
    nan_policy: str,
) -> Fit:
    """A column alone is regressed on a constant."""
    target, absorbed = column_or_formula, _factors(frame, absorb)
    if isinstance(target, str) and "~" in target and not is_label(frame, target):
        subject, formula, model = f"The model {target}", target, evaluate(frame, target)
    else:
        column = one_column(frame, target)
        subject, formula = describe(column, "The column"), None
        model = _on_a_constant(as_floats(column, subject), str(column.name), bool(absorbed))
    rows, response, exog = model.rows, model.response, model.exog

    factors = [column_or_values(frame, factor, "absorb") for factor in absorbed]
    weight: Floats = np.ones(len(rows))
    if weights is not None:
        weight = as_floats(column_or_values(frame, weights, "weights"), "weights")[rows]
    complete = np.logical_and.reduce(
        [~np.isnan(weight), *(f.notna().to_numpy()[rows] for f in factors)]
    )
    notes = omit_missing(len(frame) - complete.sum(), subject, nan_policy)
    notes += model.notes + zero_weight_notes(weight[complete])

    used = complete & (weight > 0)
    if not used.all():
        rows, response, exog, weight = rows[used], response[used], exog[used], weight[used]
    refuse_infinite(exog, subject)
    effects = [named_factor(f.iloc[rows], "absorb", place) for place, f in enumerate(factors)]
    levels = sum(len(factor.levels) for factor in effects if factor.levels is not None)
    extras = [counted(levels, "absorbed level")] if factors else []
    extras += [] if weights is None else ["weights"]
    subject += f" with {' and '.join(extras)}" if extras else ""
    regressors = Regressors(exog, model.columns, effects)
    observations = least_squares(
        response, regressors, None if weights is None else weight, frame.index[rows], subject, notes
    )
    given = {"absorb": absorbed or None, "weights": weights}
    origin = Origin(
        formula=formula,
        response_name=model.response_name,
        frame=frame.copy(deep=False),
        positions=rows,
        n_given=len(frame),
        namespace=model.namespace,
        arguments={name: value for name, value in given.items() if value is not None},
        refitters=frame_refitters,
    )
    kind = kinds.SAMPLE if observations.projection.is_plain else kinds.REGRESSION
    return Fit(kind=kind, observations=observations, regressors=regressors, origin=origin)


def least_squares(
    response: Floats,
    regressors: Regressors,
    weights: Floats | None,
    labels: "pd.Index[Any]",
    subject: str,
    notes: tuple[str, ...],
) -> Observations:
    """For complete rows of positive weight."""
    row_scale = None if weights is None else np.sqrt(weights)
    columns = regressors.columns if row_scale is None else regressors.columns * row_scale
    projection = absorbing(columns.T, [factor.codes for factor in regressors.absorbed], row_scale)
    return Observations(
        response=response,
        design=Design(projection, labels, whitened=weights is not None),
        labels=labels,
        subject=subject,
        notes=notes,
        row_scale=row_scale,
    )


def _on_a_constant(values: Floats, name: str, is_absorbed: bool) -> Evaluated:
    rows, names = np.flatnonzero(~np.isnan(values)), () if is_absorbed else ("mean",)
    return Evaluated(rows, values[rows], np.ones((len(rows), len(names))), (), names, name, {}, ())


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
    if isinstance(absorb, str) and "+" in absorb and absorb not in frame.index.names:
        return [name.strip() for name in absorb.split("+")]
    if isinstance(absorb, list | tuple) and len(absorb) != len(frame):
        return list(absorb)
    return split_factors(absorb)
