"""This module fits a model again without the rows that its report names."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from residnorm._advice.remedies.running import LineError, Runner
from residnorm._base.arrays import Mask
from residnorm._base.errors import NotTestableError
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.linear import absorbing
from residnorm._diagnosis.diagnosis import Diagnosis, untested
from residnorm._fit import kinds
from residnorm._fit.design import Design, on_rows
from residnorm._fit.fit import Fit
from residnorm._fit.origin import Origin
from residnorm._fit.recipe import Recipe
from residnorm._fit.writer import UnwritableError


def without_named_rows(diagnosis: Diagnosis) -> Diagnosis | None:
    """None if no row is named, or if this fit cannot be made without some of its rows."""
    fit, settings = diagnosis.fit, diagnosis.settings
    rows = np.sort(diagnosis.named_positions)
    if not len(rows):
        return None
    observations = fit.observations
    is_least_squares = fit.kind in (kinds.SAMPLE, kinds.TABLE, kinds.REGRESSION)
    if is_least_squares and observations.errors.is_linear and observations.whiten is None:
        rest = _on(fit, ~np.isin(np.arange(len(observations.labels)), rows))
        try:
            return Diagnosis(rest, rest.observations.residuals(), settings)
        except NotTestableError:
            return untested(rest, settings, "the other rows leave nothing to test")
    with suppress(UnwritableError, LineError):
        return Runner(diagnosis).tried(Recipe(dropped=tuple(rows.tolist())))
    return None


def _on(fit: Fit, kept: Mask) -> Fit:
    """The same least-squares fit to some of its rows, with the times and clusters that it has."""
    given = fit.observations
    observations = replace(
        given,
        response=given.response[kept],
        rounded_response=None if given.rounded_response is None else given.as_recorded[kept],
        design=_design_on(fit, kept),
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


def _design_on(fit: Fit, kept: Mask) -> Design:
    given, regressors = fit.observations, fit.regressors
    design = on_rows(given.design, kept)
    has_lost_rank = design.df_resid > given.design.df_resid - np.count_nonzero(~kept)
    if not has_lost_rank or regressors.names is None:
        return design
    # A value such as 1e12 leaves the other rows no digits in the old basis.
    scale = np.ones(len(kept)) if given.row_scale is None else given.row_scale
    codes = [factor.codes[kept] for factor in regressors.absorbed]
    exog = (regressors.columns * scale).T[kept]
    linear = absorbing(exog, codes, None if given.row_scale is None else scale[kept])
    return Design(ErrorModel(linear), given.labels[kept])
