"""Outlying rows are the few on which a rejection of normality rests."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats, Ints, binary_scale, largest_magnitude
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.linear import Linear
from residnorm._core.design.residuals import residuals_of
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.rows.trimming import most_rows, stand_clear, standing_clear
from residnorm._diagnosis.shape import normality as shape
from residnorm._fit.observations import Observations
from residnorm._inputs.options import Settings
from residnorm._verdict.fitted import outlying_rows, studentized
from residnorm._verdict.verdict import pvalue_if_passing

# More rows than these are a tail of the distribution, and no list to check.
_ALWAYS_FEW, _NEVER_FEW, _FEW_SHARE = 2, 10, 0.02
# Just over half, since the two rows of a pair hold half each.
_DOMINANT_SHARE = 0.55
# A gross outlier has this |t|, and is this many times as far out as three quarters of the rows.
_GROSS_T, _GROSS_SIZE = 10, 20
_MOST_GROSS = 3
# In a group of five, the others' residuals are already a quarter of the far one's.
_DRAGGING_LEVERAGE = 0.15


@dataclass(frozen=True)
class OutlyingRows:
    """These are the rows on which a rejection of normality rests.

    Without these rows normality is not rejected, unless they are merely `dominant`. `pvalue` is the
    verdict of the refit, or NaN if the user's model was not really refitted.
    """

    #: Their positions among the fit's rows, and their labels.
    rows: Ints
    labels: "pd.Index[Any]"
    pvalue: float
    #: The other rows are fitted perfectly.
    perfect: bool = False
    #: The others are not normal either, but this row holds this share of the sum of squares.
    dominant: float | None = None


def loses_dominant_row(model: Model, plain: Model) -> bool:
    """Whether a row that holds most of the plain sum of squares is not among the model's."""
    squares = plain.residuals**2
    is_dominant = squares.max() > _DOMINANT_SHARE * squares.sum()
    return bool(is_dominant and squares.argmax() not in np.arange(model.n_fit)[model.rows])


def blamed_rows(model: Model, settings: Settings) -> OutlyingRows | None:
    """The outliers, if they are few and the verdict on the other rows does not reject.

    A gross one hides the lesser ones, so the search goes on among the rows that are left.
    """
    residuals, whole = shape.tested_residuals(model)
    observations, errors = model.fit.observations, whole
    kept, blamed = whole.projection.tested.copy(), list[int]()
    tested = np.flatnonzero(kept)
    most = min(max(_ALWAYS_FEW, int(_FEW_SHARE * whole.projection.n)), _NEVER_FEW)
    share = float(np.max(residuals**2) / np.sum(residuals**2))

    def named(some: list[int]) -> tuple[Ints, "pd.Index[Any]"]:
        return np.arange(model.n_fit)[model.rows][some], observations.labels[model.rows][some]

    while len(rows := _suspects(residuals, errors, settings.alpha, most - len(blamed))):
        # More rows are no tail either, if a gap parts them from the rest.
        is_few = len(rows) <= most_rows(len(residuals), errors.projection.df_resid)
        if not blamed and is_few and stand_clear(np.abs(residuals), rows):
            most = max(most, len(rows))
        blamed += tested[rows].tolist()
        if len(blamed) > most:
            break
        kept[blamed] = False
        errors = whole.subset(kept)
        if errors.projection.obstacle():
            break
        left = residuals_of(model.residuals[None, kept], errors)
        if left.flat[0]:
            return OutlyingRows(*named(blamed), math.nan, perfect=True)
        residuals, tested = left.values[0], np.flatnonzero(kept)[errors.projection.tested]
        if pvalue := pvalue_if_passing(residuals, float(left.noise[0]), errors, settings):
            # Estimated weights, lags or covariances would change with the rows.
            is_refit = not (observations.approximate or observations.whiten or model.allowed.names)
            return OutlyingRows(*named(blamed), pvalue if is_refit else math.nan)
    if blamed and share > _DOMINANT_SHARE:
        return OutlyingRows(*named(blamed[:1]), math.nan, dominant=share)
    return None


def _suspects(residuals: Floats, errors: ErrorModel, alpha: float, most: int) -> Ints:
    """Among the tested rows: the outliers, or else rows that hide one another from that test."""
    rows, projection = outlying_rows(residuals, errors, alpha)[0], errors.projection
    # In a triplicate, one far value drags the mean so far that the other two look outlying too.
    if len(rows) and projection.keep_tested(projection.leverage)[rows[0]] > _DRAGGING_LEVERAGE:
        return rows[:1]
    if len(rows) or not isinstance(projection, Linear) or not projection.is_written_out:
        return rows
    is_whole = projection.n == projection.n_rows
    hidden = standing_clear(projection.basis, residuals, alpha) if is_whole else []
    return next((some for some in hidden if len(some) <= most), rows)


def gross_rows(observations: Observations) -> "pd.Index[Any]":
    """The labels of a few rows that are far out by any standard, worst first.

    In a small group with a variance of its own, no value can be far from the others, and the
    verdict cannot see a slip of the decimal point. Nor does a large t prove one, since the others
    may be close by chance. So the row must also be far out for the spread of all the rows.
    """
    errors, projection = observations.errors, observations.projection
    response = observations.whitened()[None]
    scaled = response / binary_scale(largest_magnitude(response))
    sizes = np.abs(projection.keep_tested(projection.project(scaled)))[0]
    usual = np.quantile(sizes, 0.75)
    rows = np.flatnonzero(sizes > _GROSS_SIZE * usual)
    if len(rows) and usual > 1e-9 * sizes.max():
        t = studentized(observations.residuals().values[0], errors)
        rows = rows[np.abs(t[rows]) >= _GROSS_T]
    else:
        rows = rows[:0]
    rows = rows[np.argsort(-sizes[rows])] if len(rows) <= _MOST_GROSS else rows[:0]
    return observations.labels[np.flatnonzero(projection.tested)[rows]]
