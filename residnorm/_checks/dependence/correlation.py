"""The dependence check looks at lags within units, and at the means and slopes of clusters."""

from dataclasses import replace

import numpy as np

from residnorm._base.arrays import row_dots
from residnorm._checks.dependence import cluster_slopes
from residnorm._checks.dependence.filters import LEAST_PAIRS, fitted_filter
from residnorm._checks.dependence.lag_bias import at_lag, null_correlations, variance_shares
from residnorm._checks.dependence.occasions import by_occasion
from residnorm._checks.dependence.pattern import Pattern
from residnorm._checks.dependence.seasons import is_season
from residnorm._diagnosis import scores
from residnorm._diagnosis.allowances import Dependence
from residnorm._diagnosis.finding import Finding
from residnorm._diagnosis.model import Model, has_many_levels
from residnorm._diagnosis.scores import Tested, sum_of_squares
from residnorm._fit import kinds
from residnorm._fit.nesting import are_same
from residnorm._fit.regressors import Factor
from residnorm._fit.timeline import Timeline

# Lags that are tested together. More would dilute the first, which usually holds the evidence.
_SHORT_LAGS = 3
# A later lag needs an earlier row for this share of the rows.
_LEAST_SHARE_PAIRED = 0.15
# Below this, fitting the mean noticeably changes the variance of a lag's correlation.
_FEW_DF = 300
# Dependence with a smaller p-value is strong enough to make the clusters' slopes differ too.
_BEYOND_DOUBT = 1e-4
# Slopes that leave the lags a larger p-value explain them. The reverse test has little power.
_NO_HINT = 0.1
# A lag with this share of the correlation at a multiple of it is the season: the rest is noise.
_NEARLY_AS_ALIKE = 0.9


def check(model: Model, alpha: float) -> Finding:
    time = model.fit.time
    short, seasonal = ([], []) if time is None else serial_tests(model, time)
    families: list[list[Tested[Finding]]] = [short, seasonal, _shared_means(model)]
    best, pvalue = scores.strongest(families)
    slopes = cluster_slopes.finding(model, alpha)
    if slopes is not None and _do_slopes_lead(model, slopes, best, pvalue, alpha):
        return replace(slopes, pvalue=float(np.fmin(pvalue, slopes.pvalue)))
    if best is None:
        return Finding(check="dependence", reason=_reason(model))
    # Rows of one date are alike whenever neighbouring dates are, so the dates come second.
    is_in_time = time is not None and (not best.is_within_clusters or best.term == time.name)
    if is_in_time and scores.strongest([short, seasonal])[1] <= alpha:
        best = _with_season(model, short, seasonal, alpha)
    return replace(best, pvalue=pvalue)


def allow(model: Model, found: Finding, alpha: float) -> Model:
    """The model with clusters and slopes absorbed and series filtered, as far as each is needed."""
    time, clusters = model.fit.time, model.fit.clusters
    allowed = model
    # A filter across dates takes what a date's rows share too, and keeps the dates' own rows.
    are_dates = bool(time and clusters and time.is_shared and are_same(clusters, time.occasions))
    tests = _cluster_tests(model, clusters) if clusters else []
    if (found.is_within_clusters or not are_dates) and scores.strongest([tests])[1] <= alpha:
        allowed = model.allowing(dependence=Dependence(clusters))
    if found.pattern is Pattern.SLOPES:
        return _filtered(cluster_slopes.allow(allowed, alpha), alpha)
    filtered = _filtered(allowed, alpha if allowed is not model else 1.0)
    return cluster_slopes.allow(filtered, alpha)


def _filtered(model: Model, alpha: float) -> Model:
    """The model with a filter too, if correlation in time is left at this level."""
    time = model.fit.time
    if time is None or model.is_exhausted:
        return model
    within = _cluster_tests(model, time.occasions) if time.is_shared else []
    if not scores.strongest([*serial_tests(model, time), within])[1] <= alpha:
        return model
    if (serial := fitted_filter(model, time)) is None:
        return model
    dependence = replace(model.allowed.dependence or Dependence(), serial=serial)
    return model.allowing(dependence=dependence)


def _do_slopes_lead(
    model: Model, slopes: Finding, other: Finding | None, pvalue: float, alpha: float
) -> bool:
    """Whether the slopes are the finding. They and serial correlation imitate each other."""
    time = model.fit.time
    if other is None or time is None or other.is_within_clusters or pvalue > alpha:
        return not pvalue <= max(_BEYOND_DOUBT, slopes.pvalue)
    sloped = cluster_slopes.allow(model, alpha)
    if sloped.own_slopes is model.own_slopes or sloped.is_exhausted:
        return pvalue > max(_BEYOND_DOUBT, slopes.pvalue)
    serial_left = scores.strongest(serial_tests(sloped, time))[1]
    if serial_left > _NO_HINT:
        return True
    filtered = _filtered(model, 1.0)
    slopes_left = (
        1.0 if filtered.is_exhausted else scores.strongest([cluster_slopes.tests(filtered)])[1]
    )
    return slopes_left < max(serial_left, _BEYOND_DOUBT)


