"""An additive two-way table has a q that is a Kronecker product of centring matrices."""

import numpy as np

from residnorm._base.arrays import Floats, Ints, Mask
from residnorm._core.design.linear import absorbing
from residnorm._core.design.moments import B2Moments, moments_from_sums
from residnorm._core.design.projection import Projection
from residnorm._core.design.terms import two_way_sums


class TwoWay(Projection):
    """This design has one observation in each cell of a table.

    `cells` gives their row-major places, if they are out of order.
    """

    def __init__(self, rows: int, columns: int, cells: Ints | None = None) -> None:
        self._cells = cells
        self.shape = rows, columns
        self.n_rows, self.df_resid = rows * columns, (rows - 1) * (columns - 1)
        self.leverage = np.full(self.n_rows, 1 - self.df_resid / self.n_rows)

    def project(self, observations: Floats) -> Floats:
        if self._cells is None:
            return self._centred(observations)
        return self._centred(observations[..., np.argsort(self._cells)])[..., self._cells]

    @property
    def reordered(self) -> Projection | None:
        return None if self._cells is None else TwoWay(*self.shape)

    def _centred(self, observations: Floats) -> Floats:
        tables = observations.reshape(-1, *self.shape)
        residuals: Floats = tables - tables.mean(axis=1, keepdims=True)
        residuals -= residuals.mean(axis=2, keepdims=True)
        return residuals.reshape(observations.shape)

    def subset(self, rows: Mask) -> Projection:
        cells = np.flatnonzero(rows) if self._cells is None else self._cells[rows]
        return absorbing(np.empty((len(cells), 0)), np.divmod(cells, self.shape[1]))

    def with_columns(self, columns: Floats) -> Projection:
        return self.subset(np.ones(self.n_rows, np.bool_)).with_columns(columns)

    def _compute_moments(self, order: int) -> B2Moments:
        return moments_from_sums(two_way_sums(*self.shape, order), self.n, self.df_resid)
