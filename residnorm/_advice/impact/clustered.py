"""This module gives the coverage of clustered intervals under normal errors, with no draws.

An estimate's error is the sum of its clusters' scores, and its variance is estimated by the sum
of their squares after the fit. Both are forms in a few normal variables.
"""

import numpy as np
import scipy

from residnorm._advice.estimates.sandwiches import NULL_EIGENVALUE
from residnorm._advice.impact.process import Process
from residnorm._advice.impact.sandwich import Sandwich
from residnorm._base.arrays import Floats, row_dots
from residnorm._diagnosis.model import Model
from residnorm._fit.nesting import is_nested

# The exact form costs the cube of the number of clusters, so it serves up to this many.
_FEW_CLUSTERS = 100
_ANGLES = (np.arange(64) + 0.5) * np.pi / 128


def clustered_tails(
    plain: Model,
    process: Process,
    sandwich: Sandwich,
    basis: Floats,
    weights: Floats,
    critical: Floats,
) -> Floats:
    """One tail for each coefficient. Of several factors, that with the fewest levels decides."""
    factors = plain.fit.inference.clusters
    clusters = min(factors, key=lambda factor: factor.size).grouping
    multipliers = critical**2 * sandwich.cluster_factor(clusters)
    for absorbed in plain.fit.regressors.absorbed:
        if not any(is_nested(absorbed, factor) for factor in factors):
            multipliers *= 1 - absorbed.size / plain.n_fit
    shared = process.covariances(weights)
    if clusters.rank > _FEW_CLUSTERS:
        own, leverages = clusters.sums(weights * shared), clusters.sums(weights * weights)
        return _by_satterthwaite(own, leverages, multipliers, sandwich.inference.is_jackknife)

    scores = sandwich.score_weights(weights, clusters)
    of_scores = shared if scores is weights else process.covariances(scores)
    covariance = basis @ process.covariances(basis).T
    members = np.split(clusters.rows_in_order(), clusters.starts[1:])
    leverages, links = (
        np.stack([some.take(rows, axis=1) @ basis.take(rows, axis=1).T for rows in members], 1)
        for some in (scores, of_scores)
    )
    own, with_error = clusters.sums(scores * of_scores), clusters.sums(scores * shared)
    tails = np.empty(len(weights))
    for place, (lost, link) in enumerate(zip(leverages, links, strict=True)):
        # Each score loses its `leverages` times the errors along the basis.
        joint, crossed = np.empty((clusters.rank + 1,) * 2), lost @ link.T
        joint[0, 0] = weights[place] @ shared[place]
        joint[0, 1:] = joint[1:, 0] = with_error[place] - lost @ (basis @ shared[place])
        joint[1:, 1:] = np.diag(own[place]) - crossed - crossed.T + lost @ covariance @ lost.T
        tails[place] = _exactly(joint, multipliers[place])
    return tails


def _exactly(joint: Floats, multiplier: float) -> float:
    """Half of P(error² > multiplier × the scores' sum of squares), from their joint covariance."""
    values, vectors = np.linalg.eigh(joint)
    root = vectors * np.sqrt(np.maximum(values, 0))
    form = np.outer(root[0], root[0]) - multiplier * root[1:].T @ root[1:]
    *negative, positive = np.linalg.eigvalsh(form)
    ratios = np.abs(negative) / max(positive, 1e-12 * joint[0, 0])
    # P(Z² > q) is the mean of exp(-q / (2 sin² θ)) over a quarter turn, so q integrates out.
    logs = np.log1p(ratios[:, None] / np.sin(_ANGLES) ** 2).sum(axis=0)
    return float(np.exp(-logs / 2).mean() / 2)


def _by_satterthwaite(
    own: Floats, leverages: Floats, multipliers: Floats, is_jackknife: bool
) -> Floats:
    """Each score loses its leverage's share of the estimate's error."""
    shares = own / own.sum(axis=1, keepdims=True)
    left = np.maximum(shares * (1 - 2 * leverages) + leverages**2, 1e-100)
    if is_jackknife:
        left /= np.maximum(1 - leverages, NULL_EIGENVALUE) ** 2
    means = left.sum(axis=1)
    df = means**2 / row_dots(left, left)
    return np.asarray(scipy.special.stdtr(df, -np.sqrt(multipliers * means)))
