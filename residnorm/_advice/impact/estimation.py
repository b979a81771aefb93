"""This module scales the checks' spread and serial process to the residuals, and adds clusters.

Residuals understate what a cluster shares, so each variance is that whose simulated residuals,
after the same fit, have the sums of squares that the real ones have.
"""

import functools
import math
from dataclasses import replace

import numpy as np
import scipy

from residnorm._advice.impact.fitted_errors import Effect, FittedErrors
from residnorm._base.arrays import Floats, row_dots
from residnorm._base.streams import Purpose, stream
from residnorm._core.design.grouping import Grouping
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.model import Model
from residnorm._fit.nesting import is_nested
from residnorm._fit.regressors import Factor

# So many simulated errors give a sum of squares to about 1%.
SIMULATED_VALUES = 40_000


def estimate(diagnosis: Diagnosis) -> FittedErrors:
    plain, allowed = diagnosis.plain, diagnosis.model.allowed
    sigma = np.ones(plain.n_fit) if allowed.spread is None else allowed.spread.sigma
    factors = _factors_with_effects(diagnosis)
    if (serial := next(reversed(allowed.processes), None)) is not None:
        own = FittedErrors(sigma, serial=serial)
        if allowed.spread is not None and not allowed.spread.scales_errors:
            own = FittedErrors(np.ones(plain.n_fit), serial=serial, inner=sigma)
        own = _tempered(plain, own, factors[-1]) if factors else own
        process = _with_effects(plain, own, factors)
    elif factors:
        process = _with_effects(plain, FittedErrors(sigma), factors)
    else:
        squares, shares = row_dots(plain.residuals, plain.residuals), 1 - plain.projection.leverage
        process = FittedErrors(
            sigma * math.sqrt(squares / np.einsum("i,i,i", sigma, sigma, shares))
        )
    if diagnosis.errors_if_right is not None or not diagnosis.findings["shape"].flagged:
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


def _tempered(plain: Model, own: FittedErrors, clusters: Factor) -> FittedErrors:
    """Weaken a serial process that alone would set the clusters' means too far apart.

    The check estimated it within the clusters, where a correlation near one is hard to see.
    """
    assert own.serial is not None
    serial, size = own.serial, max(SIMULATED_VALUES // plain.n_fit, 1)

    def weakened(share: float) -> FittedErrors:
        return replace(own, serial=serial.weakened(share))

    # The search for the root starts from the two ends, which have been tried by then.
    @functools.cache
    def excess(share: float) -> float:
        """The share of the squares that lies within the clusters: observed, less simulated."""
        process = weakened(share)
        spread = np.sqrt(process.own_variances)
        means = Grouping(clusters.codes, 1 / spread)
        drawn = plain.projection.project(process.draw(stream(0, Purpose.IMPACT, 1), size))
        observed, simulated = (
            np.square(means.remove(z)).sum() / np.square(z).sum()
            for z in (plain.residuals[None] / spread, drawn / spread)
        )
        return float(observed - simulated)

    if not excess(1) > 0 > excess(0):
        return own
    return weakened(scipy.optimize.brentq(excess, 0, 1, xtol=1 / math.sqrt(SIMULATED_VALUES)))


def _with_effects(plain: Model, own: FittedErrors, factors: list[Factor]) -> FittedErrors:
    """Scaled to the residuals. Clusters' effects may or may not grow with the errors' spread."""
    spread = np.sqrt(own.own_variances)
    entries = [np.ones(plain.n_fit) if plain.row_scale is None else plain.row_scale]
    if factors and (np.ptp(spread) > 0 or plain.row_scale is not None):
        entries.append(spread)
    options = [_components(plain, own, factors, entry) for entry in entries]
    return options[0] if len(options) == 1 else min(options, key=lambda p: _deviance(plain, p))


def _components(
    plain: Model, own: FittedErrors, factors: list[Factor], entries: Floats
) -> FittedErrors:
    """An analysis of variance, coarsest factor first, whose expectations are simulated."""
    spread, project = np.sqrt(own.own_variances), plain.projection.project
    means = [Grouping(factor.codes, entries / spread) for factor in factors]
    rng, size = stream(0, Purpose.IMPACT, 1), max(SIMULATED_VALUES // plain.n_fit, 1)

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


def _deviance(plain: Model, process: FittedErrors) -> float:
    """Twice the negative normal log-likelihood, with the finest effect and no lags."""
    spread = np.sqrt(process.own_variances)
    z = plain.residuals / spread
    deviance = row_dots(z, z) + 2 * np.log(spread).sum()
    for effect in process.effects[:1]:
        entries = effect.deviations / spread
        gains = 1 + effect.clusters.sums(entries**2)
        deviance += np.sum(np.log(gains) - effect.clusters.sums(entries * z) ** 2 / gains)
    return float(deviance)
