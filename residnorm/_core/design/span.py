"""A span is a design that borrows its columns, so that a refit need not factorize them again.

The checks refit one model many times, with a few more columns or with new weights. Its basis is
orthonormal already, so new weights need only one small Cholesky factor, and no copy of the rows.
"""

from collections.abc import Sequence

import numpy as np

from residnorm._base.arrays import CACHE_VALUES, Floats, lazy, slices
from residnorm._core.design.linear import Linear, combined
from residnorm._core.design.projection import FITTED_EXACTLY

# Of the weighted cross-products. It leaves nine digits, so a leverage this near one may be one.
_LARGEST_CONDITION, _NEARLY_ONE = 1e7, 1 - 1e-7
# This leaves two digits, and a step of a fit needs no more.
_ROUGH_CONDITION = 1e14
_ALL = slice(None)


class Span(Linear):
    """This design is spanned by `parts`, whose rows are orthonormal until they are rescaled."""

    _factors = crossed = grouping = None
    _probes, _is_one_way = 0, False

    def __init__(self, parts: Sequence[Floats], row_scale: Floats | None = None) -> None:
        self.parts, self._row_scale = tuple(parts), row_scale
        self.width, self.n_rows = sum(map(len, parts)), parts[0].shape[1]
        self.df_resid, self._singular_values = self.n_rows - self.width, np.ones(self.width)
        self._root: Floats | None = None

    def reweighted(self, row_scale: Floats) -> "Span | None":
        """With each row multiplied by its scale; None if that would lose too many digits."""
        span, is_whole = self._rescaled(row_scale, _LARGEST_CONDITION)
        return span if is_whole else None

    def roughly_reweighted(self, row_scale: Floats) -> "Span":
        """Less the directions that have next to no weight. It is good for a step of a fit."""
        return self._rescaled(row_scale, _ROUGH_CONDITION)[0]

    def _rescaled(self, row_scale: Floats, condition: float) -> tuple["Span", bool]:
        span, gram = Span(self.parts, row_scale), np.zeros((self.width, self.width))
        if not self.width:
            return span, True
        for rows in self._blocks:
            columns = span._columns(rows)
            gram += columns @ columns.T
        squares, vectors = np.linalg.eigh(gram)
        kept = squares[-1] < condition * squares
        span._root = (vectors[:, kept] / np.sqrt(squares[kept])).T
        return span, bool(kept.all())

    def appending(self, rows: Floats) -> Linear:
        return Span([*self.parts, rows]) if self._row_scale is None else super().appending(rows)

    @property
    def _blocks(self) -> list[slice]:
        return slices(self.n_rows, max(CACHE_VALUES // 4 // max(self.width, 1), 1024))

    def _columns(self, rows: slice) -> Floats:
        columns = np.concatenate([part[:, rows] for part in self.parts])
        if self._row_scale is not None:
            columns *= self._row_scale[rows]
        return columns

    def _basis_on(self, rows: slice) -> Floats:
        return self._columns(rows) if self._root is None else self._root @ self._columns(rows)

    @lazy
    def basis(self) -> Floats:
        return self._basis_on(_ALL)

    @lazy
    def leverage(self) -> Floats:
        blocks = map(self._basis_on, self._blocks)
        leverage = np.concatenate([np.einsum("ai,ai->i", b, b) for b in blocks])
        if self._root is not None and len(rows := np.flatnonzero(leverage > _NEARLY_ONE)):
            # Weights do not change which rows are fitted exactly.
            plain = sum(np.sum(part[:, rows] ** 2, axis=0) for part in self.parts)
            leverage[rows] = np.where(plain < 1 - FITTED_EXACTLY, _NEARLY_ONE, 1)
        return np.asarray(np.minimum(leverage, 1))

    def coordinates(self, values: Floats, rows: slice = _ALL) -> Floats:
        if self._row_scale is not None:
            values = values * self._row_scale[rows]
        sums = np.concatenate([values @ part[:, rows].T for part in self.parts], axis=-1)
        return sums if self._root is None else sums @ self._root.T

    def combination(self, coordinates: Floats, rows: slice = _ALL) -> Floats:
        weights = coordinates if self._root is None else coordinates @ self._root
        first, *others = self.parts
        values, done = combined(weights[..., : len(first)], first[:, rows]), len(first)
        for part in others:
            values += combined(weights[..., done : done + len(part)], part[:, rows])
            done += len(part)
        if self._row_scale is not None:
            values *= self._row_scale[rows]
        return np.asarray(values)
