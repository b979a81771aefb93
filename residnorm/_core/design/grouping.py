"""A grouping stands for a factor's indicator columns, without building them."""

import numpy as np

from residnorm._base.arrays import CACHE_VALUES, Floats, Ints, Mask, order_by_code


class Grouping:
    """A grouping stands for the indicator columns of a factor.

    The columns are orthonormal and disjoint: row i has `loadings[i]` in column `codes[i]`.
    Without `entries` these are plain indicators, and removing them subtracts group means.
    """

    def __init__(self, codes: Ints, entries: Floats | None = None) -> None:
        sizes = np.bincount(codes)
        self.codes: Ints = (np.cumsum(sizes > 0) - 1)[codes]
        self.sizes: Ints = sizes[sizes > 0]
        self.starts: Ints = np.cumsum(self.sizes) - self.sizes
        self.order: Ints | None = None
        if (self.codes[1:] < self.codes[:-1]).any():
            self.order = order_by_code(self.codes)
        self.entries = entries
        raw = np.ones(len(codes)) if entries is None else entries
        norms = np.sqrt(self.sums(raw * raw))
        self.rank = int(np.count_nonzero(norms))
        self.loadings: Floats = raw / np.where(norms > 0, norms, 1)[self.codes]

    def rows_in_order(self) -> Ints:
        """The rows, group by group."""
        return np.arange(len(self.codes)) if self.order is None else self.order

    def sums(self, values: Floats) -> Floats:
        """Group totals along the last axis."""
        if not len(self.codes):
            return values
        if self.order is not None and len(self.codes) > CACHE_VALUES and values.dtype == np.float64:
            # Past the cache, scattering into the totals beats gathering the rows.
            totals = [np.bincount(self.codes, row) for row in values.reshape(-1, len(self.codes))]
            return np.reshape(totals, (*values.shape[:-1], len(self.sizes)))
        in_order = values if self.order is None else values.take(self.order, axis=-1)
        return np.add.reduceat(in_order, self.starts, axis=-1)

    def to_rows(self, by_group: Floats) -> Floats:
        """Each row's group value, along the last axis."""
        return by_group.take(self.codes, axis=-1)

    def remove(self, values: Floats) -> Floats:
        """Residuals from the columns, along the last axis."""
        if self.entries is None:
            fitted = self.to_rows(self.sums(values) / self.sizes)
        else:
            fitted = self.to_rows(self.sums(values * self.loadings))
            fitted *= self.loadings
        return np.subtract(values, fitted, out=fitted)

    def subset(self, rows: Mask) -> "Grouping":
        return Grouping(self.codes[rows], None if self.entries is None else self.entries[rows])


def find_indicator_columns(exog: Floats) -> tuple[Grouping, Mask] | None:
    """Columns with disjoint supports, such as a factor's dummies, and which ones they are."""
    nonzero = np.asfortranarray(exog != 0)
    support = nonzero.sum(axis=0)
    # Code 0 collects the rows in no chosen column, with entries of zero.
    codes, entries = np.zeros(len(exog), np.intp), np.zeros(len(exog))
    chosen = np.zeros(exog.shape[1], np.bool_)
    for column in np.argsort(support, kind="stable"):
        if 0 < support[column] <= len(exog) // 2:
            rows = np.flatnonzero(nonzero[:, column])
            if not codes[rows].any():
                codes[rows], chosen[column] = column + 1, True
                entries[rows] = exog[rows, column] / np.abs(exog[rows, column]).max()
    return (Grouping(codes, entries), chosen) if chosen.sum() >= 2 else None


def find_dummies(exog: Floats, row_scale: Floats | None) -> tuple[Ints, Mask] | None:
    """The codes of a factor, and the columns that are its dummies times `row_scale`.

    Beside a constant, those columns span what the factor does.
    """
    if (found := find_indicator_columns(exog)) is None:
        return None
    grouping, chosen = found
    values = exog[:, chosen].sum(axis=1) / (1 if row_scale is None else row_scale)
    typical = grouping.to_rows(grouping.sums(values) / grouping.sizes)
    return (grouping.codes, chosen) if np.allclose(values, typical, rtol=1e-10, atol=0) else None
