"""Errors to which nothing was fitted, such as those of forecasts, are their own residuals."""

import numpy as np

from residnorm._base.arrays import Floats, Mask
from residnorm._core.design.linear import Linear
from residnorm._core.design.moments import B2Moments
from residnorm._core.design.projection import Projection
from residnorm._core.design.sample import PlainSample


class Unfitted(Projection):
    """This design fits nothing, so a bias stays in the residuals for the checks to find.

    Statistics of shape centre their values, and so have the null of a plain sample.
    """

    is_plain = True

    def __init__(self, n: int) -> None:
        self.n_rows = self.df_resid = self.n = n
        self.leverage = np.broadcast_to(0.0, n)

    def project(self, observations: Floats) -> Floats:
        return observations.copy()

    def subset(self, rows: Mask) -> Projection:
        return Unfitted(int(np.count_nonzero(rows)))

    def with_columns(self, columns: Floats) -> Projection:
        return Linear(columns)

    def _compute_moments(self, order: int) -> B2Moments:
        return PlainSample(self.n).b2_moments(order)
