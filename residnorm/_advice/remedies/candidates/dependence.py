"""Standard errors that allow for dependence, and models of it."""

import math

from residnorm._advice.remedies.recipe import Estimator, Recipe, Remedy
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Pattern

_FEW_CLUSTERS = 30
_LEAST_CLUSTERS = 10
# With a mean for each unit, a lagged response is biased by about one over the number of times.
_LEAST_TIMES_FOR_LAGS = 10
_ONLY_INTERVALS = "They change the confidence intervals, and not the estimates."


def for_dependence(diagnosis: Diagnosis) -> list[Remedy]:
    fit, finding = diagnosis.fit, diagnosis.findings["dependence"]
    time, clusters, serial = fit.time, fit.clusters, diagnosis.model.allowed.serial
    errors, models = standard_errors(diagnosis), []
    is_shared = finding.pattern is not Pattern.SLOPES
    if is_shared and clusters and clusters.size > 1 and not diagnosis.plain.absorbs(clusters):
        note = "They take the place of any regressor that is constant within a cluster."
        fixed = Remedy(f"fixed effects for {clusters.name}", Recipe(cluster_effects=True), note)
        random = Recipe(estimator=Estimator.RANDOM_INTERCEPTS)
        note = "They are assumed to be unrelated to the regressors."
        models += [Remedy(f"random intercepts for {clusters.name}", random, note)] * (
            clusters.size > 4
        )
        models.append(fixed)
    if time is None or finding.is_within_clusters:
        return errors + models

    lags = (finding.lag,) if serial is None else serial.lags
    season = max((lag for lag in (finding.lag, *lags) if lag in time.seasons), default=0)
    is_seasonal = (
        time.units is None and season and (finding.pattern is Pattern.SEASONAL or season > 8)
    )
    lags = lags if is_seasonal else tuple(lag for lag in lags if lag <= 3) or lags
    if is_seasonal:
        models.append(Remedy(f"seasonal terms of period {season}", Recipe(season=season)))
    if time.units is None and max(lags) <= 8:
        recipe = Recipe(estimator=Estimator.AUTOREGRESSIVE, max_lag=max(lags))
        models.append(Remedy(f"AR({max(lags)}) errors", recipe))
    if time.units is None or len(time.steps) >= _LEAST_TIMES_FOR_LAGS * time.units.size:
        name = f"lag{'s' * (len(lags) > 1)} {', '.join(map(str, lags))}"
        note = "The first rows are lost, and the slopes become short-run effects."
        models.append(Remedy(f"{name} as regressors", Recipe(lags=lags), note))
    # Errors that wander like a random walk are beyond any correction of the intervals.
    is_mild = time.units is not None or (finding.pattern is Pattern.SERIAL and finding.effect < 0.5)
    found = errors + models if is_mild else models + errors
    if drift := diagnosis.drift:
        found.insert(0, Remedy(drift.name, Recipe(drift=drift)))
    return found


def standard_errors(diagnosis: Diagnosis) -> list[Remedy]:
    fit, finding = diagnosis.fit, diagnosis.findings["dependence"]
    time, clusters = fit.time, fit.clusters
    if clusters is not None and (time is None or time.units or finding.is_within_clusters):
        if clusters.size < _LEAST_CLUSTERS or fit.inference.cov_type == "cluster":
            return []
        few = f" With {clusters.size} clusters they run too small." * (
            clusters.size < _FEW_CLUSTERS
        )
        name = f"standard errors clustered by {clusters.name}"
        return [Remedy(name, Recipe(cov_type="cluster"), _ONLY_INTERVALS + few)]
    if time is None or fit.inference.cov_type == "HAC":
        return []
    # Andrews' (1991) bandwidth for Bartlett's kernel, under first-order correlation.
    n, rho = len(time.steps), min(abs(finding.effect), 0.97)
    lags = finding.lag * math.ceil(1.1447 * (4 * rho**2 / (1 - rho**2) ** 2 * n) ** (1 / 3))
    recipe = Recipe(cov_type="HAC", max_lag=max(min(lags, n // 4), 1))
    strong = " With correlation this strong they run too small." * (rho > 0.7)
    return [Remedy("HAC standard errors", recipe, _ONLY_INTERVALS + strong)]
