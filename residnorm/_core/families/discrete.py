"""Counts and proportions may have more spread or more zeros than the Poisson or the binomial.

A response times its weight is a count. Its variance is `ratio` times the plain distribution's:
the scale of a quasi-likelihood, times 1 + alpha × growth. A ratio above one gives the negative
binomial or the beta-binomial. With `odds`, some rows are zero whatever their mean.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy

from residnorm._base.arrays import Floats, row_dots
from residnorm._core.families.continuous import FAR, UNDERFLOWING, normal_deviate
from residnorm._core.families.family import TINY, Family, Parameter

# An excess of variance that no data could show, but whose log-gammas keep their digits.
_LEAST_EXCESS = 1e-5
# The relative step of a numerical derivative.
_NUDGE = 1e-3
# Further from both ends, a beta distribution gives the beta-binomial's tail as well as a sum.
_LONGEST_SUM = 150


@dataclass(frozen=True, kw_only=True, eq=False)
class Discrete(Family):
    """A discrete family gives each whole count a probability."""

    alpha: Floats | float = 0.0
    #: The odds of a structural zero are odds × odds_pattern.
    odds: Floats | float = 0.0
    odds_pattern: Floats | float = 1.0

    @abstractmethod
    def plain_variance(self, mean: Floats) -> Floats: ...

    @abstractmethod
    def growth(self, mean: Floats) -> Floats: ...

    @abstractmethod
    def skewness(self, mean: Floats) -> Floats:
        """Return the count's skewness. It and the next four methods ignore structural zeros."""

    @abstractmethod
    def log_mass(self, counts: Floats, mean: Floats) -> Floats: ...

    @abstractmethod
    def _below(self, counts: Floats, mean: Floats) -> Floats:
        """Return the probability of a smaller count, for counts of at least one."""

    @abstractmethod
    def _above(self, counts: Floats, mean: Floats) -> Floats: ...

    @abstractmethod
    def _draw_counts(self, rng: np.random.Generator, mean: Floats) -> Floats: ...

    @property
    def is_mixed(self) -> bool:
        """The family may have more spread than the Poisson or the binomial."""
        return bool(np.any(self.alpha) or np.any(self.scale * self.spread > 1))

    @property
    def is_inflated(self) -> bool:
        return bool(np.any(self.odds))

    def unit_variance(self, mean: Floats) -> Floats:
        plain = self.plain_variance(mean)
        return plain * (1 + self.alpha * self.growth(mean)) if np.any(self.alpha) else plain

    def excess(self, mean: Floats) -> Floats:
        """Return the ratio of the variance to that of the Poisson or the binomial, less one."""
        ratio = self.scale * self.spread * (1 + self.alpha * self.growth(mean))
        return np.asarray(np.maximum(ratio - 1, _LEAST_EXCESS))

    def counts(self, response: Floats) -> Floats:
        return np.asarray(np.rint(response * self.weights))

    @property
    def structural_share(self) -> Floats:
        odds = np.asarray(self.odds * self.odds_pattern)
        return np.asarray(odds / (1 + odds))

    def zero_probability(self, mean: Floats) -> Floats:
        share = self.structural_share
        return share + (1 - share) * np.exp(self.log_mass(np.zeros(1), mean))

    def counted_share(self, response: Floats, mean: Floats) -> Floats | float:
        """Return the probability that each response is not a structural zero."""
        if not self.is_inflated:
            return 1.0
        return np.asarray(
            1 - (response == 0) * self.structural_share / (self.zero_probability(mean) + TINY)
        )

    def log_likelihood(self, response: Floats, mean: Floats) -> Floats:
        counts = self.counts(response)
        logs = self.log_mass(counts, mean)
        if not self.is_inflated:
            return logs
        odds = self.odds * self.odds_pattern
        with np.errstate(divide="ignore"):
            return np.where(counts == 0, np.logaddexp(logs, np.log(odds)), logs) - np.log1p(odds)

    def score(self, response: Floats, mean: Floats) -> tuple[Floats, Floats]:
        score, information = super().score(response, mean)
        if not self.is_inflated:
            return score, information
        share, zero = self.structural_share, self.zero_probability(mean) + TINY
        lost = share / zero * (zero - share) * (mean * information) ** 2
        information = np.maximum((1 - share) * information - lost, 1e-6 * information)
        return score * (1 - (response == 0) * share / zero), information

    def draw(self, rng: np.random.Generator, mean: Floats) -> Floats:
        response = self._draw_counts(rng, mean) / self.weights
        if self.is_inflated:
            response *= rng.random(mean.shape) >= self.structural_share
        return response

    def quantile_residuals(self, response: Floats, mean: Floats, uniforms: Floats) -> Floats:
        counts, share = self.counts(response), self.structural_share
        log_mass = self.log_likelihood(response, mean)
        below = (share + (1 - share) * self._below(np.maximum(counts, 1), mean)) * (counts > 0)
        level = below + uniforms * np.exp(log_mass)
        residuals: Floats = scipy.special.ndtri(level)
        if (far := (level < UNDERFLOWING) | (level > 1 - FAR)).any():
            arrays = (counts, mean, uniforms, log_mass, level)
            picked = (np.broadcast_to(array, far.shape)[far] for array in arrays)
            given = {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray)}
            own: dict[str, Any] = {k: np.broadcast_to(v, far.shape)[far] for k, v in given.items()}
            family = replace(self, **own)
            residuals[far] = family._far_residuals(*picked)
        return residuals

    def _far_residuals(
        self, counts: Floats, mean: Floats, uniforms: Floats, log_mass: Floats, level: Floats
    ) -> Floats:
        """Find quantile residuals far out in a tail, from the logarithms of their probabilities.

        A tail that is lost to rounding is summed as a geometric series.
        """
        is_low = level < 0.5
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            outward = np.where(is_low, counts - 1, counts + 1)
            fall = np.exp(self.log_mass(outward, mean) - self.log_mass(counts, mean))
            fall = np.minimum(np.nan_to_num(fall), 1 - 1e-6)
            above = (1 - self.structural_share) * self._above(counts, mean)
            is_lost = is_low | ~(above > UNDERFLOWING)
            beyond = np.where(is_lost, fall / (1 - fall), above / np.exp(log_mass))
        log_tail = log_mass + np.log(beyond + np.where(is_low, uniforms, 1 - uniforms))
        return normal_deviate(np.where(is_low, log_tail, 0), np.where(is_low, 0, log_tail))

    def freeing(self, name: Parameter, response: Floats, mean: Floats) -> Self:
        """Return the family with one more parameter to estimate, started from the moments."""
        family = replace(self, free=self.free | {name})
        if name == "alpha":
            plain = replace(self, alpha=0.0).variance(mean)
            counted = self.counted_share(response, mean)
            excess = np.sum(counted * ((response - mean) ** 2 / plain - 1))
            alpha = excess / np.sum(counted * self.growth(mean))
            return replace(family, alpha=max(float(alpha), 0.0))
        if name == "odds":
            others = np.sum(1 - self.zero_probability(mean)) / max(
                int(np.count_nonzero(response)), 1
            )
            return replace(family, odds=max(float(others) - 1, 0.0))
        return family

    def estimated(self, response: Floats, mean: Floats, df: int) -> tuple[Self, Floats | float]:
        """Step toward the likeliest alpha and odds (Berndt, Hall, Hall and Hausman 1974)."""
        names = sorted(self.free - {"scale"})
        if not names:
            return super().estimated(response, mean, df)
        here, column = self.log_likelihood(response, mean), np.ones((len(response), 1))
        values = [getattr(self, name) * column for name in names]
        typical = {
            "alpha": lambda: 1 / self.growth(mean).mean(axis=1, keepdims=True),
            "odds": lambda: np.exp(self.log_mass(np.zeros(1), mean)).mean(axis=1, keepdims=True),
        }
        units = [v + typical[name]() + 1e-9 for name, v in zip(names, values, strict=True)]
        scores = []
        for name, value, unit in zip(names, values, units, strict=True):
            nudged = replace(self, **{name: value + _NUDGE * unit})
            score = (nudged.log_likelihood(response, mean) - here) / _NUDGE
            # A parameter at zero that would fall further stays out of the step.
            scores.append(score * ((value > 0) | (score.sum(axis=1, keepdims=True) > 0)))
        # The level of the mean will move too, and the odds are far from orthogonal to it.
        level = self.score(response, mean)[0] * self.plain_variance(mean)
        stacked = np.stack([*scores, level - level.mean(axis=1, keepdims=True)], axis=1)
        totals, gram = stacked.sum(axis=2), stacked @ stacked.swapaxes(1, 2)
        steps = np.linalg.solve(gram + 1e-6 * np.eye(len(names) + 1), totals[..., None])[..., 0]
        moved = {
            name: np.maximum(value + unit * np.clip(steps[:, [place]], -0.6, 1.5), 0)
            for place, (name, value, unit) in enumerate(zip(names, values, units, strict=True))
        }
        return replace(self, **moved), row_dots(steps, totals)

    def _named(self, plain: str, mixed: str) -> str:
        inflated = "zero-inflated " if self.is_inflated or "odds" in self.free else ""
        return inflated + (mixed if self.is_mixed or "alpha" in self.free else plain)


