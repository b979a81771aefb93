"""Anscombe and Glynn's test compares the kurtosis b2 with its exact moments on the design."""

from dataclasses import dataclass

import numpy as np
import scipy

from residnorm._base.arrays import Floats
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.moments import B2Moments, type_v_applies, type_v_deviate

ALTERNATIVES = ("two-sided", "greater", "less")


@dataclass(frozen=True, kw_only=True)
class KurtosisResult:
    """This compares the kurtosis of residuals with what normal errors give on their design.

    Attributes
    ----------
    statistic : float
        b2, with moments taken about zero. It is near 3 for normal errors.
    zscore, pvalue : float
        From the Pearson type V curve with b2's first three moments; NaN if it does not apply.
    moments : B2Moments
    alternative : str
    notes : tuple of str
        What was left out or assumed.
    """

    statistic: float
    zscore: float
    pvalue: float
    moments: B2Moments
    alternative: str = "two-sided"
    notes: tuple[str, ...] = ()


def curve_obstacle(moments: B2Moments) -> str:
    if type_v_applies(moments):
        return ""
    if moments.variance == 0:
        return "this design fixes b2, whatever the data"
    return (
        "with so few degrees of freedom b2 is not skewed to the right, and the type V curve "
        "does not apply; the kurtosis row of diagnose() has a p-value that does"
    )


def kurtosis_test(
    residuals: Floats, errors: ErrorModel, alternative: str, notes: tuple[str, ...] = ()
) -> KurtosisResult:
    # The errors of forecasts come with their bias, but have the moments of a centred sample.
    squares = (residuals - residuals.mean() if errors.is_plain else residuals) ** 2
    b2 = len(squares) * np.sum(squares * squares) / np.sum(squares) ** 2
    moments = errors.b2_moments()
    z = float(type_v_deviate(np.asarray(b2), moments))
    tail = {"two-sided": -abs(z), "greater": -z, "less": z}[alternative]
    if obstacle := curve_obstacle(moments):
        notes += (f"Not testable: {obstacle}.",)
    if moments.error_bound > 0:
        notes += (
            f"The moments of b2 are approximate: the relative error of its variance is at most "
            f"{moments.error_bound:.1e}.",
        )
    return KurtosisResult(
        statistic=float(b2),
        zscore=z,
        pvalue=float(scipy.special.ndtr(tail)) * (2 if alternative == "two-sided" else 1),
        moments=moments,
        alternative=alternative,
        notes=notes,
    )
