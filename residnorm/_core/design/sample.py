"""A plain sample is the design whose q only subtracts the mean."""

import numpy as np

from residnorm._base.arrays import Floats, Mask
from residnorm._core.design.linear import Linear
from residnorm._core.design.moments import B2Moments, moments_from_sums
from residnorm._core.design.projection import Projection
from residnorm._core.design.terms import centring_sums


class PlainSample(Projection):
    """This design fits nothing but a mean."""

    is_plain = True

    def __init__(self, n: int) -> None:
        self.n_rows, self.df_resid = n, max(n - 1, 0)
        # Nothing of size n is stored, so that the tables serve any n.
        self.leverage = np.broadcast_to(1 / max(n, 1), n)
        self.n = n if n > 1 else 0

    def project(self, observations: Floats) -> Floats:
        centred: Floats = observations - observations.mean(axis=-1, keepdims=True)
        return centred

    def subset(self, rows: Mask) -> Projection:
        return PlainSample(int(np.count_nonzero(rows)))

    def with_columns(self, columns: Floats) -> Projection:
        return Linear(np.ones((self.n_rows, 1))).with_columns(columns)

    def _compute_moments(self, order: int) -> B2Moments:
        return moments_from_sums(centring_sums(self.n, order), self.n, self.df_resid)
