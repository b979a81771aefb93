"""Dependent errors can be modelled: by effects for clusters, seasonal terms or lags."""

import itertools

from residnorm._checks.changes import robust_errors
from residnorm._checks.dependence.pattern import Pattern
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.remedy import Remedy
from residnorm._fit import kinds
from residnorm._fit.lags import LONGEST_SHORT_LAG, lags_of_response
from residnorm._fit.recipe import Estimator, Recipe
from residnorm._fit.regressors import Factor

# Fewer groups tell too little of their variance.
_LEAST_RANDOM_LEVELS = 5
# With a mean for each unit, a lagged response is biased by about one over the number of times.
_LEAST_TIMES_FOR_LAGS = 30
# From here on, a model of the correlation gives intervals that cover better than robust ones.
_STRONG_CORRELATION = 0.5


def for_dependence(diagnosis: Diagnosis) -> list[Remedy]:
    fit, finding = diagnosis.fit, diagnosis.findings["dependence"]
    robust, models = robust_errors.for_dependence(diagnosis), _for_clusters(diagnosis)
    # Lags need one row at each of evenly spaced times.
    is_even = fit.time is not None and fit.time.clock is None and not fit.time.is_shared
    if fit.time is None or not is_even or finding.is_within_clusters:
        return robust + models
    lags, season = correlated_lags(diagnosis), 0 if fit.time.units else finding.season
    if season and not diagnosis.plain.absorbs(Factor("", fit.time.steps % season)):
        models.append(Remedy(f"seasonal terms of period {season}", Recipe(season=season)))
    if present := lags_of_response(fit):
        # Correlated errors bias such a fit's estimates, which no standard errors can mend.
        following = next(lag for lag in itertools.count(1) if lag not in present)
        new = tuple(lag for lag in lags if lag not in present)
        return [*models, _lagged(new or (following,))]
    if fit.time.units is None and max(lags) <= LONGEST_SHORT_LAG:
        recipe = Recipe(estimator=Estimator.AUTOREGRESSIVE, max_lag=max(lags))
        is_filtered = fit.observations.whiten is not None
        name = "a longer autoregression of the errors" if is_filtered else f"AR({max(lags)}) errors"
        models.append(Remedy(name, recipe))
    if fit.time.units is None or len(fit.time.steps) >= _LEAST_TIMES_FOR_LAGS * fit.time.units.size:
        models.append(_lagged(lags))
    is_mild = finding.pattern is Pattern.SERIAL and finding.effect < _STRONG_CORRELATION
    return robust + models if is_mild or fit.time.units else models + robust


def correlated_lags(diagnosis: Diagnosis) -> tuple[int, ...]:
    """The lags to add. Errors that wander are alike at every lag, so a long one needs a season."""
    finding, serial = diagnosis.findings["dependence"], diagnosis.model.allowed.serial
    lags = (finding.lag,) if serial is None else serial.lags
    short = tuple(lag for lag in lags if lag <= LONGEST_SHORT_LAG)
    return lags if finding.season or not short else short


def _lagged(lags: tuple[int, ...]) -> Remedy:
    name = f"{'lags' if lags[1:] else 'lag'} {', '.join(map(str, lags))} as regressors"
    note = "The first rows are lost, and the slopes become short-run effects."
    return Remedy(name, Recipe(lags=lags), note)


def _for_clusters(diagnosis: Diagnosis) -> list[Remedy]:
    clusters, found = diagnosis.fit.clusters, diagnosis.model.allowed.dependence
    if clusters is None or found is None or found.clusters is None:
        return []
    if diagnosis.plain.absorbs(clusters):
        return []
    note = "They take the place of any regressor that is constant within a cluster."
    regressors = diagnosis.fit.regressors
    name, is_lost = f"fixed effects for {clusters.name}", regressors.dummies_of([clusters]).any()
    fixed = Remedy(name, Recipe(cluster_effects=True), note, loses_a_slope=bool(is_lost))
    # A mixed model's own errors allow for neither unequal variance nor slopes that differ.
    is_all = diagnosis.model.allowed.spread is None and not (found.slopes or found.serial)
    if not is_all or clusters.size < _LEAST_RANDOM_LEVELS:
        return [fixed]
    recipe = Recipe(estimator=Estimator.RANDOM_INTERCEPTS)
    note = "They are assumed to be unrelated to the regressors."
    return [Remedy(f"random intercepts for {clusters.name}", recipe, note), fixed]


def for_generalized(diagnosis: Diagnosis) -> list[Remedy]:
    found = for_dependence(diagnosis)
    return [r for r in found if r.recipe.changes_only("cov_type", "max_lag", "season")]


def for_mixed(diagnosis: Diagnosis) -> list[Remedy]:
    fit, finding = diagnosis.fit, diagnosis.findings["dependence"]
    assert fit.random is not None
    if finding.pattern is Pattern.CLUSTERS:
        name = f"random intercepts for {finding.term} too, by vc_formula"
        return [Remedy(name, Recipe(cluster_variance=True))]
    # MixedLM has no model of serial correlation, but a slope in time can be all there is to it.
    has_slope = finding.term in (variable.name for variable in fit.regressors.variables)
    is_random = finding.term in (term.name for term in fit.random.terms)
    if is_random or not (has_slope or finding.pattern is Pattern.SLOPES):
        return []
    return [Remedy(f"random slopes of {finding.term}", Recipe(random_slopes=(finding.term,)))]


def for_series(diagnosis: Diagnosis) -> list[Remedy]:
    lags, season, found = correlated_lags(diagnosis), diagnosis.findings["dependence"].season, []
    if season:
        found.append(Remedy(f"a seasonal part of period {season}", Recipe(season=season)))
    if short := max((lag for lag in lags if lag <= LONGEST_SHORT_LAG and lag != season), default=0):
        name = "another autoregressive lag" if short == 1 else f"{short} more autoregressive lags"
        found.append(Remedy(name, Recipe(lags=tuple(range(1, short + 1)))))
        found.append(Remedy("another moving-average term", Recipe(max_lag=1)))
    return found


def for_mean_lags(diagnosis: Diagnosis) -> list[Remedy]:
    lag = diagnosis.findings["dependence"].lag
    return [Remedy(f"lags up to {lag} in the mean", Recipe(lags=(lag,)))]


REMEDIES = {
    **dict.fromkeys(kinds.LEAST_SQUARES, for_dependence),
    kinds.GENERALIZED: for_generalized,
    kinds.MIXED: for_mixed,
    kinds.SERIES: for_series,
    kinds.VOLATILITY: for_mean_lags,
}
