"""The variance inflation factor says how much the other regressors enlarge a term's variance.

For a term of d columns it is the d-th root of Fox and Monette's (1992) generalized factor, which
does not depend on the term's contrasts, and is the usual factor where d is one.
"""

import numpy as np

from residnorm._base.arrays import Floats, Ints, Mask
from residnorm._diagnosis.coefficients import CoefficientWeights
from residnorm._diagnosis.model import Model
from residnorm._fit.regressors import Regressors, mentioned

# So many rows show whether one column is the product of two others, to single precision.
_ROWS, _SAME = 200, 1 - 1e-10
# The search for products takes the cube of the columns' number.
_MOST_COLUMNS = 100


def variance_inflation(plain: Model, weights: CoefficientWeights) -> Floats:
    """For each regressor: NaN for a constant, and infinite if others can stand in for it."""
    regressors = plain.fit.regressors
    factors = np.where(weights.is_estimable, np.nan, np.inf)
    constant = plain.transform(np.ones((1, plain.n_fit)))[0]
    constant *= plain.has_constant / np.linalg.norm(constant)
    for places in regressors.terms:
        columns = regressors.columns[places]
        if not np.ptp(columns, axis=1).any():
            factors[places] = np.nan
        elif len(known := np.array(places)[weights.is_estimable[places]]):
            columns = plain.transform(regressors.columns[known]) / weights.sizes[known, None]
            columns = columns - np.outer(columns @ constant, constant)
            # Each coefficient's weights, on the scale of these columns.
            root = np.linalg.qr((weights.directions[known] * weights.lengths[known, None]).T, "r")
            ratios = np.linalg.svd(root @ columns, compute_uv=False) ** 2
            # Each is at least one, but for the constant that a full set of dummies spans.
            factors[known] = np.exp(np.log(ratios[ratios > 0.5]).mean())
    return factors


def has_own_powers(regressors: Regressors, places: Ints) -> Mask:
    """Whether each of these is in a power or a product that the model has, or is one.

    Those inflate one another by their form, and not by anything in the data.
    """
    names = [mentioned(regressors.term_names[place]) for place in range(len(regressors.columns))]
    terms = [names[places[0]] for places in regressors.terms]
    is_related = np.array([sum(bool(own & term) for term in terms) > 1 for own in names])
    # A square may also have been made beforehand, under any name.
    searched = places[:_MOST_COLUMNS]
    rows = np.linspace(0, regressors.columns.shape[1] - 1, _ROWS).astype(np.intp)
    columns = regressors.columns[np.ix_(searched, rows)]
    columns = columns / np.maximum(np.abs(columns).max(axis=1, keepdims=True), 1e-300)
    directions = _directions(columns)
    for first, column in enumerate(columns):
        for second, product in np.argwhere(
            abs(_directions(column * columns) @ directions.T) > _SAME
        ):
            if product not in (first, second):
                is_related[searched[[first, second, product]]] = True
    return np.asarray(is_related[places])


def _directions(columns: Floats) -> Floats:
    centred = columns - columns.mean(axis=1, keepdims=True)
    return np.asarray(centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300))
