"""In a large design, the entries of q that matter lie between rows of one absorbed group.

Since q is a projection, the squares in row i sum to its diagonal entry d_i. So the total of the
entries that are not listed is known for each row, and it is enough to share that total out
among the other rows in proportion to their own. Higher powers of those entries are dropped.
"""

from collections.abc import Callable

import numpy as np

from residnorm._base.arrays import Floats, Ints, row_dots, runs_by_size
from residnorm._core.design.grouping import Grouping
from residnorm._core.design.terms import Sums

# Larger groups are cut into pieces, between which only the group's own mean counts.
_PIECE = 16


class NearPairs:
    """This holds the entries of q within groups.

    `blocks` holds rows of pieces of one size, and q within each, with a zero diagonal.

    `coordinates(rows)` gives vectors whose dot products are the rest of the hat matrix.
    """

    def __init__(
        self,
        diagonal: Floats,
        grouping: Grouping | None,
        coordinates: Callable[[Ints], Floats],
        width: int,
    ) -> None:
        self.diagonal = d = diagonal
        self.blocks: list[tuple[Ints, Floats]] = []
        self._cut: tuple[Floats, Ints, Ints] | None = None
        if grouping is not None:
            self._list(grouping, coordinates, width)
        self._rest = d * (1 - d) - self._between_pieces(np.ones(len(d)))
        for rows, block in self.blocks:
            self._rest[rows] -= row_dots(block, block)

    def _list(self, grouping: Grouping, coordinates: Callable[[Ints], Floats], width: int) -> None:
        order, sizes = grouping.rows_in_order(), grouping.sizes
        if sizes.max() > _PIECE:
            if grouping.entries is not None:
                # The rows that dominate a group share its first piece.
                order = np.lexsort((-np.abs(grouping.loadings), grouping.codes))
            first = (np.arange(len(order)) - np.repeat(grouping.starts, sizes)) % _PIECE == 0
            sizes, pieces = np.diff(np.flatnonzero(first), append=len(order)), np.empty_like(order)
            pieces[order] = np.cumsum(first) - 1
            self._cut = grouping.loadings**2, grouping.codes, pieces
        for _, positions in runs_by_size(sizes, max((1 << 19) // (width + _PIECE), _PIECE)):
            rows = order[positions]
            if (size := rows.shape[1]) > 1:
                g, sd = grouping.loadings[rows], np.sqrt(self.diagonal[rows])
                u = coordinates(rows.ravel()).reshape(len(rows), size, -1)
                block = -g[:, :, None] * g[:, None, :] - u @ u.swapaxes(1, 2)
                bound = sd[:, :, None] * sd[:, None, :] * (1 - np.eye(size))
                self.blocks.append((rows, np.clip(block, -bound, bound, out=block)))

    def _between_pieces(self, values: Floats) -> Floats:
        if self._cut is None:
            return np.zeros(len(values))
        weight, *codes = self._cut
        in_group, in_piece = (np.bincount(c, weight * values)[c] for c in codes)
        return np.asarray(weight * (in_group - in_piece))

    def far_squares(self, values: Floats) -> Floats:
        """Σ_j q_ij² values_j, over the j outside the piece of i."""
        total = self._rest.sum()
        mean = row_dots(self._rest, values) / total if total > 1e-6 else values.mean()
        return np.asarray(self._between_pieces(values) + self._rest * mean)

    @property
    def neglected(self) -> float:
        """Roughly a bound on the share of the dependence that the dropped powers carry."""
        return float(row_dots(self._rest, self._rest) / row_dots(self.diagonal, self.diagonal))

    def sums(self) -> tuple[Sums, float]:
        """The sums behind three moments of b2, and a bound on their error, as one of Σ q_ij⁴."""
        d = self.diagonal
        # With d = mean + e, the large parts follow from qq = q alone, and are exact.
        mean = float(row_dots(d, d) / d.sum())
        e, d2 = d - mean, d * d
        d3, far = d2 * d, self.far_squares(e)
        through_e = d2 * e + far  # (q∘q) e
        fourth, triangles = row_dots(d2, d2), row_dots(d3, d3)
        cubed, mixed = row_dots(d3, e * e * e) + 3 * row_dots(d * e * e, far), 0.0
        for rows, block in self.blocks:
            own, shift, squares = d[rows][:, :, None], e[rows][:, :, None], block * block
            through_e[rows] += (squares @ shift)[:, :, 0]
            fourth += np.vdot(squares, squares)
            triangles += np.vdot(3 * own * own * squares + squares @ squares, squares)
            twice, weighted = block @ (shift * block), own * shift * block
            mixed += np.vdot(twice + 2 * weighted, squares * block)
            cubed += np.vdot(shift * (twice + 3 * weighted), block * shift.swapaxes(1, 2))
        spread = mean * d + through_e
        chain = mean**3 * d.sum() + 3 * mean * row_dots(e, mean * d + through_e) + cubed
        mixed += float(mean * fourth + row_dots(d3, through_e))
        sums = (
            d2.sum(),
            row_dots(d, spread),
            fourth,
            chain,
            row_dots(spread, spread),
            mixed,
            triangles,
        )
        unlisted, rest = self.far_squares(np.ones(len(d))), np.abs(self._rest)
        bound = row_dots(unlisted, unlisted) + 6 * row_dots(rest, e * e)
        return [float(value) for value in sums], float(bound)
