"""A mixed model gives each group effects of its own. This is that part, as it was estimated."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from residnorm._base.arrays import Floats, Ints, lazy
from residnorm._core.design.blocks import NO_LENGTH, Blocks
from residnorm._core.design.linear import Linear
from residnorm._fit.regressors import Factor


@dataclass(frozen=True, kw_only=True, eq=False)
class RandomTerm:
    """A term is a set of random effects that have one variance.

    Row j of `columns` holds every group's j-th column, or zeros.
    """

    name: str
    columns: Floats
    #: Relative to that of the errors.
    variance: float
    #: For a variance component, the names of each group's columns. Other terms have one column.
    levels: Sequence[Sequence[str]] | None = None

    @property
    def is_intercept(self) -> bool:
        return len(self.columns) == 1 and bool(self.columns.min() == self.columns.max() != 0)

    @property
    def is_factor(self) -> bool:
        """Whether it gives each row exactly one effect, of weight one."""
        is_binary = ((self.columns == 0) | (self.columns == 1)).all()
        return self.is_intercept or bool(is_binary and (self.columns.sum(axis=0) == 1).all())


@dataclass(frozen=True, eq=False)
class OwnSlopes:
    """These are slopes that differ from group to group.

    Each group has a coefficient of its own for each of these columns, one a row.
    """

    groups: Factor
    columns: Floats

    def blocks(self, transform: Callable[[Floats], Floats], rows: Ints | slice) -> Blocks:
        """`transform` whitens columns as the regressors are, and leaves these rows."""
        return Blocks(self.groups.codes[rows], transform(self.columns))

    def projection(
        self,
        regressors: Floats,
        factors: Sequence[Factor],
        transform: Callable[[Floats], Floats],
        rows: Ints | slice,
    ) -> Linear:
        """With whitened regressors, and dummies for the factors that the groups do not span."""
        blocks, columns = self.blocks(transform, rows), [regressors]
        for factor in factors:
            probe = transform(np.sin(1.0 + factor.codes[None] ** 2))
            if np.linalg.norm(blocks.remove(probe)) > NO_LENGTH * np.linalg.norm(probe):
                columns.append(transform(1.0 * (factor.codes == np.unique(factor.codes)[:, None])))
        return Linear(np.vstack(columns).T, blocks)


@dataclass(frozen=True, eq=False)
class RandomEffects:
    """The random effects of a mixed model are its groups and their terms."""

    groups: Factor
    terms: tuple[RandomTerm, ...]

    @lazy
    def rows(self) -> list[Ints]:
        """Those of each group."""
        grouping = self.groups.grouping
        return np.split(grouping.rows_in_order(), grouping.starts[1:])

    @property
    def columns(self) -> Floats:
        """Those of all the terms."""
        return np.vstack([term.columns for term in self.terms])

    @lazy
    def factors(self) -> list[Factor]:
        """The groups, and the cells within them, that have an effect of their own."""
        return [
            self.groups
            if term.is_intercept
            else Factor(term.name, Factor.of("", self._cells(term)).codes)
            for term in self.terms
            if term.is_factor
        ]

    @property
    def has_slopes(self) -> bool:
        return len(self.factors) < len(self.terms)

    @lazy
    def own_slopes(self) -> OwnSlopes | None:
        return OwnSlopes(self.groups, self.columns) if self.has_slopes else None

    def _cells(self, term: RandomTerm) -> Ints:
        return np.asarray(self.groups.codes * len(term.columns) + term.columns.argmax(axis=0))


class Whitener:
    """This whitens groups whose covariance is I + FF', given their rows and each one's F.

    The symmetric inverse root keeps each whitened value closest to its own row, and does not
    depend on the order of the rows.
    """

    def __init__(self, rows: Sequence[Ints], roots: Sequence[Floats]) -> None:
        parts = (np.linalg.svd(root, full_matrices=False) for root in roots)
        self._blocks = [
            (own, left, 1 - 1 / np.hypot(1, singular))
            for own, (left, singular, _) in zip(rows, parts, strict=True)
        ]

    def __call__(self, data: Floats) -> Floats:
        whitened = data.copy()
        for rows, left, shrinkage in self._blocks:
            whitened[rows] -= (left * shrinkage) @ (left.T @ data[rows])
        return whitened
