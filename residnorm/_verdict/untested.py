"""Some fits have no shape to test. These stand in for their verdict and their residuals' tests."""

import math

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats, Ints, lazy
from residnorm._core.design.moments import B2Moments
from residnorm._core.design.residuals import Residuals
from residnorm._fit.observations import Observations
from residnorm._inputs.options import Settings
from residnorm._verdict.fitted import Fitted
from residnorm._verdict.kurtosis import KurtosisResult
from residnorm._verdict.verdict import Verdict


class NoVerdict(Verdict):
    """This verdict has no p-value, and says why."""

    method, pvalue = "", math.nan

    def __init__(self, reason: str, n: int, settings: Settings) -> None:
        self._reason, self._n, self._tests = reason, n, settings.test_names

    @property
    def obstacle(self) -> str:
        return self._reason

    @property
    def shape(self) -> str:
        return f"not testable: {self._reason}"

    @property
    def table(self) -> pd.DataFrame:
        numbers = dict.fromkeys(("statistic", "zscore", "pvalue", "pvalue_classical"), math.nan)
        columns = numbers | {"method": "", "n": self._n, "note": self.shape}
        return pd.DataFrame(columns, index=pd.Index(self._tests, name="test"))


class Untested(Fitted):
    """These residuals have no null distribution, so none is an outlier."""

    def __init__(self, observations: Observations, residuals: Residuals, reason: str) -> None:
        super().__init__(observations, residuals)
        self._reason = reason

    @lazy
    def coverage(self) -> float:
        return math.nan

    @lazy
    def kurtosis(self) -> KurtosisResult:
        return no_kurtosis(self._reason)

    def outliers(self, alpha: float) -> tuple[Ints, Floats, Floats]:
        return np.empty(0, np.intp), np.empty(0), np.empty(0)


def no_kurtosis(reason: str) -> KurtosisResult:
    nan, note = math.nan, f"Not testable: {reason}."
    moments = B2Moments(mean=nan, variance=nan, sqrt_beta1=nan)
    return KurtosisResult(statistic=nan, zscore=nan, pvalue=nan, moments=moments, notes=(note,))
