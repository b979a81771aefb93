"""An extension is a set of columns that a model lacks. This finds what they would add to it.

Where the design keeps its basis written out, the columns are made a block of rows at a time, so
that they stay in the cache and take no memory.
"""

from collections.abc import Callable
from typing import TypeAlias, TypeVar

import numpy as np

from residnorm._base.arrays import Floats, Ints, row_dots, slices
from residnorm._base.parallel import map_blocks
from residnorm._core.design.linear import Linear
from residnorm._core.design.projection import Projection
from residnorm._diagnosis.scores import (
    LEAST_OWN_SHARE,
    THREADED_ROWS,
    neg_log_p_of,
    orthonormalizer,
    projected,
    sum_of_squares,
)

Rows: TypeAlias = slice | Ints
#: A function that makes some columns, one a row, on the rows that it is given.
Columns: TypeAlias = Callable[[Rows], Floats]
ALL = slice(None)

_Result = TypeVar("_Result")
# Columns are made this many rows at a time, to bound memory and to share the work among threads.
_BLOCK_ROWS = 8192
# Scaling up what is left of a column by more than this costs digits, which a second pass restores.
_SAFE_SCALING = 30


def _each_block(work: Callable[[slice], _Result], n: int) -> list[_Result]:
    first, *others = slices(n, _BLOCK_ROWS)
    # The first block goes alone, since it fills whatever the columns compute lazily.
    results = [work(first)]
    results += map_blocks(work, others, label="", progress=False, threaded=n > THREADED_ROWS)
    return results


def count_of(columns: Columns) -> int:
    return len(columns(slice(1)))


def written_out(coefficients: Floats, columns: Columns, n: int) -> Floats:
    """The function that has these coefficients, on all n rows."""
    return np.concatenate(_each_block(lambda rows: coefficients @ columns(rows), n))


class Extension:
    """These are the directions that some columns add to a design, and the values along each.

    The values are residuals of that design. Columns that it has already are dropped.
    """

    def __init__(
        self, design: Projection, columns: Columns, values: Floats, in_blocks: bool = True
    ) -> None:
        self._design, self._columns, self._values = design, columns, values
        self._left: Floats | None = None
        in_blocks &= len(values) > _BLOCK_ROWS
        if in_blocks and isinstance(design, Linear) and design.is_written_out:

            def products(rows: slice) -> tuple[Floats, Floats, Floats]:
                block = columns(rows)
                return block @ block.T, design.coordinates(block, rows), block @ values[rows]

            by_block = zip(*_each_block(products, len(values)), strict=True)
            gram, overlap, sums = (np.sum(part, axis=0) for part in by_block)
            self._overlap = overlap
            self._transform = orthonormalizer(gram - overlap @ overlap.T, np.diag(gram))
        else:
            self._left, self._transform = projected(design, columns(ALL))
            sums = self._left @ values
        self.components: Floats = self._transform @ sums

    @property
    def unexplained(self) -> float:
        """The share of the values' sum of squares that the columns leave."""
        return 1 - sum_of_squares(self.components) / sum_of_squares(self._values)

    @property
    def coefficients(self) -> Floats:
        """The columns' coefficients, were the design to gain them."""
        return np.asarray(self.components @ self._transform)

    @property
    def basis(self) -> Floats:
        """The directions, as orthonormal rows."""
        blocks = self._on_blocks(lambda rows, basis: basis)
        return np.hstack(blocks) if len(blocks) > 1 else blocks[0]

    def _on_blocks(self, work: Callable[[slice, Floats], Floats]) -> list[Floats]:
        """The results of work(rows, the basis on those rows), for blocks that cover all rows."""
        design, transform = self._design, self._transform
        if self._left is not None:
            return [work(ALL, transform @ self._left)]
        assert isinstance(design, Linear)
        overlap = transform @ self._overlap

        def on_block(rows: slice) -> Floats:
            basis = transform @ self._columns(rows)
            basis -= design.combination(overlap, rows)
            return work(rows, basis)

        return _each_block(on_block, len(self._values))

    def sandwich_neg_log_p(self, blend: float, has_lead: bool) -> float:
        """-log p for the columns, if each row may have a variance of its own.

        The residuals hold the pattern itself, which then hides behind the variance that it
        causes. What the columns leave of them (HC3) does not, but alone would reject too often:
        `blend` is its share in the variances.
        """
        sums, df = self.components, self._design.df_resid
        leverage = self._design.leverage

        def spread_on(rows: slice, basis: Floats) -> Floats:
            residuals = self._values[rows]
            before = np.maximum(1 - leverage[rows], LEAST_OWN_SHARE)
            after = np.maximum(before - np.einsum("ai,ai->i", basis, basis), LEAST_OWN_SHARE)
            variances = blend * ((residuals - sums @ basis) / after) ** 2
            variances += (1 - blend) * residuals**2 / before
            basis *= np.sqrt(variances)
            return basis @ basis.T

        spread = np.sum(self._on_blocks(spread_on), axis=0)
        components = orthonormalizer(spread, np.diag(spread)) @ sums
        return neg_log_p_of(components, df + blend * sum_of_squares(components), df, has_lead)


def widened(design: Projection, columns: Floats) -> Projection:
    """The design with these columns too. It keeps the basis that it has."""
    left, transform = projected(design, columns)
    if not len(transform):
        return design
    if np.abs(transform * np.sqrt(row_dots(columns, columns))).max() > _SAFE_SCALING:
        left, transform = projected(design, transform @ left)
    return design.appending(transform @ left)
