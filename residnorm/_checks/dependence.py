"""Are the errors independent? Looks at lags in time, within units, and at clusters."""

import math
from dataclasses import replace

import numpy as np

from residnorm._base.arrays import Floats, Ints, Mask, row_dots
from residnorm._base.streams import Purpose, stream
from residnorm._checks import scores
from residnorm._checks.allowances import Autoregression, Dependence
from residnorm._checks.finding import Finding, Pattern
from residnorm._checks.model import Model, has_many_levels
from residnorm._checks.scores import Tested, sum_of_squares
from residnorm._checks.splines import PRICE_OF_A_COLUMN
from residnorm._design.grouping import Grouping
from residnorm._inputs.regressors import Factor
from residnorm._inputs.timeline import Timeline

_SHORT_LAGS = 3
_MOST_LAGS_FITTED = 8
_LEAST_PAIRS = 6
_LEAST_SHARE_KEPT = 0.7
_PROBE_VALUES = 30_000
_KEEP_BELOW = 0.05
_FEW_DF = 300
_MOST_PERSISTENT = 0.99


def check(model: Model) -> Finding:
    time, clusters = model.fit.time, model.fit.clusters
    short, seasonal = ([], []) if time is None else serial_tests(model, time)
    shared = [] if clusters is None else _cluster_tests(model, clusters)
    families: list[list[Tested[Finding]]] = [short, seasonal, shared]
    best, pvalue = scores.strongest(families)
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
        if (allowed is model or pvalue < _KEEP_BELOW) and (serial := _fitted_lags(allowed, time)):
            allowed = model.allowing(
                dependence=Dependence(None if allowed is model else clusters, serial)
            )
    return allowed, math.nan


def _reason(model: Model) -> str:
    clusters = model.fit.clusters
    if model.fit.time is not None:
        return "too few times" + (" in each unit" if model.fit.time.units else "")
    if clusters is None:
        if absorbed := model.fit.regressors.absorbed:
            return f"no time order (see time=); the effects of {absorbed[0].name} are fitted"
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


def _lagged(values: Floats, time: Timeline, lag: int) -> Floats:
    earlier = time.earlier(lag)
    return np.where(earlier >= 0, values[..., earlier], 0)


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
    lagged = np.array([_lagged(values, time, lag) for lag in lags])
    lengths, total = row_dots(lagged, lagged), sum_of_squares(values)
    columns = model.projection.project(lagged)
    products = (columns - _null_correlations(model, time, lags, demeaned) * values) * values
    correlations = products.sum(axis=1) / np.maximum(lengths, 1e-300)
    units = time.units.grouping if time.units and has_many_levels(time.units) else None
    sums = products.sum(axis=1)
    if units is None and df < _FEW_DF:
        sums /= np.sqrt(_variance_shares(model, time, lags))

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


def _null_correlations(model: Model, time: Timeline, lags: list[int], demeaned: bool) -> Floats:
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
            trace = means.sums(loadings * _lagged(loadings, time, lag))
            correlation -= means.spread(trace / np.maximum(means.sizes - 1, 1))
            # That counts on all the variance that the means leave. Other terms take some of it.
            correlation += correlation @ (projection.leverage - loadings**2) / projection.df_resid
    probes -= projection.project(probes)
    for correlation, lag in zip(correlations, lags, strict=True):
        correlation -= row_dots(probes, _lagged(probes, time, lag)).mean() / projection.df_resid
    return correlations


def _variance_shares(model: Model, time: Timeline, lags: list[int]) -> Floats:
    """Each lag's null variance, over what it would be if the lagged residuals were fixed."""
    residuals, shares = model.projection.project(_probes(model, time)), np.ones(len(lags))
    for place, lag in enumerate(lags):
        lagged = model.projection.project(_lagged(residuals, time, lag))
        both_ways = row_dots(residuals, _lagged(lagged, time, lag)).mean()
        centring = 2 * row_dots(residuals, lagged).mean() ** 2 / model.projection.df_resid
        shares[place] += (both_ways - centring) / max(row_dots(lagged, lagged).mean(), 1e-9)
    return shares.clip(0.5, 2)


def _probes(model: Model, time: Timeline) -> Floats:
    probes = np.empty((min(max(_PROBE_VALUES // model.n_fit, 2), 100), model.n_fit))
    draws = stream(0, Purpose.PROBES, 100).standard_normal(probes.shape)
    probes[:, _canonical_order(model, time)] = draws
    return probes


def _canonical_order(model: Model, time: Timeline) -> Ints:
    """By unit and time, with the units in an order that does not follow the rows'."""
    if time.units is None:
        return time.order
    units, response = time.units.grouping, model.fit.observations.response[-model.n_fit :]
    ranks = np.argsort(np.argsort(units.sums(response)))
    return np.argsort(ranks[units.codes] * (int(time.steps.max()) + 1) + time.steps)


def _fitted_lags(model: Model, time: Timeline) -> Autoregression | None:
    """The lags that predict the residuals best, among those that leave enough rows."""
    lags, rows = list[int](), np.ones(model.n_fit, np.bool_)
    seasonal = [(season, season + 1) for season in time.seasons]
    for lag in dict.fromkeys(
        [1, 2, *np.ravel(seasonal).tolist(), *range(3, _MOST_LAGS_FITTED + 1)]
    ):
        with_lag = rows & (time.earlier(lag) >= 0)
        if with_lag.sum() >= max((_LEAST_SHARE_KEPT if lags else 0.3) * len(rows), 8 * len(lags)):
            lags, rows = [*lags, lag], with_lag
    if not lags:
        return None
    # Weights that belong to the innovations apply to each row's lags as they do to the row.
    spread = model.allowed.variance
    sigma = np.ones(model.n_fit) if spread is None or spread.scales_errors else spread.sigma
    errors = model.residuals * sigma

    def regression(chosen: tuple[int, ...], on: Mask | Ints) -> tuple[Floats, float]:
        exog = np.array([_lagged(errors, time, lag)[on] for lag in chosen]) / sigma[on]
        target = model.residuals[on]
        coefficients = np.linalg.lstsq(exog @ exog.T, exog @ target, rcond=None)[0]
        left = max(np.sum((target - coefficients @ exog) ** 2), 1e-300)
        return coefficients, len(target) * math.log(left) + 2 * PRICE_OF_A_COLUMN * len(chosen)

    runs = [tuple(range(1, k + 1)) for k in range(1, _MOST_LAGS_FITTED + 1)]
    options = [
        tuple(sorted({*run, *extra}))
        for run in runs
        for extra in [(), *seasonal, *[s[:1] for s in seasonal]]
    ]
    options = [option for option in options if set(option) <= set(lags)] or [(lags[0],)]
    best = min(options, key=lambda option: regression(option, rows)[1])
    serial = Autoregression(time, best, np.zeros(len(best)))
    coefficients = regression(best, serial.rows())[0]
    coefficients[0] += _bias(model, time, best[0], float(coefficients.sum()))
    return replace(serial, coefficients=coefficients)


def _bias(model: Model, time: Timeline, lag: int, persistence: float) -> float:
    """By how much fitting the mean, a trend or unit effects lowers the sum of the coefficients."""
    demeaned = time.units is not None and model.absorbs(time.units)
    lost = -float(_null_correlations(model, time, [lag], demeaned).mean())
    bias = (lost * (1 + persistence) + 2 * persistence / model.n_fit) / max(1 - lost, 0.5)
    return min(bias, max(_MOST_PERSISTENT - persistence, 0.0))
