"""The smooth in a plot is a least-squares fit on a few columns, so that every row counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from residnorm._base.arrays import Floats, Ints, lazy

# A spline gains a knot at each of these sizes.
_SIZES = (0, 0, 0, 25, 80, 400, 2000, 10_000, 50_000, 200_000)
_POINTS = 60
# A variable with this few values has no smooth between them.
_FEW_VALUES = 12
#: The share of its slot on the axis that a level's rows take up.
SLOT = 0.7


@dataclass(frozen=True, eq=False)
class Smoother:
    """A smoother fits a curve to residuals by least squares.

    `basis` has a row for each data row, and `at_points` one for each point of the curve.
    """

    basis: Any
    points: Floats
    at_points: Floats
    #: The curve is broken where this changes.
    pieces: Ints

    @lazy
    def weights(self) -> Floats:
        """The matrix that takes the sums of the basis times some values to their smooth."""
        return np.asarray(self.at_points @ _inverse_gram(self.basis))

    def sums(self, batch: Floats) -> Floats:
        return np.asarray(self.basis.T @ batch.T).T

    def __call__(self, batch: Floats) -> Floats:
        return self.sums(batch) @ self.weights.T


def dense(matrix: Any) -> Floats:
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())


def _inverse_gram(basis: Any) -> Floats:
    gram = dense(basis.T @ basis)
    scale = np.outer(*[np.sqrt(np.diag(gram)).clip(1e-150)] * 2)
    return np.asarray(np.linalg.pinv(gram / scale, 1e-11, hermitian=True) / scale)


def spline(x: Floats) -> Smoother:
    """A natural cubic spline with 3 to 10 knots, at quantiles that crowd toward the ends."""
    ordered, n = np.sort(x), len(x)
    # In a large data set a few stray rows would own the ends, and their errors need not be normal.
    inner = ordered[n // 2000 : n - n // 2000]
    ordered = inner if np.ptp(inner) else ordered
    low, span = ordered[0], np.ptp(ordered)
    ordered, z = (ordered - low) / span, ((x - low) / span).clip(0, 1)

    def quantiles(shares: Floats) -> Floats:
        return np.unique(ordered[np.rint(shares * (len(ordered) - 1)).astype(np.intp)])

    even = np.linspace(0, 1, np.searchsorted(_SIZES, n, "right"))
    knots = quantiles((even + (1 - np.cos(np.pi * even)) / 2) / 2)
    distinct = ordered[np.diff(ordered, prepend=-1) > 0]
    if len(distinct) <= len(even) or len(knots) < 3:
        knots = np.unique(distinct[np.rint(even * (len(distinct) - 1)).astype(np.intp)])
    cardinal = scipy.interpolate.CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    points = np.union1d(np.linspace(0, 1, _POINTS), quantiles(np.linspace(0, 1, _POINTS)))
    if len(distinct) <= max(len(even), min(n / 3, _FEW_VALUES)):
        points = distinct
    basis, at_points = cardinal(z), cardinal(points)
    # Across a gap in the data a cubic can swing wider than any row.
    steady = np.einsum("ga,ab,gb->g", at_points, _inverse_gram(basis), at_points) < 1 + 1e-6
    return Smoother(
        basis, low + span * points[steady], at_points[steady], np.zeros(steady.sum(), np.intp)
    )


def indicators(codes: Ints) -> Any:
    """A sparse matrix with a column for each level."""
    return scipy.sparse.csr_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)))


def by_level(codes: Ints, offsets: Floats | None = None) -> Smoother:
    """A mean for each level or, given each row's place within the level's slot, a line."""
    n, count = len(codes), int(codes.max()) + 1
    if offsets is None:
        pieces = np.repeat(np.arange(count), 2)
        points = pieces + np.tile([-SLOT / 2, SLOT / 2], count)
        return Smoother(indicators(codes), points, np.eye(count)[pieces], pieces)
    entries = np.column_stack([np.ones(n), offsets]).ravel()
    columns = (2 * codes[:, None] + np.arange(2)).ravel()
    basis = scipy.sparse.csr_array((entries, columns, 2 * np.arange(n + 1)), (n, 2 * count))
    ends = [np.quantile(offsets[codes == code], [0, 1]) for code in range(count)]
    places = np.concatenate([np.linspace(low, high, 12) for low, high in ends])
    pieces = np.repeat(np.arange(count), 12)
    at_points = np.eye(2 * count)[2 * pieces] + places[:, None] * np.eye(2 * count)[2 * pieces + 1]
    return Smoother(basis, pieces + places, at_points, pieces)
