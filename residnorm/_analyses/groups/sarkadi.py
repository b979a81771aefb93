"""`sarkadi` gives the transformed values themselves, where `multisample` tests them."""

from __future__ import annotations

from typing import Literal

import pandas as pd

from residnorm._analyses.groups.reading import read_sampled
from residnorm._inputs.accepted import Factors, Samples, Values
from residnorm._inputs.options import Resolution, Rng, checked_keywords, flag, read_options
from residnorm._inputs.parameter_docs import shared_parameters
from residnorm._verdict.groups.sarkadi import transform
from residnorm._verdict.groups.small_groups import small_groups_of


@checked_keywords
@shared_parameters
def sarkadi(
    values: Values | Samples,
    groups: Factors = None,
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
    values, groups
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
    sampled = read_sampled(values, groups, settings.nan_policy)
    data = small_groups_of(sampled, flag(equal_var, "equal_var"), "sarkadi", settings)
    transformed = transform(data, settings.seed if flag(shuffle, "shuffle") else None)
    transformed.name = values.name if isinstance(values, pd.Series) else None
    return transformed
