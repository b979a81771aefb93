"""Sarkadi's transformations of many small groups into one independent normal sample."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import pandas as pd
import scipy

from residnorm._analyses.groups.small_groups import SmallGroups, left_out, read_small_groups
from residnorm._base.arrays import Floats, order_by_code
from residnorm._base.streams import Purpose, stream
from residnorm._inputs.accepted import Factors, Values
from residnorm._inputs.options import Resolution, Rng, checked_keywords, flag, read_options
from residnorm._inputs.parameter_docs import shared_parameters
from residnorm._inputs.values import not_testable

_TIE = 1e-14


@checked_keywords
@shared_parameters
def sarkadi(
    values: Values,
    groups: Factors,
    *,
    equal_var: bool = False,
    shuffle: bool = True,
    resolution: Resolution = "auto",
    rng: Rng = 0,
    nan_policy: Literal["omit", "raise"] = "omit",
) -> pd.Series[float]:
    """Transform normal groups of unknown means into independent normal values.

    With `equal_var`, each group gives up one value, and the rest have the common variance.
    Otherwise each gives up two, and the rest are standard normal.

    Parameters
    ----------
    values, groups : array_like
        Each value and its group label. Groups that are too small or constant are left out.
    equal_var, shuffle, resolution[groups], rng, nan_policy

    Returns
    -------
    Series
        Under the labels of the rows that remain. ``attrs["notes"]`` counts what was left out.

    See Also
    --------
    multisample : Tests the groups, and by default gives up no values.

    References
    ----------
    Sarkadi, "Testing for normality", section 2.

    Examples
    --------
    >>> import residnorm
    >>> values = [4.1, 5.3, 3.8, 6.0, 4.9]
    >>> residnorm.sarkadi(values, ["a"] * 5, shuffle=False).round(4).tolist()
    [-0.885, 0.2166, -1.1604]
    """
    settings = read_options({"resolution": resolution, "rng": rng, "nan_policy": nan_policy})
    data = read_small_groups(values, groups, flag(equal_var, "equal_var"), settings)
    transformed = transform(data, equal_var, settings.seed if flag(shuffle, "shuffle") else None)
    transformed.name = values.name if isinstance(values, pd.Series) else None
    return transformed


def transform(data: SmallGroups, equal_var: bool, seed: int | None) -> pd.Series[float]:
    """A seed of None keeps the order of the rows."""
    x, grouping, notes = data.deviations, data.grouping, data.notes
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
        if tied.all():
            raise not_testable(data.what, "ties make every group's transformation infinite")
        notes += left_out(tied, grouping, "where ties make the transformation infinite")
        length[tied] = difference[tied] = 1
        y *= grouping.to_rows(psi(length / difference, n) / length)
        kept &= ~tied[grouping.codes]
    transformed = pd.Series(y[kept], index=data.labels[kept])
    transformed.attrs["notes"] = list(notes)
    return transformed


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
