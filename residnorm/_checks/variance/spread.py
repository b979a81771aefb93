"""The variance check names what the spread follows, and weights the rows to allow for it."""

import bisect
import math
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats
from residnorm._checks.bases import (
    ADD_BELOW,
    MOST_GROWTH,
    best_function,
    spread_bases,
    spread_line,
)
from residnorm._checks.mean.terms import repeats
from residnorm._checks.variance import spread_tests
from residnorm._core.design.fitted_variances import LARGEST_RATIO, fit_log_spread, log_step
from residnorm._core.design.projection import Projection
from residnorm._diagnosis import scores
from residnorm._diagnosis.allowances import AddedTerms, Spread, constant_span
from residnorm._diagnosis.extension import ALL, Columns, Extension, count_of, written_out
from residnorm._diagnosis.finding import CLAIMED_SCALE, RECENT_ERRORS, Finding
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.scores import Tested
from residnorm._diagnosis.sizes import sizes_of
from residnorm._fit.nesting import are_same
from residnorm._fit.regressors import Factor, Variable

# This bounds the time that a model with many faults can take.
_MOST_TERMS_ADDED = 5
# Scoring ends once a step moves log σ by this little: the next would move it far less.
_MOST_STEPS, _SETTLED_STEP = 6, 0.02
# A shorter series cannot show that large errors come in runs.
_LEAST_SERIES = 30
# The weight of the last error in an average of all before it.
_DECAYS = (0.9, 0.2)
# In typical squared errors: the most that one counts in that average, and the floor under it.
_LARGEST_SQUARE, _FLOOR = 1e3, 0.5
# A term gets one more power of its ranks from each of these degrees of freedom, after two.
_DF_FOR_POWERS = (60, 200, 2000)
# The polynomials of degree 1 to 4 in terms of powers, less their constants.
_LEGENDRE = np.array([[8, 0, 0, 0], [0, 12, 0, 0], [-12, 0, 20, 0], [0, -30, 0, 35]]) / 8

_Term = Variable | Factor


class Pattern(Enum):
    """These are the ways in which a spread can change, each with the clause that says so."""

    GROWS = "the spread grows{fold} with {term}"
    FALLS = "the spread falls{fold} with {term}"
    BENDS = "the spread varies{fold} with {term}"
    BY_GROUP = "the spread differs{fold} between levels of {term}"
    VOLATILITY = "large errors follow large errors (volatility clustering)"


@dataclass(frozen=True)
class _Candidates:
    """These are the families of terms that the spread may follow, on the rows of the fit."""

    fitted: list[_Term]
    regressors: list[_Term]
    times: list[_Term]


def check(model: Model) -> Finding:
    term, pvalue, _ = _strongest_term(model, _candidates(model), [], {})
    if term is None:
        known = model.fit.regressors.variables or model.fit.regressors.factors or model.fit.time
        reason = "too few rows in each group" if known else "nothing to compare the spread across"
        return Finding(check="variance", reason=reason)
    return Finding(check="variance", pvalue=pvalue, pattern=_pattern(model, term), term=term.name)


def allow(model: Model) -> tuple[Model, float]:
    """The model weighted by a fitted spread, and how many times that spread varies."""
    options = [_weighted(model)]
    if model.allowed.serial is not None:
        assert model.allowed.dependence is not None
        unfiltered = model.allowing(dependence=replace(model.allowed.dependence, serial=None))
        spread = _weighted(unfiltered, with_past=False).allowed.spread
        if spread is not None:
            options.append(model.allowing(variance=replace(spread, scales_errors=True)))
    best = min(options, key=_misfit)
    if best.allowed.spread is None:
        return best, math.nan
    low, high = np.quantile(best.allowed.spread.sigma, [0.025, 0.975])
    return best, float(high / low)


def _misfit(model: Model) -> float:
    sigma = np.ones(model.n_fit) if model.allowed.spread is None else model.allowed.spread.sigma
    return float(np.log(sigma[model.rows]).mean() + np.log(np.abs(model.residuals).mean()))


