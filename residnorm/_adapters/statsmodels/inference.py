"""How a statsmodels fit computes the intervals that it prints."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats, Ints
from residnorm._fit.inference import Inference
from residnorm._fit.regressors import Factor


def inference_of(results: Any, rows: Ints) -> Inference:
    """`rows` are the positions of the design's rows among the model's own."""
    cov_type = str(getattr(results, "cov_type", None) or "nonrobust")
    options, kind = getattr(results, "cov_kwds", None) or {}, cov_type.lower()
    df = getattr(results, "df_resid_inference", None)
    plain = Inference(cov_type=cov_type, df=df if getattr(results, "use_t", False) else math.inf)
    if kind == "nonrobust":
        is_fixed = isinstance(getattr(results.model, "scaletype", None), float | int)
        return replace(plain, cov_type="fixed scale" if is_fixed else kind)

    robust = replace(plain, standard_errors=_standard_errors(results))
    if kind in ("hc0", "hc1", "hc2", "hc3"):
        # Only least squares tells these apart. Other models compute HC0 under each name.
        return replace(robust, cov_type=kind.upper() if hasattr(results, "wresid") else "HC0")
    if kind.startswith("cluster") and (clusters := _clusters(results.model, options, rows)):
        return replace(robust, cov_type="cluster", clusters=clusters)
    if kind in ("hac", "hac-panel", "hac-groupsum") and options.get("maxlags") is not None:
        return _with_lags(robust, kind, options, rows)
    return replace(plain, unknown=f"its cov_type, {cov_type!r}, is not one that residnorm knows")


def _standard_errors(results: Any) -> Floats | None:
    covariance = getattr(results, "cov_params_default", None)
    if covariance is None or np.ndim(covariance) != 2:
        return None
    variances = np.diagonal(covariance)
    return np.sqrt(np.where(variances >= 0, variances, np.nan))


def _clusters(model: Any, options: dict[str, Any], rows: Ints) -> tuple[Factor, ...]:
    if (groups := options.get("groups")) is None:
        return ()
    columns = np.column_stack(groups) if isinstance(groups, tuple) else np.asarray(groups)
    columns = columns.reshape(len(columns), -1)
    if len(columns) != len(model.endog):
        return ()
    frame = getattr(model.data, "frame", None)
    return tuple(
        Factor.of(name_in(frame, column, "the clusters"), column[rows]) for column in columns.T
    )


def name_in(frame: Any, groups: Any, default: str) -> str:
    """statsmodels keeps the clusters without their name, so look for a column that they are."""
    if isinstance(frame, pd.DataFrame) and len(frame) == len(groups):
        codes = pd.factorize(groups)[0]
        for name, column in frame.items():
            # The first rows rule out most columns cheaply.
            if pd.api.types.is_hashable(column.iloc[0]) and all(
                np.array_equal(pd.factorize(column.iloc[:end])[0], codes[:end])
                for end in (2000, None)
            ):
                return str(name)
    return default


def _with_lags(robust: Inference, kind: str, options: dict[str, Any], rows: Ints) -> Inference:
    lags, kernel = int(options["maxlags"]), options.get("weights_func")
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
