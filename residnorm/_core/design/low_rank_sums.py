"""This module finds the sums behind three moments of b2, without an n × n matrix.

The moments need sums over every pair or triple of rows, such as Σ q_ij⁴. Take a line through the
origin, where q = I - uu' for a unit vector u. Off the diagonal q_ij⁴ = u_i⁴ u_j⁴, so the sum over
all pairs is (Σ u⁴)², less Σ u⁸ for the pairs i = j, plus the true diagonal Σ (1 - u²)⁴. Three
passes over the rows replace n² terms. With p regressors, each Σ becomes a small matrix.

In general, write q = I - H with H = WW', h = diag H and d = 1 - h. W holds the absorbed groups G
and the other regressors U. Four of the seven sums are of at most second order in the entries of
H beyond its diagonal, or can be had from M = W' diag(d) W; they cost O(np²). The other three
need a remainder, of fourth order:

    Σ q_ij⁴                 = Σ d⁴ + ...
    Σ q_ii q_ij q_ik q_jk³  = Σ d³ (q∘q)d + ...
    Σ q_ij² q_ik² q_jk²     = Σ d⁶ + ...

Within a small absorbed group H is not small, so that part of the remainder is summed
directly. What is left is at most a few times Σ h_i h_j H_ij² over the other pairs, which is
known. Without groups, the whole remainder comes in O(np⁴) from H∘H = KK', where row i of K
holds the products of pairs of entries in row i of U.
"""

import math

import numpy as np

from residnorm._base.arrays import CACHE_VALUES, Floats, row_dots, runs_by_size, slices
from residnorm._core.design.grouping import Grouping
from residnorm._core.design.terms import Sums

# Larger groups are cut into pieces; the pairs lost are of relative size 1 / _PIECE³.
_PIECE = 64


