"""Sarkadi's transformations turn many normal groups into one independent normal sample."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from residnorm._base.arrays import Floats, Mask, order_by_code
from residnorm._base.streams import Purpose, stream
from residnorm._inputs.values import not_testable
from residnorm._verdict.groups.small_groups import SmallGroups, grouping_extremes, left_out

# In units of a group's range: values this close differ by rounding error alone.
_TIE = 1e-14


def transform(data: SmallGroups, seed: int | None) -> "pd.Series[float]":
    """A seed of None keeps the order of the rows."""
    values, kept, tied = transformed_values(data, seed)
    if tied.all():
        reason = "ties make every group's transformation infinite"
        raise not_testable(data.groups.sampled.subject, reason)
    transformed = pd.Series(values, index=data.groups.recorded.labels[kept])
    why = "where ties make the transformation infinite"
    transformed.attrs["notes"] = [*data.notes, *left_out(tied, data.groups.grouping, why)]
    return transformed


def transformed_values(data: SmallGroups, seed: int | None) -> tuple[Floats, Mask, Mask]:
    """The values, the rows that they stand for, and the groups that ties rule out."""
    grouping, equal_var = data.groups.grouping, data.groups.equal_var
    tied = np.zeros(grouping.rank, np.bool_)
    low, high = grouping_extremes(data.values, grouping)
    above = data.values - grouping.to_rows(low)
    x = grouping.remove(above if equal_var else above / grouping.to_rows(high - low))
    rows = np.arange(len(x)) if seed is None else stream(seed, Purpose.SHUFFLE).permutation(len(x))
    rows = rows[order_by_code(grouping.codes[rows])]
    n, spent = grouping.sizes, 1 if equal_var else 2
    given_up = rows[grouping.starts + n - np.arange(1, spent + 1)[:, None]]
    kept = np.ones(len(x), np.bool_)
    kept[given_up] = False

    root = np.sqrt(spent * n)
    centre = grouping.sums(x * kept) / (n + root) + x[given_up].sum(axis=0) / root
    y = x - grouping.to_rows(centre)
    if not equal_var:
        length = np.sqrt(grouping.sums(y * y * kept))
        difference = np.abs(x[given_up[0]] - x[given_up[1]])
        tied = np.minimum(length, difference) <= _TIE
        length[tied] = difference[tied] = 1
        y *= grouping.to_rows(psi(length / difference, n) / length)
        kept &= ~tied[grouping.codes]
    return y[kept], kept, tied


def psi(x: Floats, n: Any) -> Floats:
    """Sarkadi's ψ_n, from the smaller tail of F(n - 2, 1)."""
    special, k = scipy.special, n - 2
    lower, upper = special.fdtr(k, 1, 2 * x**2 / k), special.fdtrc(k, 1, 2 * x**2 / k)
    gamma = np.where(
        lower < upper,
        special.gammaincinv(k / 2, np.maximum(lower, 1e-300)),
        special.gammainccinv(k / 2, upper),
    )
    root: Floats = np.sqrt(2 * gamma)
    return root