@dataclass(frozen=True, kw_only=True, eq=False)
class Counts(Discrete):
    """This is the family of counts: the Poisson, or a wider one.

    The variance is mean + alpha × mean^power.
    """

    power: float = 2.0

    @property
    def name(self) -> str:
        return self._named("Poisson", "negative binomial")

    def plain_variance(self, mean: Floats) -> Floats:
        return mean

    def growth(self, mean: Floats) -> Floats:
        return mean if self.power == 2 else mean ** (self.power - 1)

    def unit_deviance(self, response: Floats, mean: Floats) -> Floats:
        deviance = scipy.special.rel_entr(response, mean)
        if not np.any(self.alpha):
            return np.asarray(2 * (deviance - response + mean))
        size = 1 / self.alpha
        return np.asarray(2 * (deviance - scipy.special.rel_entr(response + size, mean + size)))

    def skewness(self, mean: Floats) -> Floats:
        excess = self.excess(mean)
        return (1 + 2 * excess) / np.sqrt(self.weights * mean * (1 + excess))

    def log_mass(self, counts: Floats, mean: Floats) -> Floats:
        expected, gammaln = self.weights * mean, scipy.special.gammaln
        if not self.is_mixed:
            return np.asarray(counts * np.log(expected) - expected - gammaln(counts + 1))
        excess = self.excess(mean)
        size = expected / excess
        ways = gammaln(size + counts) - gammaln(size) - gammaln(counts + 1)
        return np.asarray(ways + counts * np.log(excess) - (size + counts) * np.log1p(excess))

    def _below(self, counts: Floats, mean: Floats) -> Floats:
        if not self.is_mixed:
            return np.asarray(scipy.special.gammaincc(counts, self.weights * mean))
        excess = self.excess(mean)
        size = self.weights * mean / excess
        return np.asarray(scipy.special.betainc(size, counts, 1 / (1 + excess)))

    def _above(self, counts: Floats, mean: Floats) -> Floats:
        if not self.is_mixed:
            return np.asarray(scipy.special.gammainc(counts + 1, self.weights * mean))
        excess = self.excess(mean)
        size = self.weights * mean / excess
        return np.asarray(scipy.special.betainc(counts + 1, size, excess / (1 + excess)))

    def _draw_counts(self, rng: np.random.Generator, mean: Floats) -> Floats:
        rate = self.weights * mean
        if self.is_mixed:
            excess = self.excess(mean)
            rate = rng.standard_gamma(rate / excess) * excess
        return np.asarray(rng.poisson(np.minimum(rate, 1e18)), np.float64)


