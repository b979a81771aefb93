"""An error model says how errors are drawn under the null, and what each draw refits."""

import math

import numpy as np

from residnorm._base.arrays import Floats, Mask, row_dots
from residnorm._core.design.moments import B2Moments
from residnorm._core.design.projection import Projection


class ErrorModel:
    """These are independent normal errors of one variance, with only the mean fitted.

    A subclass that fits more, such as variances, must repeat that fit in `residuals`: a null
    that took the estimates as known would be wrong. Batches hold one data set a row.
    """

    #: The residuals are the projection's, and so a linear function of the observations.
    is_linear = True
    #: A draw's work for each row, where projecting normal errors takes 1.
    cost = 1

    def __init__(self, projection: Projection) -> None:
        self.projection = projection

    def residuals(self, observations: Floats) -> Floats:
        """Return the residuals of every row, as a new array."""
        return self.projection.project(observations)

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        """Draw the tested residuals of `size` data sets under the null, in the rows' order."""
        errors = rng.standard_normal((size, self.projection.n_rows))
        return self.projection.keep_tested(self.residuals(errors))

    def draw_unordered(self, rng: np.random.Generator, size: int) -> Floats:
        """Draw residuals in whichever order of rows is quickest, for statistics that sort them."""
        reordered = self.projection.reordered if self._is_projected else None
        return (self if reordered is None else ErrorModel(reordered)).draw(rng, size)

    @property
    def _is_projected(self) -> bool:
        """The draws are exactly independent normal errors passed through the projection."""
        return self.is_linear and type(self).draw is ErrorModel.draw

    @property
    def follows_projection(self) -> bool:
        """The draws cannot be told from independent errors passed through the projection."""
        return self._is_projected

    @property
    def is_plain(self) -> bool:
        """The draws are exactly a plain sample, so the tables hold at any n."""
        return self._is_projected and self.projection.is_plain

    def mean_b2(self) -> float:
        """Return the mean of b2 under the null, or NaN if only a simulation can tell."""
        return self.projection.mean_b2() if self.follows_projection else math.nan

    def b2_moments(self, order: int = 3) -> B2Moments:
        return self.projection.b2_moments(order)

    def subset(self, rows: Mask) -> "ErrorModel":
        """Return the same model, fitted to some of the rows."""
        return ErrorModel(self.projection.subset(rows))

    def fitted_magnitude(self, observations: Floats) -> Floats:
        """Find the size of the numbers that cancel in a residual, which sets its rounding error."""
        return self.projection.fitted_magnitude(observations)

    def variance_estimates(self, residuals: Floats) -> tuple[Floats, Floats]:
        """Estimate σ² for each residual of one data set, and give its degrees of freedom."""
        df = np.array(float(self.projection.df_resid))
        return row_dots(residuals, residuals) / df, df
