"""This module fits the errors' process to the residuals, free of the bias that the fit adds.

Residuals understate dependence: an intercept takes part of a slow wave, and a unit's effect in
a short panel takes most of it. So the parameters are those whose simulated residuals, after the
same fit, have the statistics that the real ones have (Gouriéroux, Monfort and Renault 1993).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from residnorm._advice.impact.process import Effect, Process
from residnorm._advice.impact.recursion import Recursion, Slots
from residnorm._base.arrays import Floats, Ints, row_dots
from residnorm._base.streams import Purpose, stream
from residnorm._core.design.grouping import Grouping
from residnorm._diagnosis.allowances import Autoregression
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.model import Model
from residnorm._fit.nesting import is_nested
from residnorm._fit.regressors import Factor
from residnorm._fit.timeline import Timeline

# So many simulated errors give a correlation to about 0.005, and the search stops well within that.
_SIMULATED_VALUES = 40_000
_MOST_STEPS = 12
_CLOSE_ENOUGH = 5e-4


def estimate(diagnosis: Diagnosis) -> Process:
    plain, allowed = diagnosis.plain, diagnosis.model.allowed
    sigma = np.ones(plain.n_fit) if allowed.variance is None else allowed.variance.sigma
    factors = _factors_with_effects(diagnosis)
    if allowed.serial is not None:
        process = _serial(diagnosis, allowed.serial, sigma, factors)
    elif factors:
        process = _with_effects(plain, Process(sigma), factors)
    else:
        squares, shares = row_dots(plain.residuals, plain.residuals), 1 - plain.projection.leverage
        process = Process(sigma * math.sqrt(squares / np.einsum("i,i,i", sigma, sigma, shares)))
    if diagnosis.fit.kind.has_family or not diagnosis.findings["shape"].flagged:
        return process
    # Sorted, so that the draws do not follow the order of the rows.
    pool = np.sort(diagnosis.model.standardized)
    pool -= pool.mean()
    return replace(process, pool=pool / math.sqrt(row_dots(pool, pool) / len(pool)))


def _factors_with_effects(diagnosis: Diagnosis) -> list[Factor]:
    """The clusters found, and those of the standard errors that no check looked at."""
    fit, dependence = diagnosis.fit, diagnosis.model.allowed.dependence
    factors = [dependence.clusters] if dependence and dependence.clusters else []
    for factor in fit.inference.clusters:
        checked = fit.clusters is factor or (
            fit.clusters is not None
            and fit.clusters.size == factor.size
            and is_nested(fit.clusters, factor)
        )
        is_fitted = (is_nested(f, factor) for f in fit.regressors.absorbed)
        if not checked and 1 < factor.size <= len(factor.codes) / 2 and not any(is_fitted):
            factors.append(factor)
    return sorted(factors, key=lambda factor: factor.size)


def _serial(
    diagnosis: Diagnosis, found: Autoregression, sigma: Floats, factors: list[Factor]
) -> Process:
    plain, spread = diagnosis.plain, diagnosis.model.allowed.variance
    is_inner = spread is not None and not spread.scales_errors

    def fitted(effects: list[Factor]) -> Process:
        coefficients = _unbiased_lags(plain, found, sigma, is_inner, effects)
        if found.time.units is None:
            # Coverage falls ever faster toward a unit root, so unbiased lags would understate it.
            coefficients = coefficients * (1 - 1 / plain.n_fit)
        own = _autoregression(Slots(found.time), coefficients, sigma, is_inner)
        return _with_effects(plain, own, effects)

    process = fitted(factors)
    # Where the lags explain what the clusters share, the clusters' means tell of the lags too.
    return fitted([]) if factors and not process.effects else process


def _autoregression(slots: Slots, coefficients: Floats, sigma: Floats, is_inner: bool) -> Process:
    recursion = Recursion(slots, coefficients)
    if is_inner:
        return Process(np.ones(len(sigma)), recursion=recursion, inner=slots.filled(sigma, 1.0))
    return Process(sigma, recursion=recursion)


def _unbiased_lags(
    plain: Model, found: Autoregression, sigma: Floats, is_inner: bool, factors: list[Factor]
) -> Floats:
    """Coefficients for lags 1 and up, by Broyden's method on one set of innovations."""
    time, lags, scale = found.time, np.array(found.lags), plain.row_scale
    weights = np.ones(plain.n_fit) if is_inner else 1 / sigma
    means = [Grouping(factor.codes, scale) for factor in factors]
    observed = _lag_regression(time, lags, means, weights)(plain.residuals[None])

    project: Callable[[Floats], Floats] = plain.projection.project
    if plain.n_fit > _SIMULATED_VALUES:
        # With so many rows only the units' means still bias the estimate, and some units tell how.
        rows = _some_units(time)
        codes = [f.codes[rows] for f in (*factors, *filter(None, [plain.units]))]
        means = [Grouping(some, None if scale is None else scale[rows]) for some in codes]
        units = time.units and time.units.on(rows)
        time = Timeline(time.name, time.steps[rows], time.times[:0], units)
        sigma, weights, project = sigma[rows], weights[rows], np.asarray
    slots, statistic = Slots(time), _lag_regression(time, lags, means, weights)
    size = max(_SIMULATED_VALUES // slots.size, 1)

    def misfit(values: Floats) -> tuple[Floats, Floats]:
        coefficients = np.zeros(lags.max())
        coefficients[lags - 1] = values
        process = _autoregression(slots, coefficients, sigma, is_inner)
        assert process.recursion is not None
        errors = process.draw(stream(0, Purpose.IMPACT, 0), size)
        return process.recursion.coefficients, observed - statistic(project(errors))

    coefficients, miss = misfit(observed)
    inverse = np.eye(len(lags))
    for _ in range(_MOST_STEPS):
        if np.abs(miss).max() < _CLOSE_ENOUGH:
            break
        tried, new_miss = misfit(coefficients[lags - 1] + inverse @ miss)
        step, gain = (tried - coefficients)[lags - 1], miss - new_miss
        if new_miss @ new_miss >= miss @ miss:
            inverse /= 3
            continue
        inverse += np.outer(step - inverse @ gain, gain) / (gain @ gain)
        coefficients, miss = tried, new_miss
    return coefficients


def _some_units(time: Timeline) -> Ints:
    """The rows of evenly spaced units, or the start of a long series."""
    rows = time.order
    if time.units is not None:
        rows = rows[time.units.grouping.codes[rows] % (len(rows) // _SIMULATED_VALUES) == 0]
    return rows[: 2 * _SIMULATED_VALUES]


def _lag_regression(
    time: Timeline, lags: Ints, means: Sequence[Grouping], weights: Floats
) -> Callable[[Floats], Floats]:
    """From a batch of residuals to the mean of their regressions on these lags."""
    earlier = np.array([time.earlier(lag) for lag in lags.tolist()])
    rows = np.flatnonzero((earlier >= 0).all(axis=0))
    earlier = earlier[:, rows]

    def statistic(residuals: Floats) -> Floats:
        for grouping in means:
            residuals = grouping.remove(residuals)
        residuals = residuals * weights
        lagged = residuals.take(earlier, axis=1)
        gram = lagged @ lagged.transpose(0, 2, 1)
        gram += np.eye(len(lags)) * (1e-9 * gram.max() + 1e-300)
        products = lagged @ residuals.take(rows, axis=1)[:, :, None]
        return np.asarray(np.linalg.solve(gram, products)[:, :, 0].mean(axis=0))

    return statistic


def _with_effects(plain: Model, own: Process, factors: list[Factor]) -> Process:
    """Scaled to the residuals. Clusters' effects may or may not grow with the errors' spread."""
    spread = np.sqrt(own.own_variances)
    entries = [np.ones(plain.n_fit) if plain.row_scale is None else plain.row_scale]
    if factors and (np.ptp(spread) > 0 or plain.row_scale is not None):
        entries.append(spread)
    options = [_components(plain, own, factors, entry) for entry in entries]
    return options[0] if len(options) == 1 else min(options, key=lambda p: _deviance(plain, p))


def _components(plain: Model, own: Process, factors: list[Factor], entries: Floats) -> Process:
    """An analysis of variance, coarsest factor first, whose expectations are simulated."""
    spread, project = np.sqrt(own.own_variances), plain.projection.project
    means = [Grouping(factor.codes, entries / spread) for factor in factors]
    rng, size = stream(0, Purpose.IMPACT, 1), max(_SIMULATED_VALUES // plain.n_fit, 1)

    def squares(residuals: Floats) -> Floats:
        """What each factor removes in turn, and then what is left."""
        stages: list[Floats] = [residuals / spread]
        for grouping in means:
            stages.append(grouping.remove(stages[-1]))
        left = [row_dots(stage, stage).mean() for stage in stages]
        return np.asarray(-np.diff(left, append=0))

    observed, expected = squares(plain.residuals[None]), squares(project(own.draw(rng, size)))
    variance = observed[-1] / expected[-1] if expected[-1] > 1e-6 else 0.0
    variance = max(variance, 1e-8 * observed.sum() / expected.sum())
    excess, effects = observed - variance * expected, []
    for place in reversed(range(len(factors))):
        effect = Effect(factors[place].grouping, entries)
        draws = effect.draw(rng, size)
        shares = squares(project(draws)) / np.mean(np.square(draws / spread).sum(axis=1))
        if excess[place] > 0 and shares[place] > 1e-6:
            total = excess[place] / shares[place]
            excess = excess - total * shares
            deviation = math.sqrt(total / np.square(entries / spread).sum())
            effects.append(replace(effect, deviations=deviation * entries))
    return replace(own, sigma=own.sigma * math.sqrt(variance), effects=tuple(effects))


def _deviance(plain: Model, process: Process) -> float:
    """Twice the negative normal log-likelihood, with the finest effect and no lags."""
    spread = np.sqrt(process.own_variances)
    z = plain.residuals / spread
    deviance = row_dots(z, z) + 2 * np.log(spread).sum()
    for effect in process.effects[:1]:
        entries = effect.deviations / spread
        gains = 1 + effect.clusters.sums(entries**2)
        deviance += np.sum(np.log(gains) - effect.clusters.sums(entries * z) ** 2 / gains)
    return float(deviance)
