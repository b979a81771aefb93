"""Wilk and Shapiro's (1968) joint test, from each group's own W."""

import math

import numpy as np
import pandas as pd
import scipy

from residnorm._base.arrays import Floats, runs_by_size
from residnorm._battery.batch import Batch
from residnorm._battery.registry import TESTS
from residnorm._design.error_model import ErrorModel
from residnorm._design.grouping import Grouping
from residnorm._design.sample import PlainSample
from residnorm._inputs.options import Settings
from residnorm._nulls import table_file
from residnorm._nulls.choice import null_for
from residnorm._report.fitted import Fitted
from residnorm._report.report import Report

_W = TESTS["shapiro_wilk"]


class JointReport(Report):
    """The verdict and the table are the joint test's; the rest describes the pooled values."""

    def __init__(self, fitted: Fitted, grouping: Grouping, settings: Settings) -> None:
        super().__init__(fitted, settings)
        calibrated, classical = _joint_scores(fitted.residuals, grouping, settings)
        base = "table" if settings.method == "auto" else "simulated"
        row = {
            "statistic": calibrated if math.isnan(classical) else classical,
            "zscore": calibrated,
            "pvalue": scipy.special.ndtr(calibrated),
            "pvalue_classical": scipy.special.ndtr(classical),
            "method": base + (", approximate" if fitted.approximate else ""),
            "n": self.n,
            "note": "",
        }
        self._table = pd.DataFrame([row], index=pd.Index(["wilk_shapiro"], name="test"))

    @property
    def pvalue(self) -> float:
        return float(self._table["pvalue"].iloc[0])

    @property
    def method(self) -> str:
        return str(self._table["method"].iloc[0])

    def _rows_to_blame(self) -> list[str]:
        return []

    def _source(self) -> str:
        return "from each group's calibrated Shapiro–Wilk p-value"


def _joint_scores(values: Floats, grouping: Grouping, settings: Settings) -> tuple[float, float]:
    """G from calibrated p-values, and from Royston's approximate ones."""
    in_order = values if grouping.order is None else values[grouping.order]
    table = table_file.load(_W.name)
    total = classical = 0.0
    variance = float(grouping.rank)
    for runs, positions in runs_by_size(grouping.sizes, len(values)):
        n = positions.shape[1]
        w = _W.kernel(Batch(in_order[positions]))
        pvalues = null_for(ErrorModel(PlainSample(n)), [_W], settings).pvalue(_W, w).value
        tabulated = settings.method == "auto"
        draws = float(np.interp(n, table.sizes, table.draws)) if tabulated else settings.draws(n)
        total += scipy.special.ndtri(np.minimum(pvalues, 1 - 0.5 / draws)).sum()
        # Groups of one size share the simulation error of their null.
        variance += len(runs) ** 2 / draws
        classical += scipy.special.ndtri(
            np.clip(_W.classical_pvalue(w, n), 1e-300, 1 - 1e-16)
        ).sum()
    return total / math.sqrt(variance), classical / math.sqrt(grouping.rank)