@dataclass(frozen=True, kw_only=True, eq=False)
class Proportions(Discrete):
    """This is the family of proportions: the binomial, or a wider one.

    The weights are the trials, and alpha is the correlation of two in one row.
    """

    limits = (TINY, 1 - 1e-15)

    @property
    def name(self) -> str:
        return self._named("binomial", "beta-binomial")

    def plain_variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def growth(self, mean: Floats) -> Floats:
        return np.broadcast_to(self.weights - 1, mean.shape)

    def unit_deviance(self, response: Floats, mean: Floats) -> Floats:
        entropy = scipy.special.rel_entr
        return np.asarray(2 * (entropy(response, mean) + entropy(1 - response, 1 - mean)))

    def _beta(self, mean: Floats) -> tuple[Floats, Floats]:
        """Return the two shapes of the beta distribution of each row's probability."""
        total = np.maximum(np.maximum(self.weights - 1, 1) / self.excess(mean) - 1, 0.02)
        return mean * total, (1 - mean) * total

    def skewness(self, mean: Floats) -> Floats:
        trials, total = self.weights, sum(self._beta(mean))
        variance = trials * mean * (1 - mean) * (total + trials) / (total + 1)
        return np.asarray((1 - 2 * mean) * (total + 2 * trials) / (total + 2) / np.sqrt(variance))

    def log_mass(self, counts: Floats, mean: Floats) -> Floats:
        rest, gammaln = self.weights - counts, scipy.special.gammaln
        ways = gammaln(self.weights + 1) - gammaln(counts + 1) - gammaln(rest + 1)
        if not self.is_mixed:
            return np.asarray(ways + counts * np.log(mean) + rest * np.log1p(-mean))
        a, b = self._beta(mean)
        return np.asarray(
            ways + scipy.special.betaln(a + counts, b + rest) - scipy.special.betaln(a, b)
        )

    def _below(self, counts: Floats, mean: Floats) -> Floats:
        if self.is_mixed:
            return _beta_binomial_below(counts, self.weights, *self._beta(mean))
        return np.asarray(scipy.special.betainc(self.weights - counts + 1, counts, 1 - mean))

    def _above(self, counts: Floats, mean: Floats) -> Floats:
        rest = self.weights - counts
        if self.is_mixed:
            above = _beta_binomial_below(np.maximum(rest, 1), self.weights, *self._beta(mean)[::-1])
        else:
            above = scipy.special.betainc(counts + 1, np.maximum(rest, 1), mean)
        return np.asarray(above * (rest > 0))

    def _draw_counts(self, rng: np.random.Generator, mean: Floats) -> Floats:
        chance = rng.beta(*self._beta(mean)) if self.is_mixed else mean
        return np.asarray(rng.binomial(self.weights.astype(np.int64), chance), np.float64)


