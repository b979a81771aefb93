"""These are robust variances of weighted sums a'y, in time that is linear in the rows.

Residuals are smaller than their errors, most of all where a cluster has high leverage. HC2 and CR2
undo that exactly for errors of one variance, and Satterthwaite's degrees of freedom say how few
pieces the result rests on (Bell and McCaffrey 2002; Pustejovsky and Tipton 2018).

Throughout, `basis` is an orthonormal Q with one direction a row. Each row of `directions` gives
one a, of length one, in terms of the first of them. So the a are made a block of rows at a time.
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
# Fewer rows than this at a time would make slow matrix products.
_LEAST_BLOCK = 64
# Past 200 degrees of freedom an interval no longer narrows, and so few cosines are nearly
# constant over each of this many stretches of a longer series.
_MOST_COSINES, _MOST_PERIODS = 200, 1 << 14


@dataclass(frozen=True, eq=False)
class Variances:
    """These are the robust variances of some weighted sums, with an entry for each."""

    values: Floats
    df: Floats
    #: The row at which the sum rests on one cluster or row alone, or else -1.
    lone_rows: Ints


def by_rows(basis: Floats, directions: Floats, residuals: Floats) -> Variances:
    """HC2, which is CR2 with each row a cluster."""
    totals = _Totals(basis, len(directions))
    step = CACHE_VALUES // (len(basis) * (len(directions) if totals.is_exact else 1))
    for rows in slices(len(residuals), max(step, _LEAST_BLOCK)):
        q = basis[:, rows]
        left, squares = 1 - np.einsum("ai,ai->i", q, q), np.square(_weights(directions, q))
        if (is_null := left < NULL_EIGENVALUE).any():
            totals.lose(squares[:, is_null].T, rows.start + np.flatnonzero(is_null))
        squares /= np.where(is_null, np.inf, left)
        totals.values += squares @ residuals[rows] ** 2
        totals.mean += squares @ left
        totals.spread += squares**2 @ (2 * left - 1 if totals.is_exact else left)
        if totals.is_exact:
            totals.products += (q * squares[:, None]) @ q.T
    return totals.variances()


def by_clusters(
    basis: Floats,
    directions: Floats,
    residuals: Floats,
    clusters: Grouping,
    source: Floats | None = None,
) -> Variances:
    """CR2. With w = (I - Q_g Q_g')^(-1/2) a_g and u = Q_g'w, each cluster adds (w'e_g)².

    `source` takes the place of the basis in making the a, for those that it does not span.
    """
    totals = _Totals(basis, len(directions))
    for rows, q in _batches(basis, clusters):
        span = q[..., : directions.shape[1]] if source is None else source.T[rows]
        a = (span.reshape(rows.size, -1) @ directions.T).reshape(*rows.shape, -1)
        w, lost = _adjusted(q, a, -0.5)
        if totals.is_exact or rows.shape[1] >= len(basis):
            u = q.swapaxes(1, 2) @ w
            fitted = np.einsum("gka,gka->ga", u, u)
        else:  # In a wide design, ‖u‖² comes far sooner from the clusters' small Q_g Q_g'.
            fitted = np.einsum("gia,gia->ga", w, q @ q.swapaxes(1, 2) @ w)
        lengths = np.einsum("gia,gia->ga", w, w)
        totals.values += np.square(np.einsum("gi,gia->ga", residuals[rows], w)).sum(axis=0)
        totals.mean += (lengths - fitted).sum(axis=0)
        totals.spread += (lengths * (lengths - (2 if totals.is_exact else 1) * fitted)).sum(axis=0)
        if totals.is_exact:
            u = np.ascontiguousarray(u.T)
            totals.products += u @ u.swapaxes(1, 2)
        totals.lose(lost, rows[:, 0])
    return totals.variances()


class _Totals:
    """These are the sums over the clusters that give each variance and its degrees of freedom.

    The clusters' cross terms in Satterthwaite's formula sum to ‖Σuu'‖² - Σ‖u‖⁴. Where that costs
    too much, its bound Σ‖u‖²(‖w‖² - ‖u‖²) lowers the result by no more than the leverage.
    """

    def __init__(self, basis: Floats, count: int) -> None:
        self.is_exact = basis.size * len(basis) ** 2 <= _MOST_WORK
        self.values, self.mean, self.spread = np.zeros((3, count))
        width = len(basis) if self.is_exact else 0
        self.products = np.zeros((count, width, width))
        self._most_lost, self._lone_rows = np.full(count, ROUNDING_SHARE), np.full(count, -1)

    def lose(self, lost: Floats, rows: Ints) -> None:
        """For some clusters, a row of each and what each a has in its null space."""
        is_lone = lost.max(axis=0) > self._most_lost
        self._lone_rows[is_lone] = rows[lost.argmax(axis=0)[is_lone]]
        self._most_lost = np.maximum(self._most_lost, lost.max(axis=0))

    def variances(self) -> Variances:
        spread = self.spread + np.square(self.products).sum(axis=(1, 2))
        return Variances(self.values, _satterthwaite(self.mean, spread), self._lone_rows)


def _weights(directions: Floats, basis: Floats) -> Floats:
    return np.asarray(directions @ basis[: directions.shape[-1]])


def jackknife_weights(basis: Floats, weights: Floats, clusters: Grouping) -> Floats:
    """With these w, leaving out a cluster moves the estimate by w'e_g."""
    adjusted = np.empty(weights.shape[::-1])
    for rows, q in _batches(basis, clusters):
        adjusted[rows] = _adjusted(q, weights.T[rows], -1.0)[0]
    return np.ascontiguousarray(adjusted.T)


def _batches(basis: Floats, clusters: Grouping) -> Iterator[tuple[Ints, Floats]]:
    """The rows and the Q_g of some clusters of one size."""
    order = clusters.rows_in_order()
    for _, positions in runs_by_size(clusters.sizes, CACHE_VALUES // len(basis)):
        rows = order[positions]
        yield rows, np.ascontiguousarray(basis.take(rows, axis=1).transpose(1, 2, 0))


def _adjusted(q: Floats, a: Floats, power: float) -> tuple[Floats, Floats]:
    """(I - Q_g Q_g')^power a_g, and the squared length that a_g has in the null space."""
    if (leverage := float(np.einsum("gik,gik->g", q, q).max())) < _SMALL_LEVERAGE:
        return _by_series(q, a, power, leverage), np.zeros(a[:, 0].shape)
    return _by_eigenvalues(q, a, power)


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
    lost = np.einsum("gk,gka->ga", 1.0 * is_null, parts**2)
    return a + vectors @ (gains[..., None] * parts), lost


def by_cosines(basis: Floats, directions: Floats, residuals: Floats, steps: Ints) -> Variances:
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

    waves = np.arange(1, count + 1)
    differences, sums = np.abs(np.subtract.outer(waves, waves)), np.add.outer(waves, waves)
    values, mean, spread = np.zeros((3, len(directions)))
    for place, direction in enumerate(directions):
        a = _weights(direction, basis)
        # A product of two cosines is the mean of those at the difference and the sum.
        squares, fitted = transform(a * a), transform(basis * a)[:, 1 : count + 1]
        gram = (squares[differences] + squares[sums]) / 2 - fitted.T @ fitted
        values[place] = np.square(transform(a * residuals)[1 : count + 1]).sum()
        mean[place], spread[place] = np.trace(gram), np.square(gram).sum()
    values /= np.where(mean > ROUNDING_SHARE, mean, np.nan)
    lone_rows = by_rows(basis, directions, residuals).lone_rows
    return Variances(values, _satterthwaite(mean, spread), lone_rows)


def cosines_for(times: int) -> int:
    """The paper's rule, 0.4 T^(2/3) rounded down. The margin keeps T = 1,000 at 40."""
    return math.floor(0.4 * math.pow(times, 2 / 3) + 1e-9)


def _satterthwaite(mean: Floats, spread: Floats) -> Floats:
    return np.asarray(mean**2 / np.where(spread > 0, spread, np.nan))
