"""The plainest source is least squares, and with it the one-step errors of a series."""

from dataclasses import replace

import numpy as np

from residnorm._base.arrays import Ints, Mask
from residnorm._base.errors import NotTestableError
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.linear import absorbing
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit import kinds
from residnorm._fit.design.parts import on_rows
from residnorm._fit.design.public import Design
from residnorm._fit.fit import Fit
from residnorm._fit.origin import Origin
from residnorm._sources.source import Source


class LeastSquares(Source):
    """This source can also leave out rows, without the library that made the fit."""

    takes = (*kinds.LEAST_SQUARES, kinds.SERIES, kinds.VOLATILITY)

    def without(self, rows: Ints) -> Diagnosis | None:
        observations, settings = self.fit.observations, self.settings
        is_plain = observations.errors.is_linear and observations.whiten is None
        if not is_plain or self.fit.kind not in kinds.LEAST_SQUARES:
            return None
        rest = _on(self.fit, ~np.isin(np.arange(len(observations.labels)), rows))
        try:
            return LeastSquares(rest, rest.observations.residuals(), settings).tested()
        except NotTestableError:
            return self.untested(rest, settings, "the other rows leave nothing to test")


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
        row_options={name: values[kept] for name, values in fit.row_options.items()},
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