def _with_season(
    model: Model, short: list[Tested[Finding]], seasonal: list[Tested[Finding]], alpha: float
) -> Finding:
    """The strongest finding in time. It is seasonal only if the short lags do not explain it."""
    families = [short, seasonal]
    best = scores.strongest(families)[0]
    (first, first_pvalue), (peak, peak_pvalue) = (scores.strongest([f]) for f in families)
    time = model.fit.time
    assert best is not None
    assert time is not None
    if peak is None or peak_pvalue > alpha:
        return best
    shortest = _shortest_cycle(peak, seasonal)
    best, peak = shortest if best is peak else best, shortest
    if first is None or first_pvalue > alpha:
        return replace(peak, season=peak.lag)
    if peak.effect > 0 and is_season(model.scores, time, peak.lag, _SHORT_LAGS, alpha):
        return replace(best, season=peak.lag)
    # Differencing away a season that was not there leaves a negative correlation at its lag.
    return best if peak.effect < -abs(first.effect) and model.fit.kind == kinds.SERIES else first


def _shortest_cycle(peak: Finding, seasonal: list[Tested[Finding]]) -> Finding:
    """The shortest season that fits as well: what repeats after 12 steps does after 24 too."""
    cycles = (
        finding
        for finding, _ in seasonal
        if peak.lag % finding.lag == 0 and finding.effect >= _NEARLY_AS_ALIKE * peak.effect > 0
    )
    return min(cycles, key=lambda finding: finding.lag, default=peak)


def _shared_means(model: Model) -> list[Tested[Finding]]:
    """The tests of the clusters, and of any other rows that share a time."""
    time, clusters = model.fit.time, model.fit.clusters
    factors = [] if clusters is None else [clusters]
    if (
        time is not None
        and time.is_shared
        and not any(are_same(f, time.occasions) for f in factors)
    ):
        factors.append(time.occasions)
    return [test for factor in factors for test in _cluster_tests(model, factor)]


def _reason(model: Model) -> str:
    clusters = model.fit.clusters
    if (time := model.fit.time) is not None:
        if time.is_shared and model.absorbs(time.occasions):
            return f"the effects of {time.name} are fitted, and no units are known (see cluster=)"
        return "too few times in each unit" if time.units else "too few times"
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
        check="dependence",
        pattern=Pattern.CLUSTERS,
        term=clusters.name,
        effect=shared,
        is_within_clusters=True,
    )
    return [Tested(finding, scores.f_neg_log_p(total - left, k, total, df))]


def _usable(time: Timeline, lags: tuple[int, ...], demeaned: bool) -> list[int]:
    """The lags with enough pairs of rows. A unit's mean fixes the correlation at its longest."""
    least = max(LEAST_PAIRS, _LEAST_SHARE_PAIRED * len(time.steps))
    span = int(time.steps.max()) + 1
    return [
        lag
        for lag in lags
        if (lag == 1 or 3 * lag <= span)
        and np.count_nonzero(time.earlier(lag + demeaned) >= 0)
        >= (LEAST_PAIRS if lag == 1 else least)
    ]


def serial_tests(
    model: Model, time: Timeline, most_lags: int = _SHORT_LAGS
) -> tuple[list[Tested[Finding]], ...]:
    """The first lags together, and each seasonal one: Breusch and Godfrey's test, less its bias."""
    if time.is_shared:
        series = by_occasion(model, time)
        return ([], []) if series is None else serial_tests(series, time.of_occasions, most_lags)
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
            neg_log_p = scores.neg_log_p_of(transform @ sums[places], total, df)
        else:
            components = scores.self_normalized(products[places], units)
            neg_log_p = scores.neg_log_p_of(components, units.rank, units.rank)
        top = places.start + int(np.abs(correlations[places]).argmax())
        effect = float(np.clip(correlations[top], -1, 1))
        finding = Finding(
            check="dependence", pattern=pattern, term=time.name, lag=lags[top], effect=effect
        )
        return Tested(finding, neg_log_p)

    return (
        [tested(slice(0, len(short)), Pattern.SERIAL)] if short else [],
        [
            tested(slice(place, place + 1), Pattern.SEASONAL)
            for place in range(len(short), len(lags))
        ],
    )
