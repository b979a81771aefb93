"""Rows are apart if they are few, do not fit the rest, and move a coefficient out of its interval.

They must stand clear of the fit to the other rows (`trimming`), and no curve, spread or log may
explain them (`rivals`). They are no check, and change no cause.
"""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Ints, Mask
from residnorm._base.errors import NotTestableError
from residnorm._diagnosis.coefficients import CoefficientWeights
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.rows.outlying import OutlyingRows
from residnorm._diagnosis.rows.rivals import Rivals
from residnorm._diagnosis.rows.trimming import (
    fit_without,
    standing_clear,
)
from residnorm._fit.design import on_rows
from residnorm._fit.fit import Fit
from residnorm._fit.origin import Origin

if TYPE_CHECKING:
    from residnorm._diagnosis.diagnosis import Diagnosis


@dataclass(frozen=True)
class Move:
    """A coefficient has this `estimate` with the rows, and another `without` them."""

    term: str
    estimate: float
    without: float


@dataclass(frozen=True)
class RowsApart(OutlyingRows):
    """These rows are apart. `remaining` holds the causes that the fit has without them."""

    moved: Move = field(kw_only=True)
    remaining: tuple[str, ...] = field(kw_only=True)


def obstacle(fit: Fit) -> str:
    """Why rows that are apart are not sought in this fit; empty if they are."""
    observations, kind = fit.observations, fit.kind
    if not (kind.has_coefficients and kind.has_own_rows and fit.regressors.names):
        return "this fit has no known coefficients for them to move"
    if kind.has_family or not observations.errors.is_linear or not observations.is_recorded:
        return "this is no least-squares fit"
    if fit.regressors.absorbed:
        return "this fit has absorbed effects"
    if observations.whiten is not None or fit.inference.has_lagged_response:
        return "each value enters several rows of this fit"
    return ""


def rows_apart(diagnosis: "Diagnosis") -> RowsApart | None:
    """The largest set that passes every rule. The cheapest rules come first."""
    if obstacle(diagnosis.fit):
        return None
    plain, weights, observations = (
        diagnosis.plain,
        diagnosis.coefficients,
        diagnosis.fit.observations,
    )
    for rows in standing_clear(weights.basis, plain.residuals, diagnosis.settings.alpha):
        if (moved := _largest_move(plain, weights, rows)) is None:
            continue
        rivals = Rivals(plain, weights.basis, rows)
        if _is_mostly_one_value(observations.as_recorded[rivals.kept]) or rivals.explain():
            continue
        named = rows, observations.labels[rows], math.nan
        fit = _on(plain.fit, rivals.kept)
        try:
            rest = type(diagnosis)(fit, fit.observations.residuals(), diagnosis.settings)
        except NotTestableError:
            return RowsApart(*named, perfect=True, moved=moved, remaining=())
        return RowsApart(*named, moved=moved, remaining=rest.causes)
    return None


def _largest_move(plain: Model, weights: CoefficientWeights, rows: Ints) -> Move | None:
    """Of the coefficients that leave their printed 95% intervals; a slope, if one does."""
    inference, regressors, df = plain.fit.inference, plain.fit.regressors, plain.projection.df_resid
    errors = inference.standard_errors
    if errors is None:
        errors = weights.units * math.sqrt(plain.residuals @ plain.residuals / df)
    half_widths = errors * scipy.special.stdtrit(inference.df or df, 0.975)
    shifts = weights.directions @ fit_without(weights.basis, plain.residuals, rows)[0]
    shifts *= weights.units
    places = np.flatnonzero(weights.is_estimable & (np.abs(shifts) > half_widths))
    if plain.units is not None and len(places):
        # The effects of many small units are no result, and any outlier moves that of its own.
        columns = regressors.columns[places]
        within = np.abs(plain.units.grouping.remove(columns)).max(axis=1)
        places = places[within > 1e-9 * np.abs(columns).max(axis=1)]
    if not len(places):
        return None
    with np.errstate(divide="ignore"):
        sizes = np.abs(shifts[places]) / half_widths[places]
    place = places[np.lexsort((sizes, np.ptp(regressors.columns[places], axis=1) > 0))[-1]]
    response = plain.fit.observations.whitened() / plain.unit
    estimate = weights.units[place] * weights.directions[place] @ (weights.basis @ response)
    assert regressors.names is not None
    return Move(regressors.names[place], float(estimate), float(estimate + shifts[place]))


def _is_mostly_one_value(response: Floats) -> bool:
    """Then the rows that stand clear are the rare events, which is what the data are about."""
    return bool(np.mean(response == np.median(response)) > 0.5)


def _on(fit: Fit, kept: Mask) -> Fit:
    """The same fit to some of its rows, with the times and clusters that it has."""
    given = fit.observations
    observations = replace(
        given,
        response=given.response[kept],
        rounded_response=None if given.rounded_response is None else given.as_recorded[kept],
        design=on_rows(given.design, kept),
        labels=given.labels[kept],
        offset=np.broadcast_to(given.offset, len(kept))[kept],
        row_scale=None if given.row_scale is None else given.row_scale[kept],
    )
    return Fit(
        kind=fit.kind,
        observations=observations,
        regressors=fit.regressors.on(kept),
        time=fit.time and fit.time.on(np.flatnonzero(kept)),
        clusters=fit.clusters and fit.clusters.on(kept),
        unchecked=fit.unchecked,
        origin=Origin(response_name=fit.origin.response_name),
    )
