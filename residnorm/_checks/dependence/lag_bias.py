"""Fitting a mean correlates the residuals of independent errors. This measures by how much."""

import numpy as np

from residnorm._base.arrays import Floats, Ints, pair_codes, row_dots
from residnorm._base.streams import Purpose, stream
from residnorm._core.design.grouping import Grouping
from residnorm._diagnosis.model import Model
from residnorm._fit.timeline import Timeline

# A trace from this many random values is right to under 1% of a correlation.
_PROBE_VALUES = 30_000


def at_lag(values: Floats, time: Timeline, lag: int) -> Floats:
    """Each row's earlier value, or zero if it has none."""
    earlier = time.earlier(lag)
    return np.where(earlier >= 0, values[..., earlier], 0)


def null_correlations(model: Model, time: Timeline, lags: list[int], demeaned: bool) -> Floats:
    """What the fit alone makes of each lag's correlation: -tr(HL) over the degrees of freedom.

    The units' means give the larger part, exactly. Random vectors estimate the rest.
    """
    n, projection = model.n_fit, model.projection
    probes = _probes(model, time)
    correlations = np.zeros((len(lags), n if demeaned else 1))
    if demeaned and time.units is not None:
        means = Grouping(time.units.codes, model.row_scale)
        probes, loadings = means.remove(probes), means.loadings
        for correlation, lag in zip(correlations, lags, strict=True):
            trace = means.sums(loadings * at_lag(loadings, time, lag))
            correlation -= means.to_rows(trace / np.maximum(means.sizes - 1, 1))
            # That counts on all the variance that the means leave. Other terms take some of it.
            correlation += correlation @ (projection.leverage - loadings**2) / projection.df_resid
    probes -= projection.project(probes)
    for correlation, lag in zip(correlations, lags, strict=True):
        correlation -= row_dots(probes, at_lag(probes, time, lag)).mean() / projection.df_resid
    return correlations


def variance_shares(model: Model, time: Timeline, lags: list[int]) -> Floats:
    """Each lag's null variance, over what it would be if the lagged residuals were fixed."""
    residuals, shares = model.projection.project(_probes(model, time)), np.ones(len(lags))
    for place, lag in enumerate(lags):
        lagged = model.projection.project(at_lag(residuals, time, lag))
        both_ways = row_dots(residuals, at_lag(lagged, time, lag)).mean()
        centring = 2 * row_dots(residuals, lagged).mean() ** 2 / model.projection.df_resid
        shares[place] += (both_ways - centring) / max(row_dots(lagged, lagged).mean(), 1e-9)
    return shares.clip(0.5, 2)


def _probes(model: Model, time: Timeline) -> Floats:
    probes = np.empty((min(max(_PROBE_VALUES // model.n_fit, 2), 100), model.n_fit))
    draws = stream(0, Purpose.PROBES, 100).standard_normal(probes.shape)
    probes[:, canonical_order(model, time)] = draws
    return probes


def canonical_order(model: Model, time: Timeline) -> Ints:
    """The rows by unit and time, with the units shuffled whatever the order of the rows."""
    if time.units is None:
        return time.order
    units = time.units.grouping
    ranks = np.argsort(np.argsort(units.sums(model.residuals**2)))
    ranks = stream(0, Purpose.PROBES, 101).permutation(len(ranks))[ranks]
    return np.argsort(pair_codes(ranks[units.codes], time.steps))
