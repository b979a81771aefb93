"""Slopes that differ between clusters can halve a slope's coverage, with no shared mean.

Within a cluster, let U be the sum of regressor × residual. For independent errors of any
variances, U² averages the sum of the squared terms. A slope of the cluster's own adds to it.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._checks.dependence.filters import mean_square
from residnorm._checks.dependence.pattern import Pattern
from residnorm._checks.mean import curves as mean
from residnorm._core.design.grouping import Grouping
from residnorm._core.nulls.gamma import skewed_tail
from residnorm._diagnosis import scores
from residnorm._diagnosis.allowances import AddedTerms, Dependence, VaryingSlope
from residnorm._diagnosis.finding import Finding
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.scores import LEAST_OWN_SHARE, Tested
from residnorm._fit.nesting import are_same, is_nested
from residnorm._fit.random_effects import OwnSlopes
from residnorm._fit.recipe import FITTED
from residnorm._fit.regressors import Factor, Variable

# With fewer, U² cannot exceed the sum of its terms by enough to be significant.
_LEAST_CLUSTERS = 5
# Excesses that are passed over: one too small to matter, and about what unequal variance can add
# through a cluster's mean, for each other row.
_NEGLIGIBLE, _THROUGH_THE_MEAN = 0.05, 0.6
# Of the level, beside the test of the clusters' means: small, so that this keeps its power.
_SHARE = 0.1
# Beside the slopes, other absorbed factors must be written out as dummies.
_MOST_DUMMY_VALUES = 4_000_000


def finding(model: Model, alpha: float) -> Finding | None:
    """The slope that differs most surely, if any clearly does."""
    if not (clear := _clear(model, alpha)):
        return None
    assert model.fit.clusters is not None
    slope, pvalue = clear[0]
    return Finding(
        check="dependence",
        pvalue=pvalue,
        pattern=Pattern.SLOPES,
        term=slope.variable.name,
        between=model.fit.clusters.name,
        effect=slope.inflation,
        is_within_clusters=True,
    )


def allow(model: Model, alpha: float) -> Model:
    """The model that records the slopes that clearly differ, and absorbs those that it can."""
    if model.is_exhausted or not (slopes := tuple(slope for slope, _ in _clear(model, alpha))):
        return model
    found = replace(model.allowed.dependence or Dependence(), slopes=slopes)
    if (own := _absorbable(model, slopes)) is not None:
        found = replace(found, clusters=own.groups, own_slopes=own)
    return model.allowing(dependence=found)


def ahead_of_the_mean(model: Model, alpha: float) -> Model:
    """The model with the slopes absorbed, unless a curve in the fitted values fits as well.

    Fitted values that hold the clusters' levels can take any slopes for a curve, since a steep
    cluster is a high one too. A true curve, as of a response that needs a log, leaves no slopes.
    """
    clusters = model.fit.clusters
    if clusters is None or model.fit.why_unchecked("dependence") or not model.absorbs(clusters):
        return model
    if not _clear(model, alpha) or mean.check(model).term != FITTED:
        return model
    sloped = allow(model, alpha)
    if sloped.own_slopes is model.own_slopes:
        return model
    curved = model.adding(AddedTerms(scores.powers(model.fitted.standardized(), 3)))
    return sloped if mean_square(sloped) < mean_square(curved) else model


def _absorbable(model: Model, slopes: tuple[VaryingSlope, ...]) -> OwnSlopes | None:
    """The clearest slopes, as many as leave half of the residual degrees of freedom."""
    fit, clusters = model.fit, model.fit.clusters
    assert clusters is not None
    if fit.kind.has_family or fit.observations.whiten is not None:
        return None
    dummies = sum(f.size for f in fit.regressors.absorbed if not is_nested(clusters, f))
    count = min(model.projection.df_resid, model.n_fit - clusters.size) // (2 * clusters.size)
    if not count or dummies * model.n_fit > _MOST_DUMMY_VALUES:
        return None
    known = [] if model.own_slopes is None else [model.own_slopes.columns]
    added = [slope.variable.standardized() for slope in slopes[:count]]
    return OwnSlopes(clusters, np.vstack([np.ones(model.n_fit), *known, *added]))


def _clear(model: Model, alpha: float) -> list[tuple[VaryingSlope, float]]:
    """The slopes that could be flagged, surest first, with adjusted p-values."""
    found = sorted(tests(model), key=lambda test: -test.neg_log_p)
    if not found or (clusters := model.fit.clusters) is None:
        return []
    share = _SHARE if not model.absorbs(clusters) else 1.0 if model.fit.time is None else 0.5
    adjusted = [(slope, math.exp(-neg_log_p) * len(found) / share) for slope, neg_log_p in found]
    return [(slope, pvalue) for slope, pvalue in adjusted if pvalue < alpha / 2]


def _candidates(model: Model, clusters: Factor) -> Iterator[Variable]:
    """Numeric regressors, and the levels of a factor that each cluster has several rows of."""
    regressors = model.fit.regressors
    yield from regressors.variables
    for factor in regressors.factors:
        if factor not in regressors.absorbed and factor.grouping.sizes.min() >= 2 * clusters.size:
            levels = range(1 if factor.size == 2 else factor.size)
            yield from (Variable(factor.name, 1.0 * (factor.grouping.codes == k)) for k in levels)


def _within(model: Model, clusters: Factor) -> tuple[Callable[[Floats], Floats], Floats]:
    """What removes each cluster's mean and any slopes that it has, and the leverage of that."""
    if model.own_slopes is None:
        means = Grouping(clusters.codes[model.rows], model.level_scale)
        return means.remove, means.loadings**2
    blocks = model.own_slopes.blocks(model.transform, model.rows)
    return blocks.remove, blocks.largest.loadings**2 + blocks.leverage


def tests(model: Model) -> list[Tested[VaryingSlope]]:
    clusters = model.fit.clusters
    if clusters is None or not _LEAST_CLUSTERS <= clusters.size <= model.n_fit / 3:
        return []
    if model.own_slopes is not None and not are_same(model.own_slopes.groups, clusters):
        return []
    # A fitted spread would play down the very clusters whose slopes differ most.
    model = model.allowing(variance=None)
    means, (remove, leverage) = clusters.on(model.rows).grouping, _within(model, clusters)
    residuals, fitted = remove(model.residuals), means.sums(leverage)
    squares = residuals**2 / np.maximum(1 - leverage, LEAST_OWN_SHARE)
    margin = 1 + _NEGLIGIBLE + _THROUGH_THE_MEAN * fitted / np.maximum(means.sizes - fitted, 1)
    found = []
    for variable in _candidates(model, clusters):
        whole = model.column_of(variable)
        x = remove(whole)
        if x @ x < 1e-6 * (whole @ whole):
            continue
        terms = x * x * squares
        totals, own = means.sums(x * residuals) ** 2, means.sums(terms)
        crossed = np.maximum(own**2 - means.sums(terms * terms), 0)
        if not (variance := 2 * float(crossed.sum())) > 0:
            continue
        # The moments are those under random signs, and the sum is nearly a gamma variable.
        third = 8 * float(np.sum(own * (3 * crossed - 2 * own**2) + 2 * means.sums(terms**3)))
        z = float(totals.sum() - margin @ own) / math.sqrt(variance)
        pvalue = max(float(skewed_tail(z, max(third, 0) / variance**1.5)), 1e-300)
        slope = VaryingSlope(variable, float(totals.sum() / own.sum()))
        found.append(Tested(slope, -math.log(pvalue)))
    return found
