"""Rows are apart if they are few, do not fit the rest, and move a coefficient out of its interval.

They must stand clear of the fit to the other rows (`trimming`), and no curve, spread or log may
explain them (`rivals`). They are no check, and change no cause.
"""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from residnorm._base.arrays import Floats, Mask
from residnorm._base.errors import NotTestableError
from residnorm._diagnosis.moves import Move, estimate_of, largest_move
from residnorm._diagnosis.rows.outlying import OutlyingRows
from residnorm._diagnosis.rows.rivals import Rivals
from residnorm._diagnosis.rows.trimming import fit_without, standing_clear
from residnorm._fit.design import on_rows
from residnorm._fit.fit import Fit
from residnorm._fit.origin import Origin

if TYPE_CHECKING:
    from residnorm._diagnosis.diagnosis import Diagnosis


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
    if fit.regressors.absorbed or fit.part:
        return "this fit has absorbed effects"
    if observations.whiten is not None or fit.inference.has_lagged_response:
        return "each value enters several rows of this fit"
    return ""


def rows_apart(diagnosis: "Diagnosis") -> RowsApart | None:
    """The largest set that passes every rule. The cheapest rules come first."""
    if obstacle(diagnosis.fit):
        return None
    # With no regressors to hide behind, rows that move the mean so far would reject normality.
    if diagnosis.fitted.projection.is_plain and diagnosis.verdict.pvalue > diagnosis.settings.alpha:
        return None
    plain, weights = diagnosis.plain, diagnosis.coefficients
    observations = plain.fit.observations
    for rows in standing_clear(weights.basis, plain.residuals, diagnosis.settings.alpha):
        shifts = weights.directions @ fit_without(weights.basis, plain.residuals, rows)[0]
        if (moved := largest_move(plain, weights, weights.units * shifts)) is None:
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
        # The refit keeps the digits that a row far out in its regressors takes from the shift.
        place = (fit.regressors.names or ()).index(moved.term)
        moved = replace(moved, new=estimate_of(rest.plain, rest.coefficients, place))
        return RowsApart(*named, moved=moved, remaining=rest.causes)
    return None


def _is_mostly_one_value(response: Floats) -> bool:
    """Then the rows that stand clear are the rare events, which is what the data are about."""
    middle = np.quantile(response, 0.5, method="lower")
    return bool(np.mean(response == middle) > 0.5)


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
