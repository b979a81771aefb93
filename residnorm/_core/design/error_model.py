"""An error model says how errors are drawn under the null, and what each draw refits."""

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
        """Of every row, as a new array."""
        return self.projection.project(observations)

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        """The tested residuals of `size` data sets under the null, in the order of the rows."""
        errors = rng.standard_normal((size, self.projection.n_rows))
        return self.projection.keep_tested(self.residuals(errors))

    def draw_unordered(self, rng: np.random.Generator, size: int) -> Floats:
        """As `draw`, in whichever order of rows is quickest: for statistics that sort them."""
        reordered = self.projection.reordered if self.is_linear else None
        return (self if reordered is None else ErrorModel(reordered)).draw(rng, size)

    @property
    def follows_projection(self) -> bool:
        """The draws cannot be told from independent errors passed through the projection."""
        return self.is_linear and type(self).draw is ErrorModel.draw

    @property
    def is_plain(self) -> bool:
        """Exactly a plain sample, so that the tables hold at any n."""
        return self.is_linear and self.projection.is_plain

    def mean_b2(self) -> float:
        """What b2 averages under the null; NaN if only a simulation can tell."""
        return self.projection.mean_b2()

    def b2_moments(self, order: int = 3) -> B2Moments:
        return self.projection.b2_moments(order)

    def subset(self, rows: Mask) -> "ErrorModel":
        """The same model, fitted to some of the rows."""
        return ErrorModel(self.projection.subset(rows))

    def fitted_magnitude(self, observations: Floats) -> Floats:
        """The size of the numbers that cancel in each residual, which sets its rounding error."""
        return self.projection.fitted_magnitude(observations)

    def variance_estimates(self, residuals: Floats) -> tuple[Floats, Floats]:
        """For each residual of one data set, the estimate of σ² and its degrees of freedom."""
        df = np.array(float(self.projection.df_resid))
        return row_dots(residuals, residuals) / df, df
