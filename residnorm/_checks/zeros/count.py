"""This sets the number of zeros against that which a model of counts expects."""

import math
from dataclasses import replace
from enum import Enum

import numpy as np
import scipy

from residnorm._base.arrays import Floats, row_dots
from residnorm._checks.ranked import Ranked
from residnorm._core.families.discrete import Discrete
from residnorm._core.families.family import Family
from residnorm._core.families.regression import Regression
from residnorm._diagnosis.finding import Finding


class Pattern(Enum):
    """A count is zero more often than its model expects, or less."""

    EXTRA_ZEROS = "too many zeros"
    FEW_ZEROS = "too few zeros"


def statistic(responses: Floats, mean: Floats, family: Family) -> Floats:
    assert isinstance(family, Discrete)
    expected = family.zero_probability(mean)
    excess = np.count_nonzero(responses == 0, axis=1) - expected.sum(axis=1)
    return np.asarray(excess / np.sqrt(row_dots(expected, 1 - expected) + 0.25))


def zero_counts(fit: Regression) -> tuple[int, float]:
    """The number of zeros, and the number that the fit expects."""
    assert isinstance(fit.family, Discrete)
    return int(np.sum(fit.response == 0)), float(fit.family.zero_probability(fit.mean).sum())


def finding(fit: Regression, ranked: Ranked) -> Finding:
    (zeros, expected), is_high = zero_counts(fit), ranked.is_high
    if ranked.is_bound and expected < 10:
        # A few zeros have a Poisson tail at most, which a smooth curve would understate.
        beyond = scipy.special.gammainc(zeros, expected) if is_high else math.exp(-expected)
        ranked = replace(ranked, tail=min(max(ranked.tail, float(beyond)), 1 / (ranked.draws + 1)))
    # The nearest whole number is no evidence, however little the draws vary.
    if abs(zeros - expected) < 0.5:
        ranked = replace(ranked, tail=0.5, is_bound=False)
    return Finding(
        check="zeros",
        pvalue=ranked.pvalue,
        is_bound=ranked.is_bound,
        pattern=Pattern.EXTRA_ZEROS if is_high else Pattern.FEW_ZEROS,
        effect=zeros / max(expected, 1e-300),
        judged=fit,
    )
