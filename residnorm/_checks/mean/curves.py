"""The mean check names the strongest term that the model lacks, and adds terms to allow for it."""

import functools
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._checks.bases import ADD_BELOW, MOST_GROWTH, best_function, mean_bases
from residnorm._checks.mean.survey import Survey, survey
from residnorm._checks.mean.terms import Pattern, Term
from residnorm._diagnosis.allowances import AddedTerms
from residnorm._diagnosis.extension import ALL, Columns, count_of, written_out
from residnorm._diagnosis.finding import Finding
from residnorm._diagnosis.fitted_values import FittedValues
from residnorm._diagnosis.missing_term import MissingTerm
from residnorm._diagnosis.model import LEAST_DF_LEFT, Model
from residnorm._diagnosis.scores import sum_of_squares
from residnorm._fit.nesting import is_nested
from residnorm._fit.regressors import Variable

# This bounds the time that a model with many faults can take.
_MOST_TERMS_ADDED = 8
# Each curve in the fitted values changes them. A second mends the first; more follow the noise.
_MOST_FITTED_CURVES = 2


@dataclass(frozen=True)
class _Selection:
    """These are the terms chosen so far, the model with them, and a survey of what it lacks."""

    model: Model
    terms: tuple[MissingTerm, ...]
    survey: Survey
    #: One of the terms lies between dependent clusters, so that absorbing those hides it.
    is_between: bool = False


def check(model: Model) -> Finding:
    found = _whole_survey(model)
    if (term := found.best) is None:
        return Finding(check="mean", reason=_why_untested(model))
    crossed = term.parts if term.pattern is Pattern.INTERACTION else ()
    return Finding(
        check="mean",
        pvalue=found.pvalue,
        pattern=term.pattern,
        term=term.name,
        factors=tuple(part.name for part in crossed),
    )


def _why_untested(model: Model) -> str:
    regressors = model.fit.regressors
    if regressors.names is None:
        return "the design's regressors are not known"
    if any(variable.distinct > 2 for variable in regressors.variables):
        return "too few rows to try further terms"
    pairs = itertools.combinations(regressors.factors, 2)
    if all(is_nested(a, b) or is_nested(b, a) for a, b in pairs):
        return "no numeric regressor or interaction to try"
    if model.fitted.follow_own_errors():
        return "the effects are too weak for Tukey's test of additivity, and the cells too many"
    return "too few rows in each cell to test additivity"


def allow(model: Model) -> tuple[Model, float]:
    """The model with the terms found, and their size in standard deviations of what is left."""
    if (first := _first_selection(model)) is None:
        chosen = _extended(_Selection(model, (), _whole_survey(model)), with_fitted=True)
        if model is model.plain and model.is_large:
            model.kept[_Selection] = chosen
    else:
        chosen = _resumed(first, first.model.allowing(variance=model.allowed.spread), True)
    fits = [(m.across_clusters or m) if chosen.is_between else m for m in (model, chosen.model)]
    before, left = (sum_of_squares(fit.residuals) for fit in fits)
    return chosen.model, math.sqrt(max(before - left, 0) / max(left, 1e-300))


def missing_terms(model: Model) -> list[MissingTerm]:
    """What the mean lacks, strongest first, sought among the regressors alone.

    A curve in the fitted values would leave the slopes unidentified. `model` is the diagnosis's,
    whose other allowances are kept. Ask only if the mean is flagged.
    """
    if (first := _first_selection(model)) is not None and not any(map(_is_fitted, first.terms[:1])):
        own = tuple(term for term in first.terms if not _is_fitted(term))
        # A search that ran to its limit has had its time, unless most of that went on the others.
        if own == first.terms or len(first.terms) == _MOST_TERMS_ADDED < 2 * len(own):
            return list(own)
        added = functools.reduce(AddedTerms.plus, (term.added for term in own))
        return list(_resumed(replace(first, terms=own), model.allowing(mean=added), False).terms)
    if (model := model.allowing(mean=None)).is_exhausted:
        return []
    found = survey(model, _as_in_the_plain_fit(model), 0, with_fitted=False)
    return list(_extended(_Selection(model, (), found), with_fitted=False).terms)


def _is_fitted(term: MissingTerm) -> bool:
    return any(isinstance(part, FittedValues) for part in term.parts)


def _may_curve_again(terms: tuple[MissingTerm, ...]) -> bool:
    return sum(map(_is_fitted, terms)) < _MOST_FITTED_CURVES


def _first_selection(model: Model) -> _Selection | None:
    """The terms chosen in a large plain fit. A few false ones do no harm, so weights keep them."""
    has_others = {*model.allowed.names} - {"mean", "variance"}
    return None if has_others else model.plain.kept.get(_Selection)


def _resumed(first: _Selection, model: Model, with_fitted: bool) -> _Selection:
    """The selection, continued in another model that has its terms."""
    if len(first.terms) == _MOST_TERMS_ADDED or model.is_exhausted:
        return replace(first, model=model)
    taken = {Term(Pattern(term.pattern), term.parts) for term in first.terms}
    others = first.survey.neg_log_ps.items()
    expected = {term: MOST_GROWTH * known for term, known in others if term not in taken}
    with_fitted &= _may_curve_again(first.terms)
    found = survey(model, expected, model.negligible_neg_log_p, with_fitted)
    return _extended(replace(first, model=model, survey=found), with_fitted)


