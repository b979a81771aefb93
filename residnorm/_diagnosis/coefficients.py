"""Each coefficient's error is a weighted sum of the rows' errors."""

import numpy as np

from residnorm._base.arrays import Floats, Ints, Mask, largest_magnitude, row_dots
from residnorm._core.design.basis import orthonormal_basis
from residnorm._core.design.linear import Linear
from residnorm._diagnosis.model import Model


class CoefficientWeights:
    """This holds the weight that each coefficient gives to each row's error.

    `basis` spans what the absorbed factors leave of the regressors, one row a direction.
    """

    def __init__(self, plain: Model) -> None:
        regressors, projection = plain.fit.regressors, plain.projection
        columns = plain.transform(regressors.columns)
        has_effects = regressors.absorbed or (plain.allowed.terms and plain.allowed.terms.factors)
        # A wide design may have taken some of its own dummies for an absorbed factor.
        if isinstance(projection, Linear) and (has_effects or not projection.grouping):
            self.basis = projection.basis
        else:
            self.basis = orthonormal_basis(columns.T, None)[0]
        sizes = largest_magnitude(columns)
        sizes[sizes == 0] = 1
        left, singular, right = np.linalg.svd(self.basis @ columns.T / sizes, full_matrices=False)
        #: False for a coefficient that other regressors or absorbed effects can stand in for.
        self.is_estimable: Mask = row_dots(right.T, right.T) > 1 - 1e-8
        directions = (right.T / singular) @ left.T
        lengths = np.sqrt(row_dots(directions, directions))
        #: Each coefficient's weights in terms of the basis, as a row of length one.
        self.directions: Floats = directions / np.where(lengths > 0, lengths, 1)[:, None]
        #: Those weights' length, for a regressor that is divided by its largest size.
        self.lengths, self.sizes = lengths, sizes
        scale = (plain.fit.generalized or plain.fit.observations).row_scale
        #: What takes a weighted sum of the model's residuals to the units of its coefficient.
        self.units: Floats = lengths * (plain.unit / sizes) / (1 if scale is None else scale.max())

    def weights(self, places: Ints) -> Floats:
        """The rows' weights in some coefficients: a row of length one for each coefficient."""
        return np.asarray(self.directions[places] @ self.basis)
