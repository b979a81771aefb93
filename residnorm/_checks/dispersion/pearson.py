"""Pearson's statistic sets the variance of a response against that which its family claims."""

import math
from enum import Enum

import numpy as np

from residnorm._base.arrays import Floats, row_dots
from residnorm._checks.ranked import Ranked
from residnorm._core.families.discrete import Discrete, Proportions
from residnorm._core.families.family import Family
from residnorm._core.families.regression import Regression
from residnorm._diagnosis.finding import Finding


class Pattern(Enum):
    """A response has more variance than its model claims, or less."""

    OVERDISPERSED = "over"
    UNDERDISPERSED = "under"


def informativeness(mean: Floats, family: Discrete) -> Floats:
    """Each row's weight: near one for a large count, and small for one that is hardly ever two."""
    weights = 1 / (1 + 2 / (family.plain_variance(mean) * family.weights))
    return weights * (1 - 1 / family.weights) if isinstance(family, Proportions) else weights


def statistic(responses: Floats, mean: Floats, family: Family) -> Floats:
    """Pearson's statistic, less the part of it that the counts themselves fix."""
    residuals = (responses - mean) / np.sqrt(family.variance(mean))
    if not isinstance(family, Discrete):
        return np.asarray((residuals**2 - 1).sum(axis=1) / math.sqrt(mean.shape[1]))
    weights = informativeness(mean, family)
    excess = (residuals - family.skewness(mean)) * residuals - 1
    excess *= family.counted_share(responses, mean)
    return np.asarray(row_dots(excess, weights) / np.sqrt(row_dots(weights, weights) + 1e-200))


def variance_ratio(fit: Regression, is_high: bool | None = None, excess: float = 0.0) -> float:
    """Pearson's statistic over its degrees of freedom, unless tiny means tip it the other way."""
    family = fit.family
    squares = (fit.response - fit.mean) ** 2 / family.variance(fit.mean)
    if not isinstance(family, Discrete):
        return float(squares.sum() / fit.projection.df_resid)
    counted = np.broadcast_to(family.counted_share(fit.response, fit.mean), len(squares))
    ratio = float(counted @ squares / max(counted.sum() - rank_of(fit), 1))
    if is_high is None or (ratio > 1) == is_high:
        return ratio
    weights = informativeness(fit.mean, family)
    return max(1 + excess * math.sqrt(weights @ weights) / float(weights @ counted), 0.0)


def rank_of(fit: Regression) -> int:
    return max(len(fit.response) - fit.projection.df_resid, 1)


def finding(fit: Regression, ranked: Ranked) -> Finding:
    return Finding(
        check="dispersion",
        pvalue=ranked.pvalue,
        is_bound=ranked.is_bound,
        pattern=Pattern.OVERDISPERSED if ranked.is_high else Pattern.UNDERDISPERSED,
        effect=variance_ratio(fit, ranked.is_high, ranked.excess),
        judged=fit,
    )