def _beta_binomial_below(counts: Floats, trials: Floats, a: Floats, b: Floats) -> Floats:
    """Find the beta-binomial probability of a smaller count.

    Near either end it is a sum. Elsewhere it comes from the beta with the same two moments.
    """
    counts, trials, a, b = np.broadcast_arrays(counts, trials, a, b)
    below, rest = np.empty(counts.shape), trials - counts + 1
    low = counts <= _LONGEST_SUM
    below[low] = _first_masses(counts[low], trials[low], a[low], b[low])
    high = ~low & (rest <= _LONGEST_SUM)
    below[high] = 1 - _first_masses(rest[high], trials[high], b[high], a[high])
    # A difference from one that is this small is rounding error.
    middle = ~low & (~high | (below < 1e-9))
    counts, trials, a, b = (values[middle] for values in (counts, trials, a, b))
    shrinkage = (trials - 1) / (trials + a + b)
    below[middle] = scipy.special.betainc(a * shrinkage, b * shrinkage, (counts - 0.5) / trials)
    return below


def _first_masses(terms: Floats, trials: Floats, a: Floats, b: Floats) -> Floats:
    """Sum the probabilities of 0 to terms - 1, finding each from the one before."""
    order = np.argsort(-terms.astype(np.int16), kind="stable")
    terms, trials, a, b = (values[order] for values in (terms, trials, a, b))
    log_mass = scipy.special.betaln(a, b + trials) - scipy.special.betaln(a, b)
    mass, total = np.exp(log_mass), np.zeros(len(terms))
    for k, end in enumerate(np.searchsorted(-terms, -np.arange(terms.max(initial=0)))):
        total[:end] += mass[:end]
        left = trials[:end] - k
        mass[:end] *= left * (a[:end] + k) / ((k + 1) * (left - 1 + b[:end]))
    total[order] = total.copy()
    return total
