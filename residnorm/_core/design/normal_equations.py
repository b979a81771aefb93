"""Solve the equations for the effects of the smaller factors, once the largest is removed.

With D their indicators, G the largest factor's and C = G'D, the matrix is S = D'D - C'C. Its
entries link the levels that share a group, as movers link firms. Columns of D have unit length.
"""

from typing import Any, TypeAlias

import numpy as np
import scipy

from residnorm._base.arrays import EPS, Floats, Ints, lazy
from residnorm._base.errors import NotTestableError

#: A SciPy sparse array.
Sparse: TypeAlias = Any

# A level with less than this share of its squared length left is explained by the others.
_EXPLAINED = 1e-10
# Iteration stops at this residual, relative to the length of the data.
_TOLERANCE = 1e-12
_MOST_STEPS, _FEW_STEPS = 500, 80
# In levels, even if the factorization fills in.
_QUICK_TO_FACTORIZE = 3000


class DenseEquations:
    """This solves the equations for few levels.

    `root` @ `root`.T inverts S, and has a column for each unit of rank.
    """

    def __init__(self, gram: Sparse, links: Sparse, *, full_rank: bool) -> None:
        levels, least = gram.shape[0], 16 * EPS if full_rank else _EXPLAINED
        crowded = links.nnz > 0.1 * links.shape[0] * levels
        shared = (full := links.toarray()).T @ full if crowded else (links.T @ links).toarray()
        matrix = gram.toarray() - shared
        self.root: Floats = np.zeros((levels, 0))
        if levels and matrix.diagonal().max() > least:
            factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf(matrix, tol=least)
            self.root = np.zeros((levels, rank))
            self.root[pivots[:rank] - 1] = np.triu(
                scipy.linalg.lapack.dtrtri(factor[:rank, :rank])[0]
            )
        self.rank: int = self.root.shape[1]

    def solve(self, right: Floats, lengths: Floats) -> Floats:
        return self.root @ (self.root.T @ right)


class SparseEquations:
    """This solves for many levels, by conjugate gradients or, if they stall, a factorization.

    The two suit opposite designs. Well-mixed levels converge in a few steps and would fill a
    factorization; long thin chains of levels converge slowly and hardly fill it.
    """

    def __init__(self, gram: Sparse, links: Sparse) -> None:
        self._gram, self._links = gram, links
        # Forming S pays when most groups stay within one level.
        widths = np.diff(links.indptr).astype(np.float64)
        self._formed = (widths * (widths - 1)).sum() <= 3 * links.nnz
        own = np.bincount(links.indices, links.data**2, gram.shape[0])
        self._diagonal = np.maximum(gram.diagonal() - own, _EXPLAINED)[:, None]
        self._stalled = False
        #: Once the redundant levels are gone.
        self.rank: int = gram.shape[0]

    def __getstate__(self) -> dict[str, Any]:
        # SciPy cannot pickle a factorization.
        return {name: value for name, value in vars(self).items() if name != "_factorization"}

    @lazy
    def _matrix(self) -> Sparse:
        return (self._gram - self._links.T @ self._links).tocsr()

    @lazy
    def _factorization(self) -> Any:
        # The ridge lets a singular S be factorized, and the iteration undoes it.
        ridge = _EXPLAINED * scipy.sparse.identity(self._gram.shape[0])
        matrix = scipy.sparse.csc_matrix(self._matrix + ridge)
        matrix.indices, matrix.indptr = (v.astype(np.intc) for v in (matrix.indices, matrix.indptr))
        options = {"SymmetricMode": True}
        return scipy.sparse.linalg.splu(matrix, "MMD_AT_PLUS_A", 0, options=options)

    def _times(self, effects: Floats) -> Floats:
        if self._formed:
            return np.asarray(self._matrix @ effects)
        return np.asarray(self._gram @ effects - self._links.T @ (self._links @ effects))

    def solve(self, right: Floats, lengths: Floats) -> Floats:
        """A column of effects for each column of `right`, made from data of these lengths."""
        if not self._stalled:
            effects, converged = self._iterate(right, lengths, self._by_diagonal)
            if converged:
                return effects
            self._stalled = True
        effects, converged = self._iterate(right, lengths, self._factorization.solve)
        if not converged:
            raise NotTestableError(
                "The absorbed factors are too nearly collinear to be fitted. Absorb fewer of them."
            )
        return effects

    def _by_diagonal(self, residuals: Floats) -> Floats:
        return np.asarray(residuals / self._diagonal)

    def _iterate(self, right: Floats, lengths: Floats, precondition: Any) -> tuple[Floats, bool]:
        effects, left = np.zeros(right.shape), np.array(right, order="C")
        direction, before = np.zeros(right.shape), np.ones(right.shape[1])
        for _ in range(_MOST_STEPS if self.rank > _QUICK_TO_FACTORIZE else _FEW_STEPS):
            # A column that has converged stands still, so it does not depend on its neighbours.
            active = _dots(left, left) > (_TOLERANCE * lengths) ** 2
            if not active.any():
                return effects, True
            guess = precondition(left)
            size = _dots(left, guess)
            direction *= _ratio(size, before, active)
            direction += guess
            image = self._times(direction)
            step, before[:] = _ratio(size, _dots(direction, image), active), size
            effects += step * direction
            left -= step * image
        return effects, False

    def redundant_levels(self, rng: np.random.Generator, most: int) -> Ints:
        """Up to `most` levels that the others explain; fewer only if there are no more.

        What solving S y = S x fails to recover of a random x lies in the null space of S.
        """
        trial = rng.standard_normal((self._gram.shape[0], most))
        if not self._stalled:
            lengths = np.full(most, len(trial) ** 0.5 / 30)
            found, converged = self._iterate(self._times(trial), lengths, self._by_diagonal)
            lost, self._stalled = trial - found, not converged
        if self._stalled:
            # Each solution times the ridge keeps the null space, and shrinks the rest to nothing.
            lost = _EXPLAINED**2 * self._factorization.solve(self._factorization.solve(trial))
        basis, singular, _ = np.linalg.svd(lost, full_matrices=False)
        basis = basis[:, singular > 1e-4]
        basis = basis[:, _dots(basis, self._times(basis)) < _EXPLAINED]
        if not basis.size:
            return np.empty(0, np.intp)
        pivots: Ints = scipy.linalg.qr(basis.T, mode="r", pivoting=True)[1]
        return pivots[: basis.shape[1]]


def _dots(left: Floats, right: Floats) -> Floats:
    products: Floats = np.einsum("ij,ij->j", left, right)
    return products


def _ratio(top: Floats, bottom: Floats, wanted: Any) -> Floats:
    ratio: Floats = np.divide(top, bottom, out=np.zeros(len(top)), where=wanted & (bottom > 0))
    return ratio
