"""These are robust variances of weighted sums a'y, in time that is linear in the rows.

Residuals are smaller than their errors, most of all where a cluster has high leverage. HC2 and CR2
undo that exactly for errors of one variance, and Satterthwaite's degrees of freedom say how few
pieces the result rests on (Bell and McCaffrey 2002; Pustejovsky and Tipton 2018).

Throughout, `basis` is an orthonormal Q with one direction a row, and `weights` holds one a of
length one in each row.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from residnorm._base.arrays import CACHE_VALUES, Floats, Ints, runs_by_size, slices
from residnorm._core.design.grouping import Grouping

#: A share of a vector's squared length that is no more than rounding error.
ROUNDING_SHARE = 1e-8
#: An eigenvalue of I - Q_g Q_g' under this is taken for zero.
NULL_EIGENVALUE = 1e-6
# Under this leverage, six terms of a binomial series are as exact as an eigendecomposition.
_SMALL_LEVERAGE, _SERIES_ERROR = 0.01, 1e-12
# The multiplications that exact degrees of freedom may take. Their lower bound takes none.
_MOST_WORK = 2e9
# Past 200 degrees of freedom an interval no longer narrows, and so few cosines are nearly
# constant over each of this many stretches of a longer series.
_MOST_COSINES, _MOST_PERIODS = 200, 1 << 14


@dataclass(frozen=True, eq=False)
class Variances:
    """Each field has an entry for each weighted sum."""

    values: Floats
    df: Floats
    #: The row at which the sum rests on one cluster or row alone, or else -1.
    lone_rows: Ints


def by_rows(basis: Floats, weights: Floats, residuals: Floats) -> Variances:
    """HC2, which is CR2 with each row a cluster."""
    leverage = np.einsum("ai,ai->i", basis, basis)
    is_exact = 1 - leverage < NULL_EIGENVALUE
    squares, lone_rows = weights * weights, np.full(len(weights), -1)
    if len(exact := np.flatnonzero(is_exact)):
        lost = squares[:, exact]
        lone_rows = np.where(lost.sum(axis=1) > ROUNDING_SHARE, exact[lost.argmax(axis=1)], -1)
    squares /= np.where(is_exact, np.inf, 1 - leverage)
    values, mean = squares @ residuals**2, squares @ (1 - leverage)
    if _affords_exact_df(basis):
        products = np.zeros((len(weights), len(basis), len(basis)))
        for rows in slices(len(residuals), max(CACHE_VALUES // products[..., 0].size, 64)):
            products += (basis[:, rows] * squares[:, None, rows]) @ basis[:, rows].T
        spread = squares**2 @ (1 - 2 * leverage) + np.square(products).sum(axis=(1, 2))
    else:
        spread = np.square(squares, out=squares) @ (1 - leverage)
    return Variances(values, _satterthwaite(mean, spread), lone_rows)


def by_clusters(basis: Floats, weights: Floats, residuals: Floats, clusters: Grouping) -> Variances:
    """CR2. With w = (I - Q_g Q_g')^(-1/2) a_g and u = Q_g'w, each cluster adds (w'e_g)²."""
    values, mean, spread, most_lost = np.zeros((4, len(weights)))
    lone_rows, is_exact = np.full(len(weights), -1), _affords_exact_df(basis)
    products = np.zeros((len(weights), len(basis), len(basis)) if is_exact else (1, 1, 1))
    for rows, q, w, lost in _adjusted(basis, weights, clusters, -0.5):
        u = q.swapaxes(1, 2) @ w
        lengths, fitted = np.einsum("gia,gia->ga", w, w), np.einsum("gka,gka->ga", u, u)
        values += np.square(np.einsum("gi,gia->ga", residuals[rows], w)).sum(axis=0)
        mean += (lengths - fitted).sum(axis=0)
        # The clusters' cross terms sum to ‖Σuu'‖² - Σ‖u‖⁴, and to at most Σ‖u‖²(‖w‖² - ‖u‖²).
        spread += (lengths * (lengths - (2 if is_exact else 1) * fitted)).sum(axis=0)
        if is_exact:
            u = np.ascontiguousarray(u.T)
            products += u @ u.swapaxes(1, 2)
        is_lone = lost.max(axis=0) > np.maximum(most_lost, ROUNDING_SHARE)
        lone_rows[is_lone] = rows[lost.argmax(axis=0)[is_lone], 0]
        most_lost = np.maximum(most_lost, lost.max(axis=0))
    spread += np.square(products).sum(axis=(1, 2))
    return Variances(values, _satterthwaite(mean, spread), lone_rows)


def jackknife_weights(basis: Floats, weights: Floats, clusters: Grouping) -> Floats:
    """With these w, leaving out a cluster moves the estimate by w'e_g."""
    adjusted = np.empty(weights.shape[::-1])
    for rows, _, w, _ in _adjusted(basis, weights, clusters, -1.0):
        adjusted[rows] = w
    return np.ascontiguousarray(adjusted.T)


def _adjusted(
    basis: Floats, weights: Floats, clusters: Grouping, power: float
) -> Iterator[tuple[Ints, Floats, Floats, Floats]]:
    """For batches of clusters of one size: their rows, Q_g, (I - Q_g Q_g')^power a_g, and the
    squared length that a_g has in the null space."""
    order = clusters.rows_in_order()
    for _, positions in runs_by_size(clusters.sizes, CACHE_VALUES // max(len(basis), 1)):
        rows = order[positions]
        q, a = (
            np.ascontiguousarray(values.take(rows, axis=1).transpose(1, 2, 0))
            for values in (basis, weights)
        )
        if (leverage := float(np.einsum("gik,gik->g", q, q).max())) < _SMALL_LEVERAGE:
            yield rows, q, _by_series(q, a, power, leverage), np.zeros((len(rows), len(weights)))
        else:
            yield rows, q, *_by_eigenvalues(q, a, power)


def _by_series(q: Floats, a: Floats, power: float, leverage: float) -> Floats:
    total, term = a.copy(), a
    for order in range(1, math.ceil(math.log(_SERIES_ERROR, max(leverage, _SERIES_ERROR)))):
        term = q @ (q.swapaxes(1, 2) @ term)
        term *= (order - 1 - power) / order
        total += term
    return total


def _by_eigenvalues(q: Floats, a: Floats, power: float) -> tuple[Floats, Floats]:
    """From the smaller of Q_g Q_g' and Q_g'Q_g, which share their positive eigenvalues."""
    if q.shape[1] <= q.shape[2]:
        leverages, vectors = np.linalg.eigh(q @ q.swapaxes(1, 2))
    else:
        leverages, right = np.linalg.eigh(q.swapaxes(1, 2) @ q)
        vectors = q @ (right / np.sqrt(np.maximum(leverages, _SERIES_ERROR))[:, None])
    is_null = 1 - leverages < NULL_EIGENVALUE
    gains = np.where(is_null, np.inf, 1 - leverages) ** power - 1
    parts = vectors.swapaxes(1, 2) @ a
    return a + vectors @ (gains[..., None] * parts), np.einsum(
        "gk,gka->ga", 1.0 * is_null, parts**2
    )


def by_cosines(basis: Floats, weights: Floats, residuals: Floats, steps: Ints) -> Variances:
    """For one series, after Lazarus, Lewis, Stock and Watson (2018). Rows may share a step.

    With M = I - QQ' and p_j = M(a ∘ cos_j), the variance is Σ(p_j'y)² / tr(S), where S = P'P.
    """
    times = Grouping(steps)
    count = min(cosines_for(times.rank), _MOST_COSINES)
    if times.rank > _MOST_PERIODS:
        times = Grouping(times.codes * _MOST_PERIODS // times.rank)

    def transform(values: Floats) -> Floats:
        """Sums against the cosines of frequency 0 and up."""
        return np.asarray(scipy.fft.dct(times.sums(values))[..., : 2 * count + 1] / 2)

    first, second = np.ogrid[1 : count + 1, 1 : count + 1]
    values, mean, spread = np.zeros((3, len(weights)))
    for place, a in enumerate(weights):
        # A product of two cosines is the mean of those at the difference and the sum.
        squares, fitted = transform(a * a), transform(basis * a)[:, 1 : count + 1]
        gram = (squares[abs(first - second)] + squares[first + second]) / 2 - fitted.T @ fitted
        values[place] = np.square(transform(a * residuals)[1 : count + 1]).sum()
        mean[place], spread[place] = np.trace(gram), np.square(gram).sum()
    values /= np.where(mean > ROUNDING_SHARE, mean, np.nan)
    lone_rows = by_rows(basis, weights, residuals).lone_rows
    return Variances(values, _satterthwaite(mean, spread), lone_rows)


def cosines_for(times: int) -> int:
    """The paper's rule, 0.4 T^(2/3) rounded down. The margin keeps T = 1,000 at 40."""
    return math.floor(0.4 * math.pow(times, 2 / 3) + 1e-9)


def _affords_exact_df(basis: Floats) -> bool:
    return basis.size * len(basis) ** 2 <= _MOST_WORK


def _satterthwaite(mean: Floats, spread: Floats) -> Floats:
    return np.asarray(mean**2 / np.where(spread > 0, spread, np.nan))
