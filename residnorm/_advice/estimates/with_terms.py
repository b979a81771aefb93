"""This module finds how far each coefficient moves once the mean's missing terms are added.

A regressor that is itself in a missing term has no single slope once that term is added. So each
coefficient gets only the terms that it is not in, and keeps its meaning as an average slope.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from residnorm._base.arrays import Floats, Mask, row_dots, slices
from residnorm._diagnosis.allowances import AddedTerms
from residnorm._diagnosis.coefficients import CoefficientWeights
from residnorm._diagnosis.missing_term import MissingTerm
from residnorm._diagnosis.model import Model
from residnorm._fit.regressors import Variable

# A coefficient is in a term that would multiply its variance by this much. That also finds a
# variable under another name, such as a column that holds its square.
_MOST_INFLATION = 100.0
# Of columns of length one: what the design leaves below this is rounding error.
_LEAST_EIGENVALUE = 1e-10
# The columns are projected in place, this many values at a time, to bound the memory.
_MOST_VALUES = 2_000_000


def weighted_sums(weights: CoefficientWeights, values: Floats) -> Floats:
    """Every coefficient's a'v, for a vector v or for each row of a matrix."""
    return np.asarray(values @ weights.basis.T @ weights.directions.T)


def shifts(
    plain: Model, weights: CoefficientWeights, terms: Sequence[MissingTerm]
) -> tuple[Floats, Mask]:
    """Each coefficient's change, and for each term and coefficient, whether that is in it."""
    is_in = np.zeros((len(terms), len(weights.units)), np.bool_)
    has_factor = np.array([bool(term.added.factors) for term in terms])
    others = [term for term in terms if not term.added.factors]
    changes, is_in[~has_factor] = _by_columns(plain, weights, others)
    if has_factor.any():
        factors = tuple(factor for term in terms for factor in term.added.factors)
        model = plain.adding(AddedTerms(np.empty((0, plain.n_fit)), factors))
        within = CoefficientWeights(model)
        moved = (
            weighted_sums(within, plain.residuals) * within.units
            + _by_columns(model, within, others)[0]
        )
        changes = np.where(within.is_estimable, moved, changes)
        is_in[has_factor] = ~within.is_estimable
    return changes, is_in


def _by_columns(
    model: Model, weights: CoefficientWeights, terms: Sequence[MissingTerm]
) -> tuple[Floats, Mask]:
    """Added columns Z with coefficients g change a'y by -a'Zg."""
    count = len(weights.units)
    if not terms:
        return np.zeros(count), np.zeros((0, count), np.bool_)
    columns, needs = _columns(terms, model.n_fit)
    columns = model.transform(columns)
    columns /= np.sqrt(np.maximum(row_dots(columns, columns), np.finfo(np.float64).tiny))[:, None]
    links = weighted_sums(weights, columns)
    for some in slices(len(columns), max(_MOST_VALUES // model.n_fit, 1)):
        columns[some] = model.projection.project(columns[some])
    gram, products = columns @ columns.T, columns @ model.residuals

    def adding(chosen: Mask) -> tuple[Floats, Floats]:
        """Each coefficient's change, and the factor on its variance."""
        values, vectors = np.linalg.eigh(gram[np.ix_(chosen, chosen)])
        root = vectors / np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))
        loadings = links[chosen].T @ root
        return -loadings @ (products[chosen] @ root), 1 + row_dots(loadings, loadings)

    is_in = np.array([adding(needed)[1] > _MOST_INFLATION for needed in needs])
    changes = np.zeros(count)
    for pattern in np.unique(is_in, axis=1).T:
        if not pattern.all():
            places = (pattern == is_in.T).all(axis=1)
            changes[places] = adding(needs[~pattern].any(axis=0))[0][places]
    return changes * weights.units, is_in


def _columns(terms: Sequence[MissingTerm], n: int) -> tuple[Floats, Mask]:
    """All the terms' columns, and which of them each term needs.

    The constant and a term's main effects join it, since it leaves their coefficients undefined.
    One column in general position shows that for all the dummies of a factor.
    """
    parts = list(dict.fromkeys(part for term in terms for part in term.parts))
    mains = [
        part.standardized() if isinstance(part, Variable) else np.sin(1.0 + part.codes**2)
        for part in parts
    ]
    own = [[x for x in term.added.columns if np.ptp(x)] for term in terms]
    owners = np.repeat(np.arange(len(terms)), [len(columns) for columns in own])
    needs = [
        [True, *(part in term.parts for part in parts), *(owners == place)]
        for place, term in enumerate(terms)
    ]
    return np.array([np.ones(n), *mains, *itertools.chain(*own)]), np.array(needs)
