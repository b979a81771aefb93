"""A regression on the columns of a frame, with fixed effects and weights."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats
from residnorm._base.errors import InputError, counted
from residnorm._design.linear import absorbing
from residnorm._inputs.design import Design
from residnorm._inputs.formula import evaluate
from residnorm._inputs.frames import column_or_values, is_label, one_column
from residnorm._inputs.labels import factor_codes, split_factors
from residnorm._inputs.observations import Observations
from residnorm._inputs.values import (
    as_floats,
    describe,
    omit_missing,
    refuse_infinite,
)


def from_frame(
    frame: pd.DataFrame, column_or_formula: Hashable, absorb: Any, weights: Any, nan_policy: str
) -> Observations:
    """A column alone is regressed on a constant."""
    target, absorbed = column_or_formula, _factors(frame, absorb)
    remarks: tuple[str, ...] = ()
    if isinstance(target, str) and "~" in target and not is_label(frame, target):
        subject = f"The model {target}"
        rows, response, exog, remarks = evaluate(frame, target)[:4]
    else:
        column = one_column(frame, target)
        subject = describe(column, "The column")
        response = as_floats(column, subject)
        rows = np.flatnonzero(~np.isnan(response))
        response, exog = response[rows], np.ones((len(rows), 0 if absorbed else 1))

    factors = [
        factor_codes(column_or_values(frame, factor, "absorb"), "absorb")[rows]
        for factor in absorbed
    ]
    weight: Floats = np.ones(len(rows))
    if weights is not None:
        weight = as_floats(column_or_values(frame, weights, "weights"), "weights")[rows]
    complete = np.logical_and.reduce([~np.isnan(weight), *(codes >= 0 for codes in factors)])
    notes = omit_missing(len(frame) - complete.sum(), subject, nan_policy)
    notes += remarks + zero_weight_notes(weight[complete])

    used = complete & (weight > 0)
    if not used.all():
        rows, response, exog, weight = rows[used], response[used], exog[used], weight[used]
    refuse_infinite(exog, subject)
    row_scale = None if weights is None else np.sqrt(weight)
    if row_scale is not None:
        exog = exog * row_scale[:, None]
    levels = sum(len(np.unique(codes[used])) for codes in factors)
    extras = [counted(levels, "absorbed level")] if factors else []
    extras += [] if weights is None else ["weights"]
    subject += f" with {' and '.join(extras)}" if extras else ""
    labels = frame.index[rows]
    design = Design(
        absorbing(exog, [codes[used] for codes in factors], row_scale),
        labels,
        whitened=weights is not None,
    )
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
    if isinstance(absorb, str) and "+" in absorb and absorb not in frame.index.names:
        return [name.strip() for name in absorb.split("+")]
    if isinstance(absorb, list | tuple) and len(absorb) != len(frame):
        return list(absorb)
    return split_factors(absorb)
