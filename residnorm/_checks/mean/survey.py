"""A survey tests the terms that a model's mean may lack, and finds the strongest."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._checks.mean import periods, terms
from residnorm._checks.mean.terms import Pattern, Term
from residnorm._diagnosis import scores
from residnorm._diagnosis.allowances import AddedTerms
from residnorm._diagnosis.model import ENOUGH_UNITS, Model
from residnorm._diagnosis.scores import DECISIVE_PVALUE, Tested, sum_of_squares
from residnorm._fit.periods import by_period
from residnorm._fit.regressors import Factor

# For `sandwich_neg_log_p`: the largest that kept the level, with skewed regressors and errors.
_BLEND, _BLEND_IF_DISCRETE = 0.85, 0.5
# A cluster keeps this share of its variance at least, however much the fit takes.
_LEAST_CLUSTER_SHARE = 0.1
# Unequal spread cannot imitate the effects of levels whose sizes vary by less than this share;
# nor effects that hold this share of the variance, if most levels have this many rows.
_BALANCED, _LARGE_SHARE, _USUAL_ROWS_OF_A_CODE = 0.25, 0.25, 3


@dataclass(frozen=True)
class Survey:
    """This holds each term's -log p, and the `best` term's p-value, adjusted for them all."""

    best: Term | None
    pvalue: float
    neg_log_ps: Mapping[Term, float]


def survey(model: Model, expected: Mapping[Term, float], floor: float, with_fitted: bool) -> Survey:
    """Test the terms, but for those that are `expected` to be outdone, or to be under `floor`."""
    # Under a fitted variance, skewed errors' ranks drift with the error of that fit.
    robust = model.is_discrete or model.allowed.spread is not None
    intercept: list[Tested[Term]] = []
    if not model.has_constant:
        term = Term(Pattern.INTERCEPT)
        # Ranks know nothing of the residuals' mean.
        intercept = [Tested(term, _neg_log_p(model, term, model.residuals, robust))]
        model = model.adding(AddedTerms(np.ones((1, model.n_fit))))
        if model.is_exhausted:
            return Survey(*scores.strongest([intercept]), dict(intercept))

    values = model.residuals if robust else model.scores
    scores.find_ranks(model.fit.regressors.variables)
    curves, more_curves = terms.curves(model, values)
    products, more_products = terms.products(model, values)
    fitted = terms.curve_in_fitted(model) if with_fitted else []
    in_periods = terms.period_effects(model)
    families = [curves, products, fitted, terms.identifiers(model), in_periods]

    def neg_log_p(term: Term) -> float:
        return _neg_log_p(model, term, values, robust)

    every = [term for family in families for term in family]
    neg_log_ps = dict(intercept) | scores.neg_log_ps_of(every, neg_log_p, expected, floor)
    tested = [[Tested(term, neg_log_ps[term]) for term in family] for family in families]
    best, pvalue = scores.strongest([*tested, intercept], [more_curves, more_products, 0, 0, 0, 0])
    # A clear intercept comes before any other term, and the periods before any that they include.
    for term in in_periods:
        # The test of a term that all units share takes each unit for new evidence.
        if best and neg_log_ps[term] > -math.log(DECISIVE_PVALUE) and best.is_within(term):
            best = term
    if intercept and intercept[0].neg_log_p > -math.log(DECISIVE_PVALUE):
        best = intercept[0].term
    return Survey(best, pvalue, neg_log_ps)


def _neg_log_p(model: Model, term: Term, values: Floats, robust: bool) -> float:
    if term.pattern is Pattern.IDENTIFIER:
        return _neg_log_p_as_factor(model, term.variable.as_factor)
    if term.levels is not None:
        return _neg_log_p_of_periods(model, term.levels, values)
    extension = model.extended_by(term.columns(model), values)
    if not len(extension.components):
        return _neg_log_p_between(model, term)
    df, has_lead = model.projection.df_resid, term.pattern is Pattern.CURVE
    if not has_lead and len(extension.components) > df - scores.LEAST_SPARE_DF:
        # As in a table with one value in each cell, nothing would be left to judge it against.
        return math.nan
    if model.units and model.units.size >= ENOUGH_UNITS:
        units = model.units.grouping
        # Residuals are smaller than their errors, and so is the spread that they show.
        share = min(df / (len(values) - units.rank), 1.0)
        components = scores.self_normalized(extension.basis * values, units, share**-0.5)
        return scores.neg_log_p_of(components, units.rank * share, units.rank * share, has_lead)
    if not robust:
        return scores.neg_log_p_of(extension.components, sum_of_squares(values), df, has_lead)
    claimed = (
        model.claimed_neg_log_p(extension.basis, has_lead) if model.fit.kind.has_family else None
    )
    blend = _BLEND_IF_DISCRETE if model.is_discrete else _BLEND
    return claimed or extension.sandwich_neg_log_p(blend, has_lead)


def _neg_log_p_between(model: Model, term: Term) -> float:
    """A term that is constant within dependent clusters is judged by its spread over them."""
    whole = model.across_clusters
    if whole is None:
        return math.nan
    assert model.fit.clusters is not None
    clusters = model.fit.clusters.on(model.rows).grouping
    basis = whole.extended_by(term.columns(whole), whole.scores).basis
    shares = np.maximum(1 - clusters.sums(whole.projection.leverage), _LEAST_CLUSTER_SHARE)
    components = scores.self_normalized(basis * whole.scores, clusters, shares**-0.5)
    total = float(shares.sum())
    return scores.neg_log_p_of(components, total, total, term.pattern is Pattern.CURVE)


def _is_smooth(effects: Floats) -> bool:
    """A quantity that merely fits badly, such as age, is left to the test of its curve."""
    return bool(np.sum(np.diff(effects) ** 2) <= sum_of_squares(effects))


def _neg_log_p_of_periods(model: Model, levels: Factor, values: Floats) -> float:
    parts, effects = periods.effects_of(model, levels, values)
    if (explained := sum_of_squares(effects)) < scores.REDUNDANT * sum_of_squares(values):
        return math.nan
    # Lags cost the first periods.
    seen = levels.codes[model.rows][levels.on(model.rows).examples]
    for shared in by_period(model.fit, levels).values():
        if len(np.unique(shared)) > 2 and _is_smooth(effects[np.argsort(shared[seen])]):
            return math.nan
    return periods.neg_log_p(model, levels, parts, explained)


def _neg_log_p_as_factor(model: Model, factor: Factor) -> float:
    """The F test of a mean for each value. Ignoring the other terms is conservative."""
    values, levels = model.scores, factor.on(model.rows).grouping
    effects = periods.effects_of(model, factor, values)[1]
    explained, total = sum_of_squares(effects), sum_of_squares(values)
    if _is_smooth(effects) or explained < scores.REDUNDANT * total:
        return math.nan
    df, sizes = model.projection.df_resid, levels.sizes
    is_balanced = sizes.std() < _BALANCED * sizes.mean()
    is_large = explained / total - levels.rank / df > _LARGE_SHARE
    if not is_balanced and not (is_large and np.median(sizes) >= _USUAL_ROWS_OF_A_CODE):
        # Small levels with a wide spread would pass for effects, so each pays for its own.
        spreads = levels.sums(values * values) / sizes / (total / len(values))
        explained = float(np.sum(effects**2 / np.maximum(spreads, 1)))
    return scores.f_neg_log_p(explained, levels.rank - 2, total, df)
