"""Where rows share a time, the tests in time are made on the mean of each such occasion."""

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats
from residnorm._base.errors import NotTestableError
from residnorm._core.design.grouping import Grouping
from residnorm._core.design.linear import absorbing
from residnorm._diagnosis.model import Model
from residnorm._fit.design import Design
from residnorm._fit.fit import Fit
from residnorm._fit.nesting import is_nested
from residnorm._fit.observations import Observations
from residnorm._fit.regressors import Regressors
from residnorm._fit.timeline import Timeline


def by_occasion(model: Model, time: Timeline) -> Model | None:
    """The residuals' means, regressed on those of the regressors; None if nothing is left.

    That takes out whatever the fit put into them, so the usual tests of lags hold.
    """
    if model.absorbs(time.occasions):
        return None
    occasions, allowed = Grouping(time.occasions.codes, model.row_scale), model.allowed
    scale = 1.0 if model.row_scale is None else model.row_scale

    def means(values: Floats) -> Floats:
        totals = occasions.sums(values * occasions.loadings)
        return np.asarray(totals / occasions.sums(scale * occasions.loadings))

    columns, factors = model.fit.regressors.columns, model.fit.regressors.absorbed
    if allowed.terms is not None:
        columns = np.vstack([columns, allowed.terms.columns])
        factors += allowed.terms.factors
    if allowed.dependence is not None and allowed.dependence.clusters is not None:
        factors += (allowed.dependence.clusters,)
    firsts = time.order[occasions.starts]
    kept = [f.on(firsts) for f in factors if is_nested(time.occasions, f)]
    exog = means(model.transform(columns)).T
    observations = Observations(
        response=means(model.residuals),
        design=Design(absorbing(exog, [factor.codes for factor in kept])),
        labels=pd.RangeIndex(len(firsts)),
        subject=f"The means by {time.name}",
    )
    try:
        residuals = observations.residuals()
    except NotTestableError:
        return None
    regressors = Regressors(exog, None, kept)
    fit = Fit(observations=observations, regressors=regressors, time=time.of_occasions)
    collapsed = Model(fit, residuals)
    return None if collapsed.is_exhausted else collapsed
