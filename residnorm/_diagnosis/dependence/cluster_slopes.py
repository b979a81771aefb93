"""Do slopes differ between clusters? That can halve a slope's coverage, with no shared mean.

Within a cluster, let U be the sum of regressor × residual. For independent errors of any
variances, U² averages the sum of the squared terms. A slope of the cluster's own adds to it.
"""

import math

import numpy as np

from residnorm._core.design.grouping import Grouping
from residnorm._core.nulls.gamma import skewed_tail
from residnorm._diagnosis.allowances import VaryingSlope
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.scores import Tested
from residnorm._fit.regressors import Factor

_MOST_VARIABLES = 20
_LEAST_CLUSTERS = 5
# Excesses that are passed over: one too small to matter, and about what unequal variance can add
# through a cluster's mean, for each other row.
_NEGLIGIBLE, _THROUGH_THE_MEAN = 0.05, 0.6


def tests(model: Model, clusters: Factor) -> list[Tested[VaryingSlope]]:
    if model.has_own_slopes or not _LEAST_CLUSTERS <= clusters.size <= model.n_fit / 3:
        return []
    means = Grouping(clusters.codes[model.rows], model.row_scale)
    residuals = means.remove(model.residuals)
    squares = residuals**2 / np.maximum(1 - means.loadings**2, 0.05)
    margin = 1 + _NEGLIGIBLE + _THROUGH_THE_MEAN / np.maximum(means.sizes - 1, 1)
    found = []
    for variable in model.fit.regressors.variables[:_MOST_VARIABLES]:
        whole = model.column_of(variable)
        x = means.remove(whole)
        if x @ x < 1e-6 * (whole @ whole):
            continue
        terms, lengths = x * x * squares, means.sums(x * x)
        totals, own = means.sums(x * residuals) ** 2, means.sums(terms)
        crossed = np.maximum(own**2 - means.sums(terms * terms), 0)
        if not (variance := 2 * float(crossed.sum())) > 0:
            continue
        # U² is nearly a multiple of chi-squared, and their sum nearly a gamma variable.
        z = float(totals.sum() - margin @ own) / math.sqrt(variance)
        pvalue = max(float(skewed_tail(z, 8 * np.sum(crossed**1.5) / variance**1.5)), 1e-300)
        # The fitted slope takes the clusters' mean, and with it part of their spread.
        shares = lengths / lengths.sum()
        reach = lengths**2 @ (1 - 2 * shares + shares @ shares) - np.sum(x**4)
        deviation = math.sqrt(max(totals.sum() - own.sum(), 0) / reach) if reach > 0 else 0.0
        slope = VaryingSlope(variable, deviation, float(totals.sum() / own.sum()))
        found.append(Tested(slope, -math.log(pvalue)))
    return found
