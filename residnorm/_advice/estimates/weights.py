"""A least-squares coefficient is a weighted sum of the rows, and so is its error."""

import numpy as np

from residnorm._base.arrays import Floats, Ints, Mask, largest_magnitude, row_dots, slices
from residnorm._core.design.basis import orthonormal_basis
from residnorm._core.design.linear import Linear
from residnorm._diagnosis.model import Model

#: A share of a vector's squared length that is no more than rounding error.
ROUNDING_SHARE = 1e-8
# The weights of many coefficients are made this many values at a time, to bound the memory.
_MOST_VALUES = 12_000_000


class CoefficientWeights:
    """These are the weights of the whitened rows in each coefficient of a model.

    `basis` spans what the absorbed factors leave of the regressors, one row a direction.
    """

    def __init__(self, model: Model) -> None:
        regressors, projection = model.fit.regressors, model.projection
        columns = model.transform(regressors.columns)
        absorbs = regressors.absorbed or model.allowed.mean
        # A wide design may have taken some of its own dummies for an absorbed factor.
        if isinstance(projection, Linear) and (absorbs or not projection.grouping):
            self.basis = projection.basis
        else:
            self.basis = orthonormal_basis(columns.T, None)[0]
        sizes = largest_magnitude(columns)
        sizes[sizes == 0] = 1
        left, singular, right = np.linalg.svd(self.basis @ columns.T / sizes, full_matrices=False)
        #: False for a coefficient that other regressors or absorbed effects can stand in for.
        self.is_estimable: Mask = row_dots(right.T, right.T) > 1 - ROUNDING_SHARE
        directions = (right.T / singular) @ left.T
        lengths = np.sqrt(row_dots(directions, directions))
        self._directions = directions / np.where(lengths > 0, lengths, 1)[:, None]
        scale = (model.fit.generalized or model.fit.observations).row_scale
        #: What takes a weighted sum of the model's residuals to the units of its coefficient.
        self.units: Floats = lengths * (model.unit / sizes) / (1 if scale is None else scale.max())

    def weights(self, places: Ints) -> Floats:
        """For some coefficients, one a row, each of length one."""
        return np.asarray(self._directions[places] @ self.basis)

    def sums(self, values: Floats) -> Floats:
        """Every coefficient's weighted sum of a vector, or of each row of a matrix."""
        return np.asarray(values @ self.basis.T @ self._directions.T)

    def batches(self, count: int) -> list[slice]:
        """Parts of so many coefficients, each small enough to have its weights made at once."""
        return slices(count, _MOST_VALUES // self.basis.shape[1])