def _weighted(model: Model, with_past: bool = True) -> Model:
    """Add terms to the spread while any is left, and refit the mean under it after each."""
    candidates, terms = _candidates(model, with_past), AddedTerms(np.empty((0, model.n_fit)))
    weighted, used, expected = model, list[_Term](), dict[_Term, float]()
    for _ in range(_MOST_TERMS_ADDED):
        term, pvalue, neg_log_ps = _strongest_term(weighted, candidates, used, expected)
        if term is None or (
            used and not (pvalue <= ADD_BELOW and neg_log_ps[term] > model.negligible_neg_log_p)
        ):
            break
        used.append(term)
        expected = {other: MOST_GROWTH * neg_log_p for other, neg_log_p in neg_log_ps.items()}
        terms = terms.plus(_allowance(weighted, term, terms))
        weighted = _reweighted(weighted, terms)
    return _reweighted(weighted, terms) if used else model


def _magnitudes(model: Model) -> Floats:
    """The sizes of the residuals, as they would be without a fitted spread."""
    spread = model.allowed.spread
    sigma = 1.0 if spread is None else spread.sigma[model.tested_rows]
    return np.asarray(np.abs(model.standardized * sigma)[None])


def _log_spread(model: Model, design: Projection, steps: int) -> Floats:
    """Fit log σ on the design, which must be able to follow the model's own spread, its start."""
    spread = model.allowed.spread
    start = None if spread is None else np.log(spread.sigma[model.tested_rows])[None]
    return np.asarray(fit_log_spread(_magnitudes(model), design, steps, start, _SETTLED_STEP)[0])


def _reweighted(model: Model, terms: AddedTerms) -> Model:
    rows, sigma = model.tested_rows, np.ones(model.n_fit)
    sigma[rows] = np.exp(_log_spread(model, terms.design(rows), _MOST_STEPS))
    return model.allowing(variance=Spread(sigma, terms))