class LeadingTerms:
    """This is the part of the sums that costs O(np²). `omitted` bounds what Σ q_ij⁴ lacks."""

    def __init__(self, basis: Floats, grouping: Grouping | None, leverage: Floats) -> None:
        self._basis, self._grouping, self._h = basis, grouping, leverage
        self._d = d = 1 - leverage
        h, p = leverage, len(basis)
        blocks = slices(len(d), max(CACHE_VALUES // max(p, 1), 1024))

        self._inner = np.zeros((p, p))
        for rows in blocks:
            scaled = basis[:, rows] * np.sqrt(d[rows])
            self._inner += scaled @ scaled.T
        # m = (H∘H) d
        m = np.concatenate(
            [np.einsum("ai,ai->i", self._inner @ basis[:, rows], basis[:, rows]) for rows in blocks]
        )
        trace_cubed = np.vdot(self._inner @ self._inner, self._inner)
        if grouping is not None:
            g = grouping.loadings
            self._own = grouping.sums(g * g * d)
            self._cross = np.zeros((p, len(self._own)))
            for column, cross in zip(basis, self._cross, strict=True):
                cross[:] = grouping.sums(column * g * d)
                m += 2 * g * column * grouping.to_rows(cross)
            m += g * g * grouping.to_rows(self._own)
            mixed = self._own * self._cross + self._inner @ self._cross
            trace_cubed += np.sum(self._own**3) + 3 * np.vdot(mixed, self._cross)

        self._spread = spread = (d - h) * d + m
        d2, h2 = d * d, h * h
        d3 = d2 * d
        self._second_order = np.array(
            [
                d2.sum(),
                (d * spread).sum(),
                (d2 * d2).sum(),
                (d2 * (d * (1 - 3 * h) + 3 * m)).sum() - trace_cubed,
                (spread * spread).sum(),
                (d3 * spread).sum(),
                (d3 * d3).sum(),
            ]
        )
        # Rounding in the difference is of order eps × rank, and harmless beside the sums.
        bound = (h * (h - m) - h2 * h2).sum()
        self._remainder: Floats = np.zeros(3)
        covered = 0.0
        if grouping is not None:
            self._remainder, covered = self._within_groups(grouping)
        self.omitted = max(float(bound - covered), 0.0)

    @property
    def is_exact_to_rounding(self) -> bool:
        return bool(self.omitted <= 1e-13 * self._second_order[2])

    @property
    def cost_of_exact(self) -> float:
        p, n = self._basis.shape
        pairs = p * (p + 1) / 2
        return math.inf if self._grouping else 2 * pairs**2 * (n + pairs)

    def sums(self) -> Sums:
        """With the remainder from within the groups only."""
        return self._plus(self._remainder)

    def exact_sums(self) -> Sums:
        """With the whole remainder. For designs without groups."""
        h, d = self._h, self._d
        # In the eigenvectors of M, the one term that needs M becomes a weighted sum of squares.
        values, vectors = np.linalg.eigh(self._inner)
        a, b = np.triu_indices(len(values))
        gram, gram_h = np.zeros((2, len(a), len(a)))
        for rows in slices(len(h), max(CACHE_VALUES // len(a), 512)):
            u = vectors.T @ self._basis[:, rows]
            k = u[a] * u[b]
            gram += k @ k.T
            k *= np.sqrt(h[rows])
            gram_h += k @ k.T
        weight = np.where(a == b, 1, math.sqrt(2))
        gram *= np.outer(weight, weight)
        gram_h *= np.outer(weight, weight)

        # Each is a sum over all pairs i, j; the diagonal is taken out below.
        fourth, fourth_h = np.vdot(gram, gram), np.vdot(gram, gram_h)
        third_m = row_dots(gram, gram) @ (values[a] + values[b]) / 2
        h2, e = h * h, d - h
        h3 = h2 * h
        mixed = 2 * (fourth - fourth_h) - third_m + h3 @ (self._spread - d)
        triangles = (
            np.vdot(gram @ gram, gram)
            + 3 * (fourth - 2 * fourth_h)
            - h2**2 @ (3 * e + h2)  # with Σe³ + 3Σe²h², the rest of Σd⁶ = Σ(e + h²)³
        )
        return self._plus(np.array([fourth - h2 @ h2, mixed, triangles]))

    def _plus(self, remainder: Floats) -> Sums:
        total = self._second_order.copy()
        total[[2, 5, 6]] += remainder
        return [float(value) for value in total]

    def _within_groups(self, grouping: Grouping) -> tuple[Floats, float]:
        """The remainder from pairs in one group, and those pairs' share of the bound."""
        order = grouping.rows_in_order()
        place = np.arange(len(order)) - np.repeat(grouping.starts, grouping.sizes)
        pieces = np.diff(np.flatnonzero(place % _PIECE == 0), append=len(order))
        remainder, covered = np.zeros(3), 0.0
        for _, positions in runs_by_size(pieces, CACHE_VALUES // (len(self._basis) + 8)):
            rows = order[positions]
            group = grouping.codes[rows[:, 0]]
            g, d, h = (v[rows][:, :, None] for v in (grouping.loadings, self._d, self._h))
            u = self._basis.T[rows]
            hat = g * _flip(g) + u @ _flip(u)
            linked = g * _flip(u @ self._cross.T[group][:, :, None])
            through_m = self._own[group, None, None] * g * _flip(g) + u @ self._inner @ _flip(u)
            qdq = through_m + linked + _flip(linked) - (d + _flip(d)) * hat
            hat *= 1 - np.eye(rows.shape[1])
            squares = hat * hat
            remainder += [
                np.vdot(squares, squares),
                -np.vdot(qdq * hat, squares),
                np.vdot(3 * d * d * squares + squares @ squares, squares),
            ]
            covered += float(np.vdot(h * _flip(h), squares))
        return remainder, covered


def _flip(matrices: Floats) -> Floats:
    return matrices.swapaxes(1, 2)