def _whole_survey(model: Model) -> Survey:
    """The survey of every term. The model keeps it, since the allowance starts from it too."""
    if Survey not in model.kept:
        model.kept[Survey] = survey(model, _as_in_the_plain_fit(model), 0, with_fitted=True)
    found: Survey = model.kept[Survey]
    return found


def _as_in_the_plain_fit(model: Model) -> dict[Term, float]:
    """The most that each term is expected to show, if the plain fit has been surveyed."""
    first: Survey | None = model.plain.kept.get(Survey)
    neg_log_ps = {} if first is None else first.neg_log_ps
    return {term: MOST_GROWTH * neg_log_p for term, neg_log_p in neg_log_ps.items()}


def _extended(chosen: _Selection, with_fitted: bool) -> _Selection:
    """Add the strongest term, and survey again, for as long as one is clearly missing."""
    while (term := chosen.survey.best) is not None:
        model, found = chosen.model, chosen.survey
        is_clear = found.pvalue <= ADD_BELOW and found.neg_log_ps[term] > model.negligible_neg_log_p
        if chosen.terms and not is_clear:
            break
        across = model.across_clusters if _is_between_clusters(model, term) else None
        added = _allowance(across or model, term)
        df = (wider := model.adding(added)).projection.df_resid
        # Once the best curve is one that the model has, more would only soak up dependence.
        is_repeat = bool(chosen.terms) and across is None and df == model.projection.df_resid
        if is_repeat or df < LEAST_DF_LEFT:
            break
        terms = (*chosen.terms, MissingTerm(term.pattern, term.title, term.parts, added))
        chosen = _Selection(wider, terms, found, chosen.is_between or across is not None)
        if wider.is_exhausted or len(terms) == _MOST_TERMS_ADDED:
            break
        expected = _expected(found, model, wider)
        with_fitted &= _may_curve_again(terms)
        found = survey(wider, expected, wider.negligible_neg_log_p, with_fitted)
        chosen = replace(chosen, survey=found)
    return chosen


def _expected(found: Survey, model: Model, wider: Model) -> dict[Term, float]:
    """What a term would explain stays much the same, and counts for more as less is left."""
    growth = max(sum_of_squares(model.residuals) / sum_of_squares(wider.residuals), 1.0)
    expected = {term: growth * neg_log_p for term, neg_log_p in found.neg_log_ps.items()}
    if found.best and (growth - 1) * model.projection.df_resid < 2 * model.negligible_neg_log_p:
        # The ranks show a pattern that least squares, held by some large errors, will not follow.
        expected[found.best] = 0.0
    for term in expected:
        # The effects of very many codes pass for noise, and would slow every later refit.
        is_code = term.pattern is Pattern.IDENTIFIER
        if is_code and model.is_large and not model.can_merge(term.variable.distinct):
            expected[term] = 0.0
    return expected


def _is_between_clusters(model: Model, term: Term) -> bool:
    """Whether the clusters that were absorbed for their dependence leave nothing of the term."""
    if model.across_clusters is None or term.levels is not None:
        return False
    return not len(model.extended_by(term.columns(model), model.residuals).components)


def _allowance(model: Model, term: Term) -> AddedTerms:
    if term.pattern is Pattern.INTERCEPT:
        return AddedTerms(np.ones((1, model.n_fit)))
    # Every term was tested beside a constant.
    constant = np.ones((0 if model.plain.has_constant else 1, model.n_fit))
    if (levels := term.levels) is not None:
        if term.pattern is Pattern.PERIODS or not model.can_merge(levels.size):
            return AddedTerms(constant, (levels,))
        groups, weights = levels.grouping, _on_fit_rows(model, 1.0) ** 2
        sums = groups.sums(_on_fit_rows(model, model.residuals))
        means = sums / np.maximum(groups.sums(weights), 1e-300)
        return AddedTerms(np.vstack([constant, groups.to_rows(means)]))

    if not model.has_constant:
        model = model.adding(AddedTerms(constant))
    columns, simplest = term.columns(model), None
    if term.pattern is Pattern.CURVE:
        bases = mean_bases(term.variable)
        columns = _best_curve(model, term.variable, bases)
        if columns is not bases[0] and model.fit.time is not None:
            simplest = AddedTerms(np.vstack([constant, bases[0](ALL)]))
    return AddedTerms(np.vstack([constant, _as_added(model, columns)]), simplest=simplest)


def _best_curve(model: Model, variable: Variable, bases: list[Columns]) -> Columns:
    def unexplained(basis: Columns) -> float:
        return model.extended_by(basis, model.residuals).unexplained

    raw = np.zeros(model.n_fit)
    raw[model.rows] = model.residuals / (1.0 if model.row_scale is None else model.row_scale)
    return best_function(bases, variable, raw, unexplained, model.projection.df_resid)


def _on_fit_rows(model: Model, values: Floats | float) -> Floats:
    scaled = np.zeros(model.n_fit)
    scaled[model.rows] = values * (1.0 if model.row_scale is None else model.row_scale)
    return scaled


def _as_added(model: Model, columns: Columns) -> Floats:
    """The columns; or in a large fit, the one function of them that it would take."""
    if not model.can_merge(count_of(columns)):
        return columns(ALL)
    coefficients = model.extended_by(columns, model.residuals).coefficients
    function = written_out(coefficients, columns, model.n_fit)
    return np.asarray(function[None] / (function.std() or 1))
