"""This reads what a statsmodels fit knows beyond its residuals: terms, rows and intervals."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters.statsmodels import common, frames
from residnorm._adapters.statsmodels.calls import statsmodels_refitters
from residnorm._adapters.statsmodels.inference import inference_of
from residnorm._base.arrays import Floats, Ints
from residnorm._fit.fit import Fit
from residnorm._fit.observations import Observations
from residnorm._fit.origin import Origin
from residnorm._fit.regressors import Regressors
from residnorm._fit.timeline import Timeline, read_times


def regression_fit(
    results: Any,
    observations: Observations,
    rows: Ints | None = None,
    exog: Floats | None = None,
    names: list[str] | None = None,
) -> Fit:
    """`rows` are the positions of the design's rows among the model's own: by default its last.

    `exog` and `names` replace the model's regressors, and cover the design's rows.
    """
    model, total = results.model, len(results.model.endog)
    rows = np.arange(total - observations.projection.n_rows, total) if rows is None else rows
    if exog is None:
        exog, names = common.regressors(model.exog, len(model.endog)), model.exog_names or []
        exog = exog if len(rows) == len(exog) else exog[rows]
    return Fit(
        observations=observations,
        regressors=Regressors(exog, (names or [])[: exog.shape[1]]),
        inference=inference_of(results, rows),
        origin=_origin(results, rows),
    )


def in_time_order(fit: Fit, rows: Ints) -> Fit:
    """For a model of a series, whose rows are its times."""
    labels = fit.observations.labels
    if len(rows) < 2:
        return fit
    line = Timeline(str(labels.name or "time"), rows - rows[0], labels)
    if (
        isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex)
        and labels.is_unique
        and not labels.hasnans
    ):
        line = replace(line, seasons=read_times(line.name, labels.to_series(), []).seasons)
    return replace(fit, time=line)


def _origin(results: Any, rows: Ints) -> Origin:
    model = results.model
    dropped, formula = common.dropped_rows(model), getattr(model, "formula", None)
    n_given = len(model.data.orig_endog) + len(dropped)
    # Differencing can leave the model fewer rows than it was given.
    positions = np.delete(np.arange(n_given), dropped)[-len(model.endog) :]
    frame, lost = None, ""
    if isinstance(getattr(model.data, "frame", None), pd.DataFrame):
        if found := frames.frame_of(model, positions, n_given):
            frame, positions, n_given = *found, len(found[0])
        else:
            lost = frames.REORDERED
    return Origin(
        results=results,
        formula=formula if isinstance(formula, str) else None,
        response_name=str(model.endog_names),
        frame=frame,
        lost_frame=lost,
        positions=positions[rows],
        n_given=n_given,
        refitters=statsmodels_refitters,
    )
