"""Are the errors independent? Looks at lags, within units, and at clusters' means and slopes."""

import math
from dataclasses import replace

import numpy as np

from residnorm._base.arrays import row_dots
from residnorm._diagnosis import scores
from residnorm._diagnosis.allowances import Dependence, VaryingSlope
from residnorm._diagnosis.dependence import cluster_slopes
from residnorm._diagnosis.dependence.autoregression import fitted_lags
from residnorm._diagnosis.dependence.lag_bias import at_lag, null_correlations, variance_shares
from residnorm._diagnosis.finding import Finding, Pattern
from residnorm._diagnosis.model import Model, has_many_levels
from residnorm._diagnosis.scores import Tested, sum_of_squares
from residnorm._fit.regressors import Factor
from residnorm._fit.timeline import Timeline

_SHORT_LAGS = 3
_LEAST_PAIRS = 6
_KEEP_BELOW = 0.05
_FEW_DF = 300
_SLOPES_SHARE, _SLOPES_BELOW, _CLEAR = 0.1, 0.025, 1e-4


def check(model: Model) -> Finding:
    time, clusters = model.fit.time, model.fit.clusters
    short, seasonal = ([], []) if time is None else serial_tests(model, time)
    shared = [] if clusters is None else _cluster_tests(model, clusters)
    families: list[list[Tested[Finding]]] = [short, seasonal, shared]
    best, pvalue = scores.strongest(families)
    # Any other clear dependence can make the slopes differ too.
    if not pvalue <= _CLEAR and (slopes := _on_slopes(model)) and not pvalue <= slopes.pvalue:
        return slopes
    if best is None:
        return Finding(check="dependence", reason=_reason(model))
    return replace(best, pvalue=pvalue)


def allow(model: Model) -> tuple[Model, float]:
    """The model with its clusters absorbed and its series filtered, as far as each is needed."""
    time, clusters, allowed = model.fit.time, model.fit.clusters, model
    if (
        clusters is not None
        and scores.strongest([_cluster_tests(model, clusters)])[1] < _KEEP_BELOW
    ):
        allowed = model.allowing(dependence=Dependence(clusters))
    if time is not None and not allowed.is_exhausted:
        pvalue = scores.strongest(serial_tests(allowed, time))[1]
        is_needed = pvalue < _KEEP_BELOW or (allowed is model and not _varying_slopes(model))
        if is_needed and (serial := fitted_lags(allowed, time)):
            allowed = model.allowing(
                dependence=Dependence(None if allowed is model else clusters, serial)
            )
    if not allowed.is_exhausted and (slopes := _varying_slopes(allowed)):
        found = allowed.allowed.dependence or Dependence()
        allowed = model.allowing(dependence=replace(found, slopes=slopes))
    return allowed, math.nan


def _slope_tests(model: Model) -> list[Tested[VaryingSlope]]:
    if model.fit.clusters is None:
        return []
    # A fitted spread would play down the very clusters whose slopes differ most.
    return cluster_slopes.tests(model.allowing(variance=None), model.fit.clusters)


def _on_slopes(model: Model) -> Finding | None:
    """They get a small share of the level, and are reported only if they clearly differ."""
    found = scores.strongest([_slope_tests(model)])
    slope, pvalue = found[0], found[1] / _SLOPES_SHARE
    if slope is None or model.fit.clusters is None or pvalue >= _SLOPES_BELOW:
        return None
    return Finding(
        check="dependence",
        pvalue=pvalue,
        pattern=Pattern.SLOPES,
        term=slope.variable.name,
        between=model.fit.clusters.name,
        effect=slope.inflation,
    )


def _varying_slopes(model: Model) -> tuple[VaryingSlope, ...]:
    tests = _slope_tests(model)
    least = math.log(max(len(tests), 1) / (_SLOPES_SHARE * _SLOPES_BELOW))
    return tuple(slope for slope, strength in tests if strength > least)


def _reason(model: Model) -> str:
    clusters = model.fit.clusters
    if model.fit.time is not None:
        return "too few times" + (" in each unit" if model.fit.time.units else "")
    if clusters is None:
        return "no time order or clusters (see time=, cluster=)"
    if clusters.size == 1:
        return "all rows are in one cluster"
    if model.absorbs(clusters):
        return f"no time order (see time=); the effects of {clusters.name} are fitted"
    return "too few clusters have more than one row"


def _cluster_tests(model: Model, clusters: Factor) -> list[Tested[Finding]]:
    """The F test of a mean for each cluster."""
    if not 1 < clusters.size < model.n_fit - 2 or model.absorbs(clusters):
        return []
    richer = model.absorbing(clusters)
    df, total = model.projection.df_resid, sum_of_squares(model.scores)
    left, k = sum_of_squares(richer.project(model.scores[None])), df - richer.df_resid
    if k < 1 or richer.df_resid < 2:
        return []
    shared = max(total / df - left / richer.df_resid, 0) / (total / df)
    finding = Finding(
        check="dependence", pattern=Pattern.CLUSTERS, term=clusters.name, effect=shared
    )
    return [Tested(finding, scores.f_strength(total - left, k, total, df))]


def _usable(time: Timeline, lags: tuple[int, ...], demeaned: bool) -> list[int]:
    """A unit's mean fixes the correlation at its longest lag."""
    least = max(_LEAST_PAIRS, 0.15 * len(time.steps))
    span = int(time.steps.max()) + 1
    return [
        lag
        for lag in lags
        if (lag == 1 or 3 * lag <= span)
        and np.count_nonzero(time.earlier(lag + demeaned) >= 0)
        >= (_LEAST_PAIRS if lag == 1 else least)
    ]


def serial_tests(
    model: Model, time: Timeline, most_lags: int = _SHORT_LAGS
) -> tuple[list[Tested[Finding]], ...]:
    """The first lags together, and each seasonal one: Breusch and Godfrey's test, less its bias."""
    demeaned = time.units is not None and model.absorbs(time.units)
    short = _usable(time, tuple(range(1, most_lags + 1)), demeaned)
    lags = short + _usable(time, time.seasons, demeaned)
    if not lags:
        return [], []
    values, df = model.scores, model.projection.df_resid
    lagged = np.array([at_lag(values, time, lag) for lag in lags])
    lengths, total = row_dots(lagged, lagged), sum_of_squares(values)
    columns = model.projection.project(lagged)
    products = (columns - null_correlations(model, time, lags, demeaned) * values) * values
    correlations = products.sum(axis=1) / np.maximum(lengths, 1e-300)
    units = time.units.grouping if time.units and has_many_levels(time.units) else None
    sums = products.sum(axis=1)
    if units is None and df < _FEW_DF:
        sums /= np.sqrt(variance_shares(model, time, lags))

    def tested(places: slice, pattern: Pattern) -> Tested[Finding]:
        if units is None:
            transform = scores.orthonormalizer(columns[places] @ columns[places].T, lengths[places])
            strength = scores.strength_of(transform @ sums[places], total, df)
        else:
            components = scores.self_normalized(products[places], units)
            strength = scores.strength_of(components, units.rank, units.rank)
        top = places.start + int(np.abs(correlations[places]).argmax())
        effect = float(np.clip(correlations[top], -1, 1))
        finding = Finding(
            check="dependence", pattern=pattern, term=time.name, lag=lags[top], effect=effect
        )
        return Tested(finding, strength)

    return (
        [tested(slice(0, len(short)), Pattern.SERIAL)] if short else [],
        [
            tested(slice(place, place + 1), Pattern.SEASONAL)
            for place in range(len(short), len(lags))
        ],
    )
