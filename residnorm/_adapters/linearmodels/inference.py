"""This module reads how a fit of linearmodels computes the intervals that it prints."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters import foreign
from residnorm._fit.inference import Inference
from residnorm._fit.regressors import Factor, Regressors


def inference_of(results: Any, regressors: Regressors, index: "pd.Index[Any]") -> Inference:
    # The estimator, unlike the results, still knows its clusters and its kernel.
    estimator = getattr(results, "_cov_estimator", None) or results._deferred_cov.__self__
    kind, params = type(estimator).__name__, results.params
    variances = np.diagonal(results._cov if hasattr(results, "_cov") else estimator.cov)
    errors = np.sqrt(np.where(variances >= 0, variances, np.nan))
    names = list(map(str, params.index)), regressors.names or ()
    printed = Inference(
        estimates=foreign.by_name(params, *names),
        standard_errors=foreign.by_name(errors, *names),
        df=float(results.df_resid) if results._debiased else math.inf,
    )
    if kind == "HomoskedasticCovariance":
        return printed
    if kind == "HeteroskedasticCovariance":
        return replace(printed, cov_type="HC1" if results._debiased else "HC0")
    if kind == "ClusteredCovariance":
        given = np.arange(len(index)) if estimator._clusters is None else estimator._clusters
        columns = np.asarray(given).reshape(len(index), -1).T
        known = [*_levels(index), *regressors.absorbed]
        clusters = [_named(Factor.of("the clusters", column), known) for column in columns]
        # Clusters of one row each, which are the default, give White's errors.
        clusters = sorted((c for c in clusters if c.size < len(index)), key=lambda c: -c.size)
        return replace(printed, cov_type="cluster" if clusters else "HC0", clusters=tuple(clusters))
    if kind == "KernelCovariance":
        kernel = estimator._kernels[estimator._kernel]
        return _with_lags(printed, kernel(estimator._bandwidth, len(index) - 1))
    if kind in ("DriscollKraay", "ACCovariance"):
        periods = pd.factorize(index.get_level_values(1), sort=True)[0]
        count, bandwidth = int(periods.max()) + 1, estimator._bandwidth
        bandwidth = math.floor(4 * (count / 100) ** (2 / 9)) if bandwidth is None else bandwidth
        series = pd.factorize(index.get_level_values(0))[0] if kind == "ACCovariance" else None
        lagged = _with_lags(printed, estimator._kernel_weights(bandwidth, count - 1))
        return replace(lagged, periods=periods, series=series)
    return replace(printed, cov_type=kind)


def _with_lags(printed: Inference, weights: Any) -> Inference:
    weights = np.trim_zeros(np.asarray(weights, np.float64), "b")
    return replace(printed, cov_type="HAC", lags=len(weights) - 1, lag_weights=weights)


def _levels(index: "pd.Index[Any]") -> list[Factor]:
    if not isinstance(index, pd.MultiIndex):
        return []
    return [
        Factor(str(name), codes.astype(np.intp), levels)
        for name, codes, levels in zip(index.names, index.codes, index.levels, strict=True)
        if name is not None and (codes >= 0).all()
    ]


def _named(clusters: Factor, known: list[Factor]) -> Factor:
    """The estimator keeps only their codes, so look for a known factor that they are."""
    same = (f for f in known if np.array_equal(pd.factorize(f.codes)[0], clusters.codes))
    return next(same, clusters)
