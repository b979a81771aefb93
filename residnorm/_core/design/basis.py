"""This module finds an orthonormal basis for the regressors, and their true rank."""

import math
from typing import Protocol

import numpy as np
import scipy

from residnorm._base.arrays import (
    CACHE_VALUES,
    EPS,
    Floats,
    binary_scale,
    largest_magnitude,
    row_dots,
    slices,
)
from residnorm._base.errors import InputError

# A matrix may miss being a projection by this much, for rounding error.
_PROJECTION_TOLERANCE = 1e-8


class Removable(Protocol):
    """These are columns that are fitted first, such as absorbed groups."""

    def remove(self, values: Floats) -> Floats: ...


def orthonormal_basis(exog: Floats, grouping: Removable | None) -> tuple[Floats, Floats]:
    """Orthonormal rows that span the columns of `exog`, after removing the groups.

    Also returns the singular value behind each row, for columns scaled to unit length.
    """
    n, p = exog.shape
    if not n or not p:
        return np.empty((0, n)), np.empty(0)
    columns = np.empty((p, n))
    for rows in _row_blocks(columns):
        columns[:, rows] = exog[rows].T
    columns /= binary_scale(largest_magnitude(columns))[:, None]
    # Scaling comes before demeaning, so that a column which the groups explain stays tiny.
    lengths = np.sqrt(row_dots(columns, columns))
    columns /= np.where(lengths > 0, lengths, 1)[:, None]
    if grouping is not None:
        for some in slices(p, max(CACHE_VALUES // n, 4)):
            columns[some] = grouping.remove(grouping.remove(columns[some]))

    gram, noise = columns @ columns.T, 4 * EPS * math.sqrt(max(256, n, p))
    # A constant beside absorbed groups is the usual reason for a short rank, and is plain to see.
    if not (kept := gram.diagonal() > noise**2).all():
        columns, gram = columns[kept], gram[np.ix_(kept, kept)]
        if not kept.any():
            return columns, np.empty(0)
    squares, vectors = np.linalg.eigh(gram)
    if squares[0] < 1e-8 * max(squares[-1], 1):
        return _householder_basis(columns, noise)
    # The Gram matrix is far quicker, and a second pass restores the digits that it loses.
    singular = np.sqrt(squares)
    rotate(columns, (vectors / singular).T)
    if squares[0] < 1e-2 * squares[-1]:
        rotate(columns, np.linalg.inv(np.linalg.cholesky(columns @ columns.T)))
    return columns, singular


def _householder_basis(columns: Floats, noise: float) -> tuple[Floats, Floats]:
    q, r = scipy.linalg.qr(columns.T, mode="economic", overwrite_a=True, check_finite=False)
    left, singular, _ = np.linalg.svd(r, full_matrices=False)
    rank = int(np.count_nonzero(singular > noise * max(singular[0], 1)))
    basis = np.ascontiguousarray(q.T)
    rotate(basis, left.T)
    return basis[:rank], singular[:rank]


def rotate(rows: Floats, matrix: Floats) -> None:
    """rows = matrix @ rows, in place."""
    for block in _row_blocks(rows):
        rows[:, block] = matrix @ rows[:, block]


def _row_blocks(columns: Floats) -> list[slice]:
    return slices(columns.shape[1], max(CACHE_VALUES // len(columns), 1024))


def regressors_behind(q: Floats) -> Floats:
    """Columns whose residual matrix is q, which must be a symmetric projection."""
    # One product with a fixed vector catches nearly every mistake before the cubic work.
    probe = np.sin(np.arange(1.0, len(q) + 1) ** 2)
    problem = ""
    if largest_magnitude(q).max() > 1 + _PROJECTION_TOLERANCE:
        problem = "it has entries beyond ±1"
    elif np.abs(q @ probe - probe @ q).max() > _PROJECTION_TOLERANCE * len(q):
        problem = "it is not symmetric"
    elif np.abs(q @ (q @ probe) - q @ probe).max() > _PROJECTION_TOLERANCE * len(q):
        problem = "q @ q differs from q"
    else:
        hat = np.eye(len(q)) - q
        factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf(hat, tol=1e-6, lower=1)
        columns: Floats = np.tril(factor[:, : min(rank, round(np.trace(hat)))])[np.argsort(pivots)]
        hat -= columns @ np.linalg.solve(columns.T @ columns, columns.T)
        if largest_magnitude(hat).max() <= 10 * _PROJECTION_TOLERANCE:
            return columns
        problem = "it is too far from one to be rounding error"
    raise InputError(
        f"q must be a symmetric projection to within {_PROJECTION_TOLERANCE:g}, but {problem}. "
        "If you have the regressors, use Design.from_exog."
    )
