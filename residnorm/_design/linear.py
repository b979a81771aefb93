"""The general design: q = I - GG' - UU', with absorbed groups G and other regressors U."""

from collections.abc import Sequence

import numpy as np

from residnorm._base import limits
from residnorm._base.arrays import Floats, Ints, Mask, lazy, row_dots, slices
from residnorm._design import dense_sums, low_rank_sums
from residnorm._design.basis import orthonormal_basis
from residnorm._design.grouping import Grouping, find_indicator_columns
from residnorm._design.moments import B2Moments, moments_from_sums
from residnorm._design.projection import Projection
from residnorm._design.terms import one_way_sums

# From this many columns, it pays to look for a factor's dummies and absorb them.
_MANY_COLUMNS = 24
# OpenBLAS keeps a product of at most this many multiplications on the calling thread.
_ONE_THREAD_PRODUCT = 1 << 18
#: Past this width, the BLAS threads serve better than our own.
WIDE = 64
# Operations worth spending on exact moments: always, and when the approximation is poor.
_CHEAP, _BEARABLE = 3e10, 5e11
_POOR_BOUND = 1e-3


class Linear(Projection):
    """Least-squares residuals. `basis` holds the columns of U as rows."""

    def __init__(self, exog: Floats, grouping: Grouping | None = None) -> None:
        worth_looking = grouping is None and exog.shape[1] >= _MANY_COLUMNS
        if worth_looking and (found := find_indicator_columns(exog)):
            grouping, exog = found[0], exog[:, ~found[1]]
        self.grouping = grouping
        self.basis, self._singular_values = orthonormal_basis(exog, grouping)
        self.width, self.n_rows = self.basis.shape
        leverage = np.einsum("ai,ai->i", self.basis, self.basis)
        self.df_resid = self.n_rows - self.width
        if grouping is not None:
            leverage += grouping.loadings**2
            self.df_resid -= grouping.rank
        self.leverage = np.minimum(leverage, 1)
        self._is_one_way = grouping is not None and grouping.entries is None and not self.width
        constant = self.width == 1 and grouping is None and np.ptp(exog, axis=0).max() == 0
        self.is_plain = bool(constant) or (self._is_one_way and self.df_resid == self.n_rows - 1)

    def project(self, observations: Floats) -> Floats:
        if self.grouping is None:
            return observations - self._fitted(observations)
        residuals = self.grouping.remove(observations)
        if self.width:
            residuals -= self._fitted(residuals)
        return residuals

    def _fitted(self, observations: Floats) -> Floats:
        if self.width > WIDE or not self.width:
            return observations @ self.basis.T @ self.basis
        # Small products stay in cache, and leave the cores to the threads of a simulation.
        fitted = np.empty(observations.shape)
        for sets in slices(len(observations), 64):
            some = observations[sets]
            blocks = slices(self.n_rows, _ONE_THREAD_PRODUCT // (max(len(some), 2) * self.width))
            coefficients = sum(some[:, rows] @ self.basis[:, rows].T for rows in blocks)
            for rows in blocks:
                np.matmul(coefficients, self.basis[:, rows], out=fitted[sets, rows])
        return fitted

    @property
    def reordered(self) -> Projection | None:
        return self._in_order_of_size if self._is_one_way else None

    @lazy
    def _in_order_of_size(self) -> "Linear":
        # So that the simulated null depends on the group sizes alone, not on the row order.
        assert self.grouping is not None
        return one_way(codes_in_order_of_size(self.grouping))

    def fitted_magnitude(self, observations: Floats) -> Floats:
        # Nearly collinear regressors can have terms far larger than their sum.
        coefficients = observations @ self.basis.T / self._singular_values
        terms = np.sqrt(row_dots(coefficients, coefficients) / self.n_rows)
        return super().fitted_magnitude(observations) + terms

    def subset(self, rows: Mask) -> Projection:
        grouping = None if self.grouping is None else self.grouping.subset(rows)
        columns = self.basis[:, rows]
        # A direction that lived on the dropped rows leaves only rounding noise on the others.
        left, singular, _ = np.linalg.svd(columns, full_matrices=False)
        return Linear(columns.T @ left[:, singular > 1e-9], grouping)

    def _compute_moments(self, order: int) -> B2Moments:
        n, df = self.n, self.df_resid
        if self.is_plain or self._is_one_way:
            sizes = [n] if self.grouping is None else self.grouping.sizes.tolist()
            return moments_from_sums(one_way_sums(sizes, order), n, df)
        if order == 4:
            what = "the rows for the fourth moment of a general design"
            limits.enforce(limits.FOURTH_MOMENT_ROWS, self.n_rows, what, "Use order=3.")
            return moments_from_sums(dense_sums.sums(self.q(), order), n, df)

        leading = low_rank_sums.LeadingTerms(self.basis, self.grouping, self.leverage)
        if leading.is_exact_to_rounding:
            return moments_from_sums(leading.sums(), n, df)
        approximate = moments_from_sums(leading.sums(), n, df, leading.omitted)
        budget = _CHEAP if 0 < approximate.error_bound < _POOR_BOUND else _BEARABLE
        dense_cost = 3.0 * self.n_rows**3 if self.n_rows <= limits.DENSE_ROWS else np.inf
        if leading.cost_of_exact <= min(dense_cost, budget):
            return moments_from_sums(leading.exact_sums(), n, df)
        if dense_cost <= budget:
            return moments_from_sums(dense_sums.sums(self.q(), order), n, df)
        return approximate


def one_way(codes: Ints) -> Linear:
    return Linear(np.empty((len(codes), 0)), Grouping(codes))


def codes_in_order_of_size(grouping: Grouping) -> Ints:
    return np.repeat(np.arange(len(grouping.sizes)), np.sort(grouping.sizes))


def absorbing(exog: Floats, factors: Sequence[Ints], row_scale: Floats | None = None) -> Linear:
    """Regressors and fixed effects. The factor with most levels needs no dummies.

    With weights, `exog` is already multiplied by `row_scale`, their square roots.
    """
    if not factors or not len(exog):
        return Linear(exog)
    largest, *others = sorted(
        (Grouping(codes, row_scale) for codes in factors), key=lambda factor: -factor.rank
    )
    n, dummies = len(exog), sum(factor.rank - 1 for factor in others)
    limits.enforce(
        limits.DUMMY_CELLS,
        n * dummies,
        "rows × levels of the absorbed factors other than the largest",
        "Absorb fewer or coarser factors, or test a part of the data.",
    )
    if dummies:
        columns = np.zeros((n, exog.shape[1] + dummies))
        columns[:, : exog.shape[1]] = exog
        start = exog.shape[1]
        for factor in others:
            rows = np.flatnonzero(factor.codes)
            columns[rows, start + factor.codes[rows] - 1] = factor.loadings[rows]
            start += factor.rank - 1
        exog = columns
    return Linear(exog, largest)
