"""The general linear design has q = I - GG' - WW' - UU'.

G is the largest absorbed factor, W what is left of any others, and U of the regressors.
"""

from collections.abc import Sequence

import numpy as np

from residnorm._base import limits
from residnorm._base.arrays import Floats, Ints, Mask, lazy, row_dots
from residnorm._base.streams import Purpose, stream
from residnorm._core.design import dense_sums, low_rank_sums
from residnorm._core.design.basis import orthonormal_basis
from residnorm._core.design.crossed import Crossed
from residnorm._core.design.grouping import Grouping, find_indicator_columns
from residnorm._core.design.moments import B2Moments, moments_from_sums
from residnorm._core.design.near_pairs import NearPairs
from residnorm._core.design.projection import FITTED_EXACTLY, Projection
from residnorm._core.design.terms import one_way_sums

# From this many columns, it pays to look for a factor's dummies and absorb them.
_MANY_COLUMNS = 24
# Operations worth spending on exact moments, if the approximation's error is below each bound,
# and otherwise.
_BUDGETS, _BEARABLE = ((1e-6, 1e9), (1e-3, 3e10)), 5e11
_WRITTEN_OUT = 2_000_000
_MOST_REFINED = 32
# Rescaling a direction that keeps this share of its square costs two digits at most.
_LEAST_SHARE_KEPT = 0.01
_ALL = slice(None)