def _allowance(model: Model, term: _Term, others: AddedTerms) -> AddedTerms:
    """The term's columns; or in a large fit, the one function of them that it would take."""
    rows, left = model.tested_rows, np.zeros(model.n_fit)
    if isinstance(term, Factor):
        if not model.can_merge(term.size):
            return AddedTerms(np.empty((0, model.n_fit)), (term,))
        ratios, groups = _relative(np.abs(model.standardized)), term.on(rows).grouping
        left[rows] = groups.to_rows(groups.sums(ratios) / groups.sizes)
        return AddedTerms(log_step(left)[None])

    # One step of scoring from the log-linear fit tells how rich a function the spread needs.
    line = spread_line(term)
    design = others.plus(AddedTerms(line)).design(rows)
    ratios = _relative(_magnitudes(model) * np.exp(-_log_spread(model, design, _MOST_STEPS // 2)))
    left[rows] = design.project(ratios)[0]
    if not left.any():
        return AddedTerms(line)

    def extension(basis: Columns) -> Extension:
        tested = basis if isinstance(rows, slice) else lambda some: basis(rows[some])
        return Extension(design, tested, left[rows])

    bases = spread_bases(term, line)
    basis = best_function(bases, term, left, lambda r: extension(r).unexplained, design.df_resid)
    if count_of(basis) <= 2 or not model.can_merge(count_of(basis)):
        return AddedTerms(basis(ALL))
    function = written_out(extension(basis).coefficients, basis, model.n_fit)[rows]
    left[rows] = 1 + design.project(function[None])[0]
    return AddedTerms(np.vstack([line, log_step(left)]))


def _relative(magnitudes: Floats) -> Floats:
    return np.asarray(np.minimum(magnitudes / magnitudes.mean(), LARGEST_RATIO))


def _candidates(model: Model, with_past: bool = True) -> _Candidates:
    fit, fitted = model.fit, model.fitted
    variables, factors = fit.regressors.variables, fit.regressors.factors
    if fit.claimed_scale is not None:
        variables = (
            [Variable(CLAIMED_SCALE, fit.claimed_scale)] if np.ptp(fit.claimed_scale) else []
        )
    if fit.clusters is not None and not any(are_same(fit.clusters, f) for f in factors):
        factors = [*factors, fit.clusters]
    # As for the mean: a line for each group follows that group's own errors.
    usable = not (model.plain.has_own_slopes or fitted.follow_own_errors(model.standardized))
    usable = usable and fitted.distinct > 2 and not repeats(fitted, variables)

    times: list[_Term] = []
    if fit.time is not None and not fit.time.is_guessed:
        clock = Variable(fit.time.name, fit.time.steps * 1.0)
        times += [] if repeats(clock, variables) else [clock]
        is_one_series = fit.time.units is None and not fit.time.is_shared
        if with_past and is_one_series and model.projection.n >= _LEAST_SERIES:
            times += _recent_errors(model)
    return _Candidates([fitted] if usable else [], [*variables, *factors], times)


def _recent_errors(model: Model) -> list[Variable]:
    """Moving averages of the squared errors before each row, as in ARCH and GARCH."""
    assert model.fit.time is not None
    order, by_row = model.fit.time.order, np.full(model.n_fit, np.nan)
    by_row[model.tested_rows] = model.standardized**2
    typical = float(np.mean(sizes_of(model.standardized) ** 2))
    past = pd.Series(np.append(typical, np.minimum(by_row[order[:-1]], _LARGEST_SQUARE * typical)))
    variables = []
    for decay in _DECAYS:
        values = np.empty(model.n_fit)
        values[order] = np.log(past.ewm(alpha=decay, adjust=False).mean() + _FLOOR * typical)
        variables.append(Variable(RECENT_ERRORS, values))
    return variables


def _strongest_term(
    model: Model, candidates: _Candidates, used: list[_Term], expected: dict[_Term, float]
) -> tuple[_Term | None, float, dict[_Term, float]]:
    """The term, its p-value adjusted for all the others, and each term's own -log p."""
    sizes, units = sizes_of(model.resistant), None
    if model.units is not None:
        serial = model.allowed.serial
        steps = None if serial is None else serial.time.steps[model.tested_rows]
        units = spread_tests.Units.of(model.units.codes[model.projection.tested], steps)
    centred, constant = sizes - sizes.mean(), constant_span(len(sizes))
    total, varies = scores.sum_of_squares(centred), sizes.std() > 1e-9 * sizes.mean()

    def neg_log_p(term: _Term) -> float:
        if isinstance(term, Factor):
            return spread_tests.between_levels(model, term, units)
        df = model.projection.df_resid
        degree = min(2 + bisect.bisect(_DF_FOR_POWERS, df), term.distinct - 1)
        degree = min(degree, 2) if term.name == RECENT_ERRORS else degree
        ranks = term.ranks[model.tested_rows]
        if units is not None:
            return spread_tests.among_units(
                sizes, scores.powers(ranks, degree), units, has_lead=True
            )
        if not varies or degree < 1:
            return math.nan
        extension = Extension(constant, lambda rows: scores.powers(ranks[rows], degree), centred)
        return scores.neg_log_p_of(extension.components, total, len(sizes) - 1)

    families = [[t for t in family if t not in used] for family in vars(candidates).values()]
    every = [term for family in families for term in family]
    found = scores.neg_log_ps_of(every, neg_log_p, expected, model.negligible_neg_log_p)
    return *scores.strongest([[Tested(t, found[t]) for t in family] for family in families]), found


def _pattern(model: Model, term: _Term) -> Pattern:
    if isinstance(term, Factor):
        return Pattern.BY_GROUP
    if term.name == RECENT_ERRORS:
        return Pattern.VOLATILITY
    sizes = sizes_of(model.standardized)
    moments = scores.powers(term.ranks[model.tested_rows], 4) @ (sizes - sizes.mean())
    line, *bends = _LEGENDRE @ moments
    # The polynomial of degree k has the mean square 1 / (2k + 1).
    if 3 * line**2 < np.array([5, 7, 9]) @ np.square(bends):
        return Pattern.BENDS
    return Pattern.GROWS if line > 0 else Pattern.FALLS
