"""This module absorbs several factors, such as workers and firms, without dense dummies.

The largest factor, G, is removed by group means. What is left of the others' indicators D is
B = D - GG'D, and their share of the hat matrix is B S⁻¹ B' with S = B'B. Any `root` with
root root' = S⁻¹ writes that share as WW', where W = B root, whose rows are made on demand.
With many levels, a few random probes stand in for the columns of `root`.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from residnorm._base import limits
from residnorm._base.arrays import Floats, Ints, Mask, lazy, row_dots, slices
from residnorm._base.streams import Purpose, stream
from residnorm._core.design.grouping import Grouping
from residnorm._core.design.normal_equations import DenseEquations, Sparse, SparseEquations

# The equations for more levels than this are kept sparse, since a dense solution is cubic.
_DENSE_LEVELS = 1000
# Leverages are exact up to this many rows × levels.
_EXACT_CELLS = 100_000_000
_PROBES = 64
_AT_A_TIME = 8


class Crossed:
    """This removes several factors at once.

    `rank` and `leverage` are what the other factors add to those of `largest`.
    """

    def __init__(self, largest: Grouping, others: Sequence[Grouping]) -> None:
        self.largest, self.others = largest, others
        self._groups = _indicators(largest)
        blocks = [_indicators(factor) for factor in others]
        needed = [
            _needed_levels(block, [self._groups, *blocks[:place]])
            for place, block in enumerate(blocks)
        ]
        self._use(scipy.sparse.hstack(blocks, format="csr")[:, np.concatenate(needed)])
        if len(others) > 1:
            self._drop_hidden_redundancy()
        self.rank = self._equations.rank
        affordable = len(largest.codes) * self.rank <= _EXACT_CELLS or self.rank <= _PROBES
        #: How many random probes estimate the leverages; 0 if they are exact.
        self.probes = 0 if affordable and isinstance(self._equations, DenseEquations) else _PROBES

    def _use(self, levels: Sparse) -> None:
        self._levels, self._links = levels, (self._groups.T @ levels).tocsr()
        gram = (levels.T @ levels).tocsr()
        self._equations: DenseEquations | SparseEquations
        if levels.shape[1] <= _DENSE_LEVELS:
            self._equations = DenseEquations(gram, self._links, full_rank=len(self.others) == 1)
            return
        if (scale := self.largest.entries) is not None:
            limits.enforce(
                limits.WEIGHT_RATIO,
                int(min(scale.max() / scale[scale > 0].min(), 1e12) ** 2),
                "the largest weight over the smallest, with so many absorbed levels",
                "Leave out the rows whose weight is negligible.",
            )
        self._equations = SparseEquations(gram, self._links)

    def _drop_hidden_redundancy(self) -> None:
        """Three factors can be tied where no two are, as age, period and cohort are."""
        rng, most, dropped = stream(0, Purpose.PROBES, 0), 2, 0
        while isinstance(self._equations, SparseEquations):
            redundant = self._equations.redundant_levels(rng, most)
            dropped += len(redundant)
            limits.enforce(
                limits.HIDDEN_REDUNDANCY,
                dropped,
                "the absorbed levels that are redundant only among three or more factors",
                "Leave out a factor that the others nearly determine.",
            )
            if len(redundant):
                self._use(self._levels[:, np.delete(np.arange(self._levels.shape[1]), redundant)])
            if len(redundant) < most:
                return
            most = min(4 * most, 256)

    def _effects(self, columns: Floats) -> tuple[Floats, Floats]:
        """G' columns, and the other factors' coefficients."""
        totals = self._groups.T @ columns
        right = self._levels.T @ columns - self._links.T @ totals
        return totals, self._equations.solve(right, np.sqrt(row_dots(columns.T, columns.T)))

    @lazy
    def _all_levels(self) -> Sparse:
        return scipy.sparse.hstack([self._groups, self._levels], format="csr")

    def remove(self, values: Floats) -> Floats:
        """Residuals from every factor, along the last axis."""
        n = values.shape[-1]
        sets = values.reshape(-1, n)
        residuals = np.empty(sets.shape)
        # An iteration is shared among data sets; without one, transposing them costs more.
        least = 1 if isinstance(self._equations, DenseEquations) else _AT_A_TIME
        for some in slices(len(sets), max((1 << 18) // n, least)):
            totals, effects = self._effects(np.ascontiguousarray(sets[some].T))
            fitted = self._all_levels @ np.vstack([totals - self._links @ effects, effects])
            np.subtract(sets[some], fitted.T, out=residuals[some])
        return residuals.reshape(values.shape)

    def subset(self, rows: Mask) -> "Crossed":
        return Crossed(self.largest.subset(rows), [factor.subset(rows) for factor in self.others])

    def coordinates(self, rows: Ints) -> Floats:
        """These rows of W, whose dot products are entries of the hat matrix."""
        if not self.probes:
            assert isinstance(self._equations, DenseEquations)
            return self._rows_of(self._equations.root, rows)
        root, leverage = self._estimates
        rough = self._rows_of(root, rows)
        rough *= np.sqrt(leverage[rows] / np.maximum(row_dots(rough, rough), 1e-300))[:, None]
        return rough

    def _rows_of(self, root: Floats, rows: Ints) -> Floats:
        groups, place = np.unique(self.largest.codes[rows], return_inverse=True)
        shared = (self._links[groups] @ root).take(place, axis=0)
        shared *= self.largest.loadings[rows, None]
        return np.asarray(self._levels[rows] @ root - shared)

    @lazy
    def leverage(self) -> Floats:
        if self.probes:
            return self._estimates[1]
        order = self.largest.rows_in_order()
        leverage = np.empty(len(order))
        for part in slices(len(order), (1 << 19) // (self.rank + 8)):
            rows = self.coordinates(order[part])
            leverage[order[part]] = row_dots(rows, rows)
        return leverage

    @lazy
    def _estimates(self) -> tuple[Floats, Floats]:
        """The root and the leverages, from fitting random signs.

        In each row, the mean square of the fitted values estimates the leverage, and that of
        the residuals its complement. Their ratio stays in range, and is good at both ends.
        """
        room = 1 - self.largest.loadings**2
        fitted_squares, residual_squares = np.zeros((2, 2, len(room)))
        root = []
        for turn in range(self.probes // _AT_A_TIME):
            signs = stream(0, Purpose.PROBES, 1, turn).integers(
                0, 2, (len(room), _AT_A_TIME), np.int8
            )
            probes = (2 * signs - 1).astype(np.float64)
            totals, effects = self._effects(probes)
            root.append(effects)
            fitted = self._all_levels @ np.vstack([-(self._links @ effects), effects])
            probes -= fitted
            probes -= self._groups @ totals
            fitted_squares[turn % 2] += row_dots(fitted, fitted)
            residual_squares[turn % 2] += row_dots(probes, probes)
        squares = fitted_squares + residual_squares + 1e-300
        first, second = fitted_squares / squares
        share = fitted_squares.sum(axis=0) / squares.sum(axis=0)
        return np.hstack(root), room * _corrected(share, (first - second) / 2, room, self.rank)


def _corrected(share: Floats, noise: Floats, room: Floats, rank: int) -> Floats:
    """Give the leverages their known sum, and shrink them to the spread of the true ones.

    The mean of b2 rests on the sum of their squares, which noise would inflate.
    """
    slack = share * (1 - share)
    free = room * (slack > 1e-9)
    if not free.any():
        return share
    share = share + slack * (rank - row_dots(room, share)) / row_dots(room, slack)
    away = (share - row_dots(free, share) / free.sum()) * (free > 0)
    noise_share = row_dots(free * noise, free * noise) / (
        row_dots(free * away, free * away) + 1e-300
    )
    return np.asarray(np.clip(share - (1 - np.sqrt(np.maximum(1 - noise_share, 0))) * away, 0, 1))


def _indicators(factor: Grouping) -> Sparse:
    n = len(factor.codes)
    index = np.int32 if n < 2**31 else np.int64
    parts = factor.loadings, factor.codes.astype(index), np.arange(n + 1, dtype=index)
    return scipy.sparse.csr_array(parts, shape=(n, len(factor.sizes)))


def _needed_levels(factor: Sparse, earlier: Sequence[Sparse]) -> Mask:
    """All but one level of each set that no row connects to the rest.

    Within such a set, the indicators of two factors have the same sum. The largest level goes,
    which leaves the equations best conditioned.
    """
    levels = factor.shape[1]
    by_size = np.argsort(-np.bincount(factor.indices, minlength=levels), kind="stable")
    redundant = np.empty(0, np.intp)
    for other in earlier:
        used, nodes = factor.data != 0, levels + other.shape[1]
        ends = factor.indices[used], levels + other.indices[used]
        graph = scipy.sparse.coo_matrix((np.ones(len(ends[0]), np.bool_), ends), (nodes, nodes))
        sets = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
        found = by_size[np.unique(sets[by_size], return_index=True)[1]]
        redundant = max(redundant, found, key=len)
    needed = np.ones(levels, np.bool_)
    needed[redundant] = False
    return needed
