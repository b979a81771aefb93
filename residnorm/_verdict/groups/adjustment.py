"""P-values are adjusted here for their number, by any of statsmodels' methods."""

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._base.errors import unknown_name


def check_adjustment(adjust: str | None) -> None:
    from statsmodels.stats.multitest import multitest_alias

    if adjust is not None and not (isinstance(adjust, str) and adjust in multitest_alias):
        # One-letter aliases would make misleading suggestions.
        raise unknown_name("adjust", adjust, [name for name in multitest_alias if len(name) > 3])


def adjusted_pvalues(pvalues: Floats, adjust: str | None, alpha: float) -> Floats:
    """Adjusted across those that are not NaN."""
    from statsmodels.stats.multitest import multipletests, multitest_alias

    tested, result = np.flatnonzero(~np.isnan(pvalues)), pvalues.copy()
    if adjust is None or not len(tested):
        return result
    if multitest_alias[adjust] == "h":
        return holm(pvalues)
    with np.errstate(divide="ignore"):
        result[tested] = multipletests(pvalues[tested], alpha, adjust)[1]
    return result


def holm(pvalues: Floats) -> Floats:
    """For this method statsmodels collects garbage, which can take as long as the tests."""
    tested, result = np.flatnonzero(~np.isnan(pvalues)), pvalues.copy()
    order = tested[np.argsort(pvalues[tested])]
    steps = pvalues[order] * np.arange(len(order), 0, -1)
    result[order] = np.minimum(np.maximum.accumulate(steps), 1)
    return result
