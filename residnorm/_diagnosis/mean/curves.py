"""The mean check names the strongest term that the model lacks, and adds terms to allow for it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from residnorm._base.arrays import Floats, slices
from residnorm._diagnosis.allowances import AddedTerms
from residnorm._diagnosis.finding import Finding, Pattern
from residnorm._diagnosis.further import ALL, Columns, count_of
from residnorm._diagnosis.mean.splines import ADD_BELOW, MOST_GROWTH, best_function, mean_ladder
from residnorm._diagnosis.mean.survey import Survey, survey
from residnorm._diagnosis.mean.terms import Part, Term
from residnorm._diagnosis.model import LEAST_DF_LEFT, Model
from residnorm._diagnosis.scores import sum_of_squares

# This bounds the time that a model with many faults can take.
_MOST_TERMS_ADDED = 8
_BLOCK_ROWS = 8192


@dataclass(frozen=True, eq=False)
class MissingTerm:
    """This is a term that the mean lacks, with what it is made from."""

    pattern: Pattern
    name: str
    #: The regressors that it involves: one for a curve, two for a product, none for the intercept.
    parts: tuple[Part, ...]
    #: Its columns on the fit's rows, before any whitening, and any factor to absorb.
    added: AddedTerms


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
    if sum(factor.size > 1 for factor in regressors.factors) < 2:
        return "no numeric regressor or interaction to try"
    if model.fitted.follow_own_errors():
        return "the effects are too weak for Tukey's test of additivity, and the cells too many"
    return "too few rows in each cell to test additivity"


def allow(model: Model) -> tuple[Model, float]:
    """The model with the terms found, and their size in standard deviations of what is left."""
    mended, is_between = model, False
    for _, wider, across in _additions(model, _whole_survey(model), with_fitted=True):
        mended, is_between = wider, is_between or across
    fits = [(fit.across_clusters or fit) if is_between else fit for fit in (model, mended)]
    before, left = (sum_of_squares(fit.residuals) for fit in fits)
    return mended, math.sqrt(max(before - left, 0) / max(left, 1e-300))


def missing_terms(model: Model) -> list[MissingTerm]:
    """What the mean lacks, strongest first, sought among the regressors alone.

    A curve in the fitted values would leave the slopes unidentified. `model` is the diagnosis's,
    whose other allowances are kept. Ask only if the mean is flagged.
    """
    model = model.allowing(mean=None)
    if model.is_exhausted:
        return []
    first = survey(model, _as_in_the_plain_fit(model), 0, with_fitted=False)
    return [term for term, _, _ in _additions(model, first, with_fitted=False)]


def _whole_survey(model: Model) -> Survey:
    """The check's survey is also the first step of the allowance, so the model keeps it."""
    if Survey not in model.kept:
        model.kept[Survey] = survey(model, _as_in_the_plain_fit(model), 0, with_fitted=True)
    found: Survey = model.kept[Survey]
    return found


def _as_in_the_plain_fit(model: Model) -> dict[Term, float]:
    """The most that each term is expected to show, if the plain fit has been surveyed."""
    first: Survey | None = model.plain.kept.get(Survey)
    strengths = {} if first is None else first.strengths
    return {term: MOST_GROWTH * strength for term, strength in strengths.items()}


def _additions(
    model: Model, found: Survey, with_fitted: bool
) -> Iterator[tuple[MissingTerm, Model, bool]]:
    """Each term in turn, the model with it, and whether it lies between dependent clusters."""
    for count in range(1, _MOST_TERMS_ADDED + 1):
        if (term := found.best) is None:
            return
        is_clear = found.pvalue <= ADD_BELOW and found.strengths[term] > model.negligible_strength
        if count > 1 and not is_clear:
            return
        across = model.across_clusters if _is_between_clusters(model, term) else None
        added = _allowance(across or model, term)
        before, model = sum_of_squares(model.residuals), model.adding(added)
        if model.projection.df_resid < LEAST_DF_LEFT:
            return
        yield MissingTerm(term.pattern, term.name, term.parts, added), model, across is not None
        if model.is_exhausted or count == _MOST_TERMS_ADDED:
            return
        # What a term would explain stays much the same, and counts for more as less is left.
        growth = max(before / sum_of_squares(model.residuals), 1.0)
        expected = {other: growth * strength for other, strength in found.strengths.items()}
        found = survey(model, expected, model.negligible_strength, with_fitted)


def _is_between_clusters(model: Model, term: Term) -> bool:
    """Whether the clusters that were absorbed for their dependence leave nothing of the term."""
    if model.across_clusters is None or term.pattern is Pattern.IDENTIFIER:
        return False
    return not len(model.further(term.columns(model), model.residuals).components)


def _allowance(model: Model, term: Term) -> AddedTerms:
    if term.pattern is Pattern.INTERCEPT:
        return AddedTerms(np.ones((1, model.n_fit)))
    # Every term was tested beside a constant.
    constant = np.ones((0 if model.plain.has_constant else 1, model.n_fit))
    if term.pattern is Pattern.IDENTIFIER:
        levels = term.variable.as_factor
        if not model.can_merge(levels.size):
            return AddedTerms(constant, (levels,))
        groups, weights = levels.grouping, _on_fit_rows(model, 1.0) ** 2
        sums = groups.sums(_on_fit_rows(model, model.residuals))
        means = sums / np.maximum(groups.sums(weights), 1e-300)
        return AddedTerms(np.vstack([constant, groups.to_rows(means)]))

    if not model.has_constant:
        model = model.adding(AddedTerms(constant))
    columns, simplest = term.columns(model), None
    if term.pattern is Pattern.CURVE:
        parabola, *richer = mean_ladder(term.variable)
        raw = np.zeros(model.n_fit)
        raw[model.rows] = model.residuals / (1.0 if model.row_scale is None else model.row_scale)
        columns = best_function(
            [parabola, *richer],
            term.variable,
            raw,
            lambda rung: model.further(rung, model.residuals).unexplained,
            model.projection.df_resid,
        )
        if columns is not parabola and model.fit.time is not None:
            simplest = AddedTerms(np.vstack([constant, parabola(ALL)]))
    return AddedTerms(np.vstack([constant, _written_out(model, columns)]), simplest=simplest)


def _on_fit_rows(model: Model, values: Floats | float) -> Floats:
    scaled = np.zeros(model.n_fit)
    scaled[model.rows] = values * (1.0 if model.row_scale is None else model.row_scale)
    return scaled


def _written_out(model: Model, columns: Columns) -> Floats:
    """The columns; or in a large fit, the one function of them that it would take."""
    if not model.can_merge(count_of(columns)):
        return columns(ALL)
    coefficients = model.further(columns, model.residuals).coefficients
    parts = [coefficients @ columns(rows) for rows in slices(model.n_fit, _BLOCK_ROWS)]
    function = np.concatenate(parts)
    return np.asarray(function[None] / (function.std() or 1))
