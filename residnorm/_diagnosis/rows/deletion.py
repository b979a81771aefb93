"""A deletion is the least-squares fit without some rows, computed from the fit with them.

Leaving out the rows S is the same as giving each a dummy. The dummies' coefficients are
q_SS⁻¹ e_S, with covariance σ² q_SS⁻¹ (Cook and Weisberg 1982). Here q_SS = I - GG' - UU', where G
holds the largest absorbed factor and U all else, so Woodbury's identity inverts it in time that
is linear in the rows.
"""

import math

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Ints, Mask, lazy
from residnorm._core.design.grouping import Grouping
from residnorm._core.design.linear import Linear
from residnorm._core.design.projection import FITTED_EXACTLY, Projection
from residnorm._diagnosis.scores import sum_of_squares

# Where the leverages are estimated, q_SS is off by a few percent, and each step gains that factor.
_REFINEMENTS = 5
# Less than this share of the sum of squares is rounding error, and no spread to judge by.
_NOTHING_LEFT = 1e-26


def as_linear(projection: Projection) -> Linear:
    """The same design, in the form that has a basis."""
    if isinstance(projection, Linear):
        return projection
    linear = projection.with_columns(np.empty((projection.n_rows, 0)))
    assert isinstance(linear, Linear)
    return linear


def bonferroni(n: int, df: float, alpha: float) -> float:
    """The |t| that the largest of n passes with a chance of at most alpha."""
    return -float(scipy.special.stdtrit(df, alpha / (2 * n)))


class Deletion:
    """This is the fit without `rows`, given the residuals of the fit with them.

    `errors` holds each row's residual from it. Rows that together fix a coefficient, as the two
    of a pair do, keep their distances from one another.
    """

    def __init__(self, design: Linear, residuals: Floats, rows: Ints) -> None:
        self.design, self.rows, self.errors = design, rows, residuals
        self._least = _NOTHING_LEFT * sum_of_squares(residuals) + 1e-300
        self._variances, self.df = np.empty(0), design.df_resid
        if len(rows):
            self._delete(residuals)
        self.squares = max(sum_of_squares(self.errors[self.kept]), self._least)

    def _delete(self, residuals: Floats) -> None:
        design, rows, count = self.design, self.rows, len(self.rows)
        others = design.basis[:, rows].T
        if design.crossed is not None:
            others = np.hstack([others, design.crossed.coordinates(rows)])
        groups = Grouping(np.zeros(count, np.intp), np.zeros(count))
        shares: Floats = np.zeros(1)
        if design.grouping is not None:
            loadings = design.grouping.loadings[rows]
            groups = Grouping(design.grouping.codes[rows], loadings)
            shares = groups.sums(loadings**2)
        by_group = groups.to_rows(_inverse(1 - shares))

        def root(values: Floats) -> Floats:
            """Multiplies by (I - GG')^(-1/2), along the last axis."""
            left = groups.remove(values)
            return np.asarray(left + np.sqrt(by_group) * (values - left))

        others = others[:, others.any(axis=0)]
        _, singular, directions = np.linalg.svd(root(others.T), full_matrices=False)
        gains, directions = _inverse(1 - singular**2) - 1, root(directions)
        self._variances = 1 + (by_group - 1) * groups.loadings**2 + gains @ directions**2
        fixed = np.count_nonzero(gains < -0.5) + np.count_nonzero(_inverse(1 - shares) == 0)
        self.df -= count - int(fixed)

        shifts, left = np.zeros(design.n_rows), residuals
        for _ in range(_REFINEMENTS if design.crossed and design.crossed.probes else 1):
            shifts[rows] += (
                root(root(left[rows])) + (gains * (directions @ left[rows])) @ directions
            )
            left = design.project((residuals - shifts)[None])[0]
        self.errors = left + shifts

    @lazy
    def kept(self) -> Mask:
        kept = np.ones(self.design.n_rows, np.bool_)
        kept[self.rows] = False
        return kept

    @lazy
    def t(self) -> Floats:
        """Each row's error over its standard deviation, which the kept rows estimate."""
        variances = 1 - self.design.leverage
        variances[self.rows] = self._variances
        return np.asarray(self.errors * np.sqrt(_inverse(variances) * (self.df / self.squares)))

    @property
    def sizes(self) -> Floats:
        """Each row's |t|, with no credit to those left out for the fit's own error there."""
        sizes = np.abs(self.t)
        own = np.abs(self.errors[self.rows]) * math.sqrt(self.df / self.squares)
        sizes[self.rows] = np.maximum(sizes[self.rows], own)
        return sizes

    def pvalues(self, rows: Ints) -> Floats:
        """The Bonferroni p-values of rows that were left out."""
        return np.asarray(2 * self.design.n * scipy.special.stdtr(self.df, -np.abs(self.t[rows])))


def _inverse(values: Floats) -> Floats:
    """The reciprocals, with zero for a value that is zero up to rounding error."""
    return np.asarray(1 / np.where(values > FITTED_EXACTLY, values, np.inf))
