"""This module reads how a statsmodels fit computes the intervals that it prints."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters.statsmodels.generalized_scale import source_of_scale
from residnorm._base.arrays import Ints
from residnorm._fit.inference import Inference
from residnorm._fit.regressors import Factor


def inference_of(results: Any, rows: Ints) -> Inference:
    """`rows` are the positions of the design's rows among the model's own."""
    cov_type = str(getattr(results, "cov_type", None) or "nonrobust")
    options, kind = getattr(results, "cov_kwds", None) or {}, cov_type.lower()
    plain = replace(_printed(results), cov_type=cov_type)
    if kind == "nonrobust":
        is_fixed = hasattr(results.model, "scaletype") and source_of_scale(results) == "given"
        return replace(plain, cov_type="fixed scale" if is_fixed else kind)

    if kind in ("hc0", "hc1", "hc2", "hc3"):
        # Only least squares tells these apart. Other models compute HC0 under each name.
        return replace(plain, cov_type=kind.upper() if hasattr(results, "wresid") else "HC0")
    if kind.startswith("cluster") and (clusters := _clusters(results.model, options, rows)):
        return replace(plain, cov_type="cluster", clusters=clusters, is_jackknife=kind != "cluster")
    if kind in ("hac", "hac-panel", "hac-groupsum"):
        return _with_lags(plain, kind, options, rows)
    return replace(plain, cov_type="fixed scale") if kind == "fixed_scale" else plain


def _printed(results: Any) -> Inference:
    """The parameters of any extra zeros, which statsmodels puts first, are left out."""
    results = getattr(results, "_results", results)
    estimates, first = np.array(results.params, np.float64), getattr(results.model, "k_inflate", 0)
    try:
        variances = np.diagonal(np.atleast_2d(results.cov_params()))
    except ValueError:  # the Hessian was skipped, or could not be inverted
        variances = np.full(estimates.size, np.nan)
    df = getattr(results, "df_resid_inference", None) or results.df_resid
    return Inference(
        estimates=estimates.ravel()[first:],
        standard_errors=np.sqrt(np.where(variances >= 0, variances, np.nan))[first:],
        names=tuple(map(str, getattr(results, "param_names", ()))),
        df=float(df) if getattr(results, "use_t", False) else math.inf,
    )


def _clusters(model: Any, options: dict[str, Any], rows: Ints) -> tuple[Factor, ...]:
    if (groups := options.get("groups")) is None:
        return ()
    columns = np.column_stack(groups) if isinstance(groups, tuple) else np.asarray(groups)
    columns = columns.reshape(len(columns), -1)
    if len(columns) != len(model.endog):
        return ()
    frame = getattr(model.data, "frame", None)
    factors = []
    for codes in columns.T:
        # The frame's own column has the labels, where the fit was given their codes.
        column = _column_of(frame, codes)
        name, labels = ("the clusters", codes) if column is None else (column.name, column)
        factors.append(Factor.of(name, labels.take(rows)))
    return tuple(factors)


def name_in(frame: Any, groups: Any, default: str) -> str:
    column = _column_of(frame, groups)
    return default if column is None else str(column.name)


def _column_of(frame: Any, groups: Any) -> "pd.Series[Any] | None":
    """statsmodels keeps the clusters without their name, so look for a column that they are."""
    if isinstance(frame, pd.DataFrame) and len(frame) == len(groups):
        codes = pd.factorize(groups)[0]
        for _, column in frame.items():
            # The first rows rule out most columns cheaply.
            if pd.api.types.is_hashable(column.iloc[0]) and all(
                np.array_equal(pd.factorize(column.iloc[:end])[0], codes[:end])
                for end in (2000, None)
            ):
                return column
    return None


def _with_lags(robust: Inference, kind: str, options: dict[str, Any], rows: Ints) -> Inference:
    lags, kernel = options.get("maxlags"), options.get("weights_func")
    if lags is None:
        # This is statsmodels' default, from Newey and West (1994).
        periods = len(np.unique(options["time"])) if kind == "hac-groupsum" else len(rows)
        lags = 4 * (periods / 100) ** (2 / 9)
    lags = int(lags)
    weights = np.asarray(kernel(lags), np.float64)[: lags + 1] if callable(kernel) else None
    robust = replace(robust, cov_type="HAC", lags=lags, lag_weights=weights)
    groups, time = options.get("groups"), options.get("time")
    if kind == "hac":
        return robust
    if kind == "hac-groupsum":
        return replace(robust, periods=pd.factorize(np.asarray(time), sort=True)[0][rows])
    # A new series starts where the group changes, or else where the time falls back.
    marks = np.asarray(time if groups is None else groups)
    starts = marks[1:] < marks[:-1] if groups is None else marks[1:] != marks[:-1]
    return replace(robust, series=np.append(0, starts.cumsum())[rows])
