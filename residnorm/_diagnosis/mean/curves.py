"""Is the mean right? Looks for a missing intercept, curves, products and identifiers."""

import itertools
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from residnorm._base.arrays import CACHE_VALUES, Floats, slices
from residnorm._core.design.grouping import Grouping
from residnorm._diagnosis import scores
from residnorm._diagnosis.allowances import AddedTerms
from residnorm._diagnosis.finding import Finding, Pattern
from residnorm._diagnosis.mean.splines import best_function, mean_ladder
from residnorm._diagnosis.model import ENOUGH_UNITS, FittedValues, Model
from residnorm._diagnosis.scores import Tested, sum_of_squares
from residnorm._fit.regressors import Factor, Variable

_MOST_TERMS_ADDED = 8
_ADD_BELOW = 0.1
_ALL = slice(None)
_MOST_LEVELS_CROSSED = 12
_MOST_PRODUCTS_TESTED = 10
_MOST_VALUES_IN_PRODUCTS = 2_000_000
# For `sandwich_strength`: the largest that kept the level, with skewed regressors and errors.
_BLEND, _BLEND_IF_DISCRETE = 0.85, 0.5
_LEAST_IDENTIFIER_LEVELS, _LEAST_ROWS_FOR_A_LABEL = 6, 3
_LABEL_NAME = re.compile(
    r"(^|_)(id|code|subj\w*|participant|patient|person|unit|group|block|batch|site|firm|school)($|_)",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class _Term:
    pattern: Pattern
    name: str
    #: Makes the columns that are tested, on some of the rows.
    columns: Callable[[slice], Floats]
    variable: Variable | None = None
    parts: tuple[Variable | Factor, ...] = ()


@dataclass(frozen=True, eq=False)
class MissingTerm:
    """This is a term that the mean lacks, with what it is made from."""

    pattern: Pattern
    name: str
    #: The regressors that it involves: one for a curve, two for a product, none for the intercept.
    parts: tuple[Variable | Factor, ...]
    #: Its columns on the fit's rows, before any whitening, and any factor to absorb.
    added: AddedTerms


def check(model: Model) -> Finding:
    term, pvalue = _strongest_term(model)
    if term is None:
        regressors = model.fit.regressors
        reason = (
            "the design's regressors are not known"
            if regressors.names is None
            else "too few rows to try further terms"
            if any(variable.distinct > 2 for variable in regressors.variables)
            else "no numeric regressor or interaction to try"
        )
        return Finding(check="mean", reason=reason)
    return Finding(check="mean", pvalue=pvalue, pattern=term.pattern, term=term.name)


def allow(model: Model) -> tuple[Model, float]:
    """The model with the terms found, and their size in standard deviations of what is left."""
    given, is_between = model, False
    for added in range(_MOST_TERMS_ADDED):
        term, pvalue = _strongest_term(model)
        if term is None or (added and pvalue > _ADD_BELOW):
            break
        across = model.across_clusters if _is_between_clusters(model, term) else None
        is_between |= across is not None
        model = model.adding(_allowance(across or model, term))
        if model.is_exhausted:
            break
    fits = [(fit.across_clusters or fit) if is_between else fit for fit in (given, model)]
    before, left = (sum_of_squares(fit.residuals) for fit in fits)
    return model, math.sqrt(max(before - left, 0) / max(left, 1e-300))


def missing_terms(model: Model) -> list[MissingTerm]:
    """What the mean lacks, strongest first, sought among the regressors alone.

    A curve in the fitted values would leave the slopes unidentified. `model` is the diagnosis's,
    whose other allowances are kept. Ask only if the mean is flagged.
    """
    model, found = model.allowing(mean=None), list[MissingTerm]()
    while len(found) < _MOST_TERMS_ADDED and not model.is_exhausted:
        term, pvalue = _strongest_term(model, with_fitted=False)
        if term is None or (found and pvalue > _ADD_BELOW):
            break
        across = model.across_clusters if _is_between_clusters(model, term) else None
        added = _allowance(across or model, term)
        found.append(MissingTerm(term.pattern, term.name, _parts_of(model, term), added))
        model = model.adding(added)
    return found


def _parts_of(model: Model, term: _Term) -> tuple[Variable | Factor, ...]:
    if term.variable is None or isinstance(term.variable, FittedValues):
        return term.parts
    return (term.variable,)


def _is_between_clusters(model: Model, term: _Term) -> bool:
    """Whether the clusters that were absorbed for their dependence leave nothing of the term."""
    if model.across_clusters is None or not len(term.columns(slice(1))):
        return False
    return not len(scores.projected(model.projection, model.transform(term.columns(_ALL)))[1])


def _allowance(model: Model, term: _Term) -> AddedTerms:
    constant = np.ones((1, model.n_fit))
    if term.variable is None:
        return AddedTerms(np.vstack([constant, term.columns(_ALL)]))
    if term.pattern is Pattern.IDENTIFIER:
        return AddedTerms(constant, (Factor.of(term.name, term.variable.values),))

    def unexplained(columns: Floats) -> float:
        whitened = model.transform(np.vstack([constant, columns]))
        return scores.unexplained(model.projection, whitened, model.residuals)

    raw = np.zeros(model.n_fit)
    raw[model.rows] = model.residuals / (1.0 if model.row_scale is None else model.row_scale)
    curve = best_function(
        mean_ladder(term.variable), term.variable, raw, unexplained, model.projection.df_resid
    )
    z = term.variable.standardized()
    parabola = AddedTerms(np.vstack([constant, z, z * z]))
    return AddedTerms(
        np.vstack([constant, curve]),
        simplest=None if np.array_equal(curve, parabola.columns[1:]) else parabola,
    )


def _strongest_term(model: Model, with_fitted: bool = True) -> tuple[_Term | None, float]:
    # Under a fitted variance, skewed errors' ranks drift with the error of that fit.
    robust = model.is_discrete or model.allowed.variance is not None
    intercept: list[Tested[_Term]] = []
    n = model.n_fit
    if not model.fit.regressors.absorbed and not model.spans(np.ones(model.n_fit)):
        term = _Term(Pattern.INTERCEPT, "intercept", lambda rows: np.ones((1, len(range(n)[rows]))))
        # Ranks know nothing of the residuals' mean.
        intercept = [Tested(term, _strength(model, term, model.residuals, robust))]
        model = model.adding(AddedTerms(term.columns(_ALL)))
        if model.is_exhausted:
            return scores.strongest([intercept])

    values = model.residuals if robust else model.scores
    variables = model.fit.regressors.variables
    products, untried = _products(model, values)
    scores.find_ranks(variables)

    def strength(term: _Term) -> float:
        within = _strength(model, term, values, robust)
        if not math.isnan(within) or model.across_clusters is None:
            return within
        assert model.fit.clusters is not None
        whole, clusters = model.across_clusters, model.fit.clusters.on(model.rows).grouping
        return _strength_between(whole, term, clusters)

    families = [
        [Tested(term, strength(term)) for term in terms]
        for terms in (
            _curve_in_fitted(model) if with_fitted else [],
            [_curve(model, v) for v in variables],
            products,
        )
    ]
    families += [list(_identifiers(model)), intercept]
    best, pvalue = scores.strongest(families, [0, 0, untried, 0, 0])
    # Whatever else is wrong, a missing intercept is the first thing to mend.
    if intercept and intercept[0].strength > -math.log(1e-3):
        return intercept[0].term, pvalue
    return best, pvalue


def _strength(model: Model, term: _Term, values: Floats, robust: bool) -> float:
    if not len(term.columns(slice(1))):
        return math.nan
    df, has_lead = model.projection.df_resid, term.pattern is Pattern.CURVE
    units = model.units.grouping if model.units and model.units.size >= ENOUGH_UNITS else None
    if units is None and not robust:
        if model.is_untransformed and (design := model.projection.whole_basis) is not None:
            components = scores.streamed_components(design, term.columns, values)
        else:
            columns = model.transform(term.columns(_ALL))
            components = scores.components_of(model.projection, columns, values)
        return scores.strength_of(components, sum_of_squares(values), df, has_lead)
    basis, transform = scores.projected(model.projection, model.transform(term.columns(_ALL)))
    if not len(transform):
        return math.nan
    if units is None:
        basis, blend = transform @ basis, _BLEND_IF_DISCRETE if model.is_discrete else _BLEND
        return model.claimed_strength(basis, has_lead) or scores.sandwich_strength(
            model.projection, basis, values, blend, has_lead
        )
    basis *= values
    # Residuals are smaller than their errors, and so is the spread that they show.
    share = min(df / (len(values) - units.rank), 1.0)
    components = scores.self_normalized(transform @ basis, units, share**-0.5)
    return scores.strength_of(components, units.rank * share, units.rank * share, has_lead)


def _strength_between(model: Model, term: _Term, clusters: Grouping) -> float:
    """For a term that is constant within clusters: judged by its spread over them."""
    if not len(term.columns(slice(1))):
        return math.nan
    basis, transform = scores.projected(model.projection, model.transform(term.columns(_ALL)))
    shares = np.maximum(1 - clusters.sums(model.projection.leverage), 0.1)
    components = scores.self_normalized(transform @ basis * model.scores, clusters, shares**-0.5)
    total = float(shares.sum())
    return scores.strength_of(components, total, total, term.pattern is Pattern.CURVE)


def _curve(model: Model, variable: Variable, with_line: bool = False) -> _Term:
    def columns(some: slice) -> Floats:
        df, z = model.projection.df_resid, variable.standardized(some)
        degree = min(
            2 if df < 40 else 3 if df < 120 else 4 if df < 300 else 6, variable.distinct - 1
        )
        if variable.distinct < 3 - with_line:
            return np.empty((0, len(z)))
        rows = np.empty((with_line + 1 + degree, len(z)))
        rows[0], rows[int(with_line)] = z, z * z
        scores.powers(variable.ranks[some], degree, rows[with_line + 1 :])
        return rows

    return _Term(Pattern.CURVE, variable.name, columns, variable)


def _curve_in_fitted(model: Model) -> list[_Term]:
    fitted = model.fitted
    # Each fitted value holds a little of its own row's error, which skewed errors would show.
    if fitted.ratio < max(4 * fitted.rank / math.sqrt(model.n_fit), 1e-6) or fitted.distinct < 2:
        return []
    if repeats(fitted, model.fit.regressors.variables):
        return []
    return [_curve(model, fitted, with_line=not model.spans(fitted.standardized()))]


def repeats(variable: Variable, others: list[Variable]) -> bool:
    """Whether its ranks are nearly another's, so that testing both would only cost power."""
    ranks = variable.ranks
    return any(
        (ranks @ other.ranks) ** 2 > 0.96 * sum_of_squares(ranks) * sum_of_squares(other.ranks)
        for other in others
    )


def _products(model: Model, values: Floats) -> tuple[list[_Term], int]:
    """The likeliest interactions, and how many more were screened."""
    regressors = model.fit.regressors
    crossable = [f for f in regressors.factors if 1 < f.size <= _MOST_LEVELS_CROSSED]
    parts: list[Variable | Factor] = [*regressors.variables, *crossable]
    if len(parts) < 2:
        return [], 0
    blocks = [_columns_of(part) for part in parts]
    owner = np.repeat(np.arange(len(parts)), [len(block(slice(1))) for block in blocks])
    weighted, weights = np.zeros((2, model.n_fit))
    scale = 1.0 if model.row_scale is None else model.row_scale
    weighted[model.rows], weights[model.rows] = values * scale, scale**2

    # Every pair's score comes from two matrix products, if its projection is ignored.
    sums, squares = np.zeros((2, len(owner), len(owner)))
    for rows in slices(model.n_fit, max(CACHE_VALUES // len(owner), 1024)):
        z = np.vstack([block(rows) for block in blocks])
        sums += (z * weighted[rows]) @ z.T
        z *= z
        squares += (z * weights[rows]) @ z.T
    variance = sum_of_squares(values) / model.projection.df_resid
    excess = sums**2 / np.maximum(squares * variance, 1e-300) - 1
    starts, sizes = np.flatnonzero(np.diff(owner, prepend=-1)), np.bincount(owner)
    excess = np.add.reduceat(np.add.reduceat(excess, starts, axis=0), starts, axis=1)
    first, second = np.triu_indices(len(parts), 1)
    promise = excess[first, second] / np.sqrt(sizes[first] * sizes[second])
    count = min(max(_MOST_VALUES_IN_PRODUCTS // model.n_fit, 2), _MOST_PRODUCTS_TESTED)

    def term(a: int, b: int) -> _Term:
        def columns(rows: slice) -> Floats:
            return np.array([x * y for x, y in itertools.product(blocks[a](rows), blocks[b](rows))])

        name = f"{parts[a].name}:{parts[b].name}"
        return _Term(Pattern.INTERACTION, name, columns, parts=(parts[a], parts[b]))

    chosen = np.argsort(-promise)[:count]
    return [term(first[pair], second[pair]) for pair in chosen], len(first) - len(chosen)


def _columns_of(part: Variable | Factor) -> Callable[[slice], Floats]:
    """Centred columns. Those of a factor are contrasts that do not depend on its coding."""
    if isinstance(part, Variable):
        return lambda rows: part.standardized(rows)[None]
    shares = part.grouping.sizes / len(part.codes)
    contrasts = np.linalg.svd(np.sqrt(shares)[None])[2][1:] / np.sqrt(shares)
    return lambda rows: contrasts.take(part.grouping.codes[rows], axis=1)


def _identifiers(model: Model) -> Iterator[Tested[_Term]]:
    """Whole numbers that repeat, tested as a factor. Ignoring the other terms is conservative."""
    values, df = model.scores, model.projection.df_resid
    for variable in model.fit.regressors.variables:
        x = variable.values[model.rows]
        if (
            not _LEAST_IDENTIFIER_LEVELS <= variable.distinct <= len(x) / 2
            or (x != x.round()).any()
            or (model.fit.time is not None and variable.name == model.fit.time.name)
        ):
            continue
        levels = Grouping(np.unique(x, return_inverse=True)[1], model.row_scale)
        effects = levels.sums(values * levels.loadings)
        if sum_of_squares(effects) < 1e-9 * sum_of_squares(values):
            continue
        strength = scores.f_strength(
            sum_of_squares(effects), levels.rank - 2, sum_of_squares(values), df
        )
        # A quantity that merely fits badly, such as age, is left to the test of its curve.
        is_rough = np.sum(np.diff(effects) ** 2) > sum_of_squares(effects)
        is_balanced = levels.sizes.std() < 0.25 * levels.sizes.mean()
        is_large = sum_of_squares(effects) / sum_of_squares(values) - levels.rank / df > 0.25
        # The levels of a count are often single rows, of which one may be wild.
        is_large &= bool(np.median(levels.sizes) >= _LEAST_ROWS_FOR_A_LABEL)
        if is_rough and (is_balanced or is_large or _LABEL_NAME.search(variable.name)):
            term = _Term(Pattern.IDENTIFIER, variable.name, lambda rows: np.empty((0, 0)), variable)
            yield Tested(term, strength)
