"""Clustered intervals under normal errors, at a cost that needs no draws of the rows.

An estimate's error is the sum of its clusters' scores, and its variance is estimated by the sum
of their squares after the fit. Both are forms in a few normal variables.
"""

import numpy as np
import scipy

from residnorm._advice.impact.handled import is_nested
from residnorm._advice.impact.process import Process
from residnorm._advice.impact.sandwich import Sandwich
from residnorm._base.arrays import Floats, row_dots
from residnorm._diagnosis.model import Model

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
        if not any(is_nested(absorbed.codes, factor.codes) for factor in factors):
            multipliers *= 1 - absorbed.size / plain.n_fit
    shared = process.covariances(weights)
    own = clusters.sums(weights * shared)
    if clusters.rank > _FEW_CLUSTERS:
        return _by_satterthwaite(own, clusters.sums(weights * weights), multipliers)

    covariance = basis @ process.covariances(basis).T
    members = np.split(clusters.rows_in_order(), clusters.starts[1:])
    leverages, links = (
        np.stack([some.take(rows, axis=1) @ basis.take(rows, axis=1).T for rows in members], 1)
        for some in (weights, shared)
    )
    parts = zip(own, leverages, links, multipliers, strict=True)
    return np.array([_exactly(covariance, *part) for part in parts])


def _exactly(
    covariance: Floats, own: Floats, leverages: Floats, links: Floats, multiplier: float
) -> float:
    """Half of P(error² > multiplier × the scores' sum of squares).

    A score of variance `own` loses `leverages` times the errors along the basis. Those have the
    `covariance`, and `links` with the scores.
    """
    joint, lost = np.empty((len(own) + 1,) * 2), leverages @ links.T
    joint[0, 0] = own.sum()
    joint[0, 1:] = joint[1:, 0] = own - leverages @ links.sum(axis=0)
    joint[1:, 1:] = np.diag(own) - lost - lost.T + leverages @ covariance @ leverages.T
    values, vectors = np.linalg.eigh(joint)
    root = vectors * np.sqrt(np.maximum(values, 0))
    form = np.outer(root[0], root[0]) - multiplier * root[1:].T @ root[1:]
    *negative, positive = np.linalg.eigvalsh(form)
    ratios = np.abs(negative) / max(positive, 1e-12 * joint[0, 0])
    # P(Z² > q) is the mean of exp(-q / (2 sin² θ)) over a quarter turn, so q integrates out.
    logs = np.log1p(ratios[:, None] / np.sin(_ANGLES) ** 2).sum(axis=0)
    return float(np.exp(-logs / 2).mean() / 2)


def _by_satterthwaite(own: Floats, leverages: Floats, multipliers: Floats) -> Floats:
    """Each score loses its leverage's share of the estimate's error."""
    shares = own / own.sum(axis=1, keepdims=True)
    left = np.maximum(shares * (1 - 2 * leverages) + leverages**2, 1e-100)
    means = left.sum(axis=1)
    df = means**2 / row_dots(left, left)
    return np.asarray(scipy.special.stdtr(df, -np.sqrt(multipliers * means)))
