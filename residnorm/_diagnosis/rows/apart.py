"""Rows are apart if they are few, do not fit the rest, and move a coefficient out of its interval.

Standing clear of a straight-line fit is not enough. The far rows of a curve do that too, and so
do the largest values of a response that needs a log. Calling them wrong would invite deleting
good data, so they must also stand clear of each such model that the other rows support.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Ints, Mask
from residnorm._base.errors import NotTestableError
from residnorm._core.design.basis import orthonormal_basis
from residnorm._core.design.power_profile import DROP_95
from residnorm._diagnosis.coefficients import CoefficientWeights
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.rows.outlying import OutlyingRows
from residnorm._diagnosis.rows.trimming import (
    fit_without,
    stand_clear,
    standing_clear,
    studentized_without,
)
from residnorm._fit.design import on_rows
from residnorm._fit.fit import Fit
from residnorm._fit.origin import Origin

if TYPE_CHECKING:
    from residnorm._diagnosis.diagnosis import Diagnosis

# A curve counts below this p-value. A doubtful one, extended far enough, could reach any row.
_CLEAR_CURVE = 0.001
# A curve or a product persists if it has this |t| among the other rows. The strongest are used.
_PERSISTS, _MOST_TERMS = 2, 8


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
        kept = np.ones(plain.n_fit, np.bool_)
        kept[rows] = False
        moved = _largest_move(plain, weights, rows)
        if moved is None or _is_mostly_one_value(observations.as_recorded[kept]):
            continue
        if _log_explains(plain, weights.basis, rows, kept):
            continue
        named = rows, observations.labels[rows], math.nan
        fit = _on(plain.fit, kept)
        try:
            rest = type(diagnosis)(fit, fit.observations.residuals(), diagnosis.settings)
        except NotTestableError:
            return RowsApart(*named, perfect=True, moved=moved, remaining=())
        if not _faults_explain(plain, rest, rows, kept):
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


def _log_explains(plain: Model, basis: Floats, rows: Ints, kept: Mask) -> bool:
    """Whether the other rows would bear a log of the response, under which these fit in."""
    response = plain.fit.observations.response
    if response[kept].min() <= 0 or np.any(plain.fit.observations.offset):
        return False
    if response[rows].min() <= 0:
        return False
    logs = np.log(response)
    logged = plain.transform(logs[None])[0]
    # At this scale the log has a Jacobian of one, and its sum of squares can be compared.
    scaled = logged * math.exp(logs[kept].mean() - math.log(response.max()))
    raw = plain.transform(response[None] / response.max())[0]
    squares = [
        max(np.sum((y - fit_without(basis, y, rows)[0] @ basis)[kept] ** 2), 1e-300)
        for y in (scaled, raw)
    ]
    is_bearable = kept.sum() / 2 * math.log(squares[0] / squares[1]) <= DROP_95
    return is_bearable and not stand_clear(studentized_without(basis, logged, rows), rows)


def _faults_explain(plain: Model, rest: "Diagnosis", rows: Ints, kept: Mask) -> bool:
    """Whether the rows fit in, given the curves and the spread that were found without them."""
    spread, sigma = rest.model.allowed.variance, np.ones(plain.n_fit)
    is_curved = rest.searched["mean"].pvalue < _CLEAR_CURVE
    if spread is None and not is_curved:
        return False
    if spread is not None:
        # The spread at these rows is not known, so they get the benefit of the doubt.
        sigma[kept], sigma[rows] = spread.sigma, spread.sigma.max()
    columns = plain.fit.regressors.columns
    if is_curved:
        columns = np.vstack([columns, *_persisting_terms(plain.fit, rest.model, kept)])
    basis = orthonormal_basis((plain.transform(columns) / sigma).T, None)[0]
    return not stand_clear(studentized_without(basis, plain.residuals / sigma, rows), rows)


def _persisting_terms(fit: Fit, rest: Model, kept: Mask) -> list[Floats]:
    """On every row. The mean check's own terms will not do: they are known on the others alone."""
    model, found = rest.allowing(mean=None), list[tuple[float, Floats]]()
    spread = math.sqrt(model.residuals @ model.residuals / model.projection.df_resid)
    for term in _terms(fit, kept):
        column = model.transform(term[None, kept])
        new = model.projection.project(column)[0]
        if new @ new > 1e-12 * np.sum(column**2):
            t = abs(new @ model.residuals) / math.sqrt(new @ new) / spread
            found = sorted([*found, (t, term)], key=lambda pair: -pair[0])[:_MOST_TERMS]
    return [term for t, term in found if t > _PERSISTS]


def _terms(fit: Fit, kept: Mask) -> Iterator[Floats]:
    """A constant, and the squares, logs and products of the regressors."""
    yield np.ones(len(kept))
    centred = []
    for column in fit.regressors.columns:
        if deviation := column[kept].std():
            centred.append((column - column[kept].mean()) / deviation)
            if column.min() > 0:
                yield np.log(column)
    for first, second in itertools.combinations_with_replacement(centred, 2):
        yield first * second


def _on(fit: Fit, kept: Mask) -> Fit:
    """The same fit to some of its rows, with the times and clusters that it has."""
    given, time = fit.observations, fit.time
    observations = replace(
        given,
        response=given.response[kept],
        rounded_response=None if given.rounded_response is None else given.as_recorded[kept],
        design=on_rows(given.design, kept),
        labels=given.labels[kept],
        offset=np.broadcast_to(given.offset, len(kept))[kept],
        row_scale=None if given.row_scale is None else given.row_scale[kept],
    )
    if time is not None:
        units = time.units and time.units.on(kept)
        time = replace(time, steps=time.steps[kept], times=time.times[kept], units=units)
    return Fit(
        kind=fit.kind,
        observations=observations,
        regressors=fit.regressors.on(kept),
        time=time,
        clusters=fit.clusters and fit.clusters.on(kept),
        unchecked=fit.unchecked,
        origin=Origin(response_name=fit.origin.response_name),
    )
