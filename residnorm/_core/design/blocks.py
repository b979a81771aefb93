"""Blocks are columns that each live within one group, such as its own intercept and slopes.

They are packed: row j of `columns` holds every group's j-th column, and zeros where it has none.
"""

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Ints, Mask, runs_by_size
from residnorm._core.design.crossed import Crossed
from residnorm._core.design.grouping import Grouping

#: A direction with less than this length, among columns of length one, is rounding error.
NO_LENGTH = 1e-9


class Blocks(Crossed):
    """This removes each group's own columns.

    Each group's first direction is `largest`, and the others add `rank` and `leverage`.
    """

    probes = 0

    def __init__(self, codes: Ints, columns: Floats) -> None:
        groups, n = Grouping(codes), len(codes)
        self._columns, order = columns, groups.rows_in_order()
        basis = np.zeros((n, len(columns)))
        for _, positions in runs_by_size(groups.sizes, 1 << 18):
            rows = order[positions]
            stack = columns.T[rows]
            lengths = np.linalg.norm(stack, axis=1, keepdims=True)
            left, singular, _ = np.linalg.svd(stack / np.where(lengths, lengths, 1), False)
            basis[rows, : left.shape[2]] = left * (singular > NO_LENGTH)[:, None]
        self.largest = Grouping(codes, basis[:, 0].copy())
        rows, places = np.nonzero(basis[:, 1:])
        used, level = np.unique(groups.codes[rows] * len(columns) + places, return_inverse=True)
        self.rank, entries = len(used), basis[rows, places + 1]
        self._levels = scipy.sparse.csr_array((entries, (rows, level)), shape=(n, self.rank))
        self.leverage = np.sum(basis[:, 1:] ** 2, axis=1)

    def remove(self, values: Floats) -> Floats:
        residuals = self.largest.remove(values)
        residuals -= (self._levels @ (self._levels.T @ values.T)).T
        return residuals

    def subset(self, rows: Mask) -> "Blocks":
        return Blocks(self.largest.codes[rows], self._columns[:, rows])

    def coordinates(self, rows: Ints) -> Floats:
        return np.asarray(self._levels[rows].toarray())