class Linear(Projection):
    """This design gives least-squares residuals. `basis` holds the columns of U as rows.

    `grouping` is the largest absorbed factor, and `crossed` holds it with any others.
    """

    def __init__(self, exog: Floats, factors: Grouping | Crossed | None = None) -> None:
        worth_looking = factors is None and exog.shape[1] >= _MANY_COLUMNS
        if worth_looking and (found := find_indicator_columns(exog)):
            factors, exog = found[0], exog[:, ~found[1]]
        self._assemble(factors, *orthonormal_basis(exog, factors))
        if self.width == 1 and factors is None and np.ptp(exog, axis=0).max() == 0:
            self.is_plain = True

    def _assemble(
        self, factors: Grouping | Crossed | None, basis: Floats, singular: Floats
    ) -> None:
        self._factors, self.basis, self._singular_values = factors, basis, singular
        self.crossed = factors if isinstance(factors, Crossed) else None
        self.grouping = factors.largest if isinstance(factors, Crossed) else factors
        self.width, self.n_rows = basis.shape
        absorbed = sum(part.rank for part in (self.grouping, self.crossed) if part is not None)
        self.df_resid = self.n_rows - self.width - absorbed
        self._probes = 0 if self.crossed is None else self.crossed.probes
        unweighted = isinstance(factors, Grouping) and factors.entries is None
        self._is_one_way = unweighted and not self.width
        self.is_plain = self._is_one_way and self.df_resid == self.n_rows - 1
        if self._probes:
            self.notes = (
                f"With so many absorbed levels, the leverages are estimated from {self._probes} "
                "random probes. The moments of b2, the studentized residuals and the coverage "
                "rest on them; the residuals and degrees of freedom are exact.",
            )

    def with_columns(self, columns: Floats) -> "Linear":
        added, singular = orthonormal_basis(columns, self)
        if not len(added):
            return self
        if singular.min() < 1e-3:
            # Scaling up what little was left of a column has scaled up its rounding error.
            added = orthonormal_basis(added.T, self)[0]
        return self._wider(added, singular)

    def appending(self, rows: Floats) -> "Linear":
        return self._wider(rows, np.ones(len(rows)))

    def _wider(self, rows: Floats, singular: Floats) -> "Linear":
        singular = np.concatenate([self._singular_values, singular])
        return Linear._of(self._factors, np.vstack([self.basis, rows]), singular)

    @staticmethod
    def _of(factors: Grouping | Crossed | None, basis: Floats, singular: Floats) -> "Linear":
        """From a basis that is orthonormal already."""
        design = Linear.__new__(Linear)
        design._assemble(factors, basis, singular)
        return design

    @lazy
    def leverage(self) -> Floats:
        leverage = own = np.einsum("ai,ai->i", self.basis, self.basis)
        if self.grouping is not None:
            leverage = leverage + self.grouping.loadings**2
        if self.crossed is not None:
            leverage += self.crossed.leverage
        if self._probes:
            # Where the regressors take most of what the factors leave, an estimate is too rough.
            rough = np.flatnonzero(self.tested & (own > 1 - leverage))
            for row in rough[np.argsort(-own[rough])[:_MOST_REFINED]]:
                leverage[row] = 1 - self.project(np.eye(1, self.n_rows, row))[0, row]
            leverage = np.where(self.tested, np.minimum(leverage, 1 - FITTED_EXACTLY), 1)
        return np.asarray(np.minimum(leverage, 1))

    @lazy
    def tested(self) -> Mask:
        if not self._probes:
            return self.leverage < 1 - FITTED_EXACTLY
        residuals = self.project(stream(0, Purpose.PROBES, 2).standard_normal((3, self.n_rows)))
        return np.asarray(np.mean(residuals * residuals, axis=0) > FITTED_EXACTLY)

    def project(self, observations: Floats) -> Floats:
        if self._factors is None:
            fitted = self._fitted(observations)
            return np.subtract(observations, fitted, out=fitted)
        residuals = self._factors.remove(observations)
        if self.width:
            residuals -= self._fitted(residuals)
        return residuals

    @property
    def is_written_out(self) -> bool:
        """Whether `basis` spans the whole design, with no factor absorbed."""
        return self._factors is None

    def coordinates(self, values: Floats, rows: slice = _ALL) -> Floats:
        """These rows' share in the dot products of the values with the basis."""
        return values @ self.basis[:, rows].T

    def combination(self, coordinates: Floats, rows: slice = _ALL) -> Floats:
        """These rows of the values that have such coordinates in the basis."""
        return combined(coordinates, self.basis[:, rows])

    def remove(self, values: Floats) -> Floats:
        return self.project(values)

    @lazy
    def near_pairs(self) -> NearPairs:
        def coordinates(rows: Ints) -> Floats:
            own = self.basis.take(rows, axis=1).T
            return own if self.crossed is None else np.hstack([own, self.crossed.coordinates(rows)])

        width = self.width + (0 if self.crossed is None else self._probes or self.crossed.rank)
        diagonal = np.where(self.tested, 1 - self.leverage, 0)
        return NearPairs(diagonal, self.grouping, coordinates, width)

    def _fitted(self, observations: Floats) -> Floats:
        return self.combination(self.coordinates(observations))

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
        factors = None if self._factors is None else self._factors.subset(rows)
        columns = self.basis.compress(rows, axis=1)
        if factors is None and self.width > 1:
            # Dropping a few ordinary rows leaves the basis nearly orthonormal, and quick to mend.
            dropped = self.basis.compress(~rows, axis=1)
            squares, vectors = np.linalg.eigh(np.eye(self.width) - dropped @ dropped.T)
            if squares[0] > _LEAST_SHARE_KEPT:
                return Linear._of(
                    None, (vectors / np.sqrt(squares)).T @ columns, np.ones(self.width)
                )
        if factors is not None and columns.size:
            columns = factors.remove(columns)
        # A direction that lived on the dropped rows leaves only rounding noise on the others.
        left, singular, _ = np.linalg.svd(columns, full_matrices=False)
        return Linear(columns.T @ left[:, singular > 1e-9], factors)

    def _compute_moments(self, order: int) -> B2Moments:
        n, df = self.n, self.df_resid
        if self.is_plain or self._is_one_way:
            sizes = [n] if self.grouping is None else self.grouping.sizes.tolist()
            return moments_from_sums(one_way_sums(sizes, order), n, df)
        if order == 4:
            what = "the rows for the fourth moment of a general design"
            limits.enforce(limits.FOURTH_MOMENT_ROWS, self.n_rows, what, "Use order=3.")
            return moments_from_sums(dense_sums.sums(self.q(), order), n, df)

        leading = self._leading_terms()
        if leading is not None and leading.is_exact_to_rounding:
            return moments_from_sums(leading.sums(), n, df)
        sums, omitted = (leading.sums(), leading.omitted) if leading else self.near_pairs.sums()
        approximate = moments_from_sums(sums, n, df, omitted)
        bound = approximate.error_bound or np.inf
        budget = next((work for below, work in _BUDGETS if bound < below), _BEARABLE)
        dense_cost = 3.0 * self.n_rows**3 if self.n_rows <= limits.DENSE_ROWS else np.inf
        if leading is not None and leading.cost_of_exact <= min(dense_cost, budget):
            return moments_from_sums(leading.exact_sums(), n, df)
        if dense_cost <= budget:
            return moments_from_sums(dense_sums.sums(self.q(), order), n, df)
        return approximate

    def _leading_terms(self) -> low_rank_sums.LeadingTerms | None:
        """None if the other absorbed factors are too large to write out as columns."""
        basis = self.basis
        if self.crossed is not None:
            if self._probes or self.n_rows * self.crossed.rank > _WRITTEN_OUT:
                return None
            basis = np.vstack([basis, self.crossed.coordinates(np.arange(self.n_rows)).T])
        return low_rank_sums.LeadingTerms(basis, self.grouping, self.leverage)


def combined(weights: Floats, rows: Floats) -> Floats:
    """weights @ rows. BLAS is several times slower than a plain product for a single row."""
    return weights * rows[0] if len(rows) == 1 else weights @ rows


def one_way(codes: Ints) -> Linear:
    return Linear(np.empty((len(codes), 0)), Grouping(codes))


def codes_in_order_of_size(grouping: Grouping) -> Ints:
    return np.repeat(np.arange(len(grouping.sizes)), np.sort(grouping.sizes))


def absorbing(exog: Floats, factors: Sequence[Ints], row_scale: Floats | None = None) -> Linear:
    """Regressors and fixed effects, which need no dummies.

    With weights, `exog` is already multiplied by `row_scale`, their square roots.
    """
    if not factors or not len(exog):
        return Linear(exog)
    largest, *others = sorted(
        (Grouping(codes, row_scale) for codes in factors), key=lambda factor: -factor.rank
    )
    others = [factor for factor in others if factor.rank > 1]
    return Linear(exog, Crossed(largest, others) if others else largest)
