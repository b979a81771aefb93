"""Wilk and Shapiro's (1968) joint test combines each group's own W."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy

from residnorm._base.arrays import Floats, runs_by_size
from residnorm._core.battery.batch import Batch
from residnorm._core.battery.registry import TESTS
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.grouping import Grouping
from residnorm._core.design.sample import PlainSample
from residnorm._core.design.separate_variances import SeparateVariances
from residnorm._core.nulls import table_file
from residnorm._core.nulls.choice import null_for
from residnorm._core.nulls.tabulated import TabulatedNull
from residnorm._fit.observations import Observations
from residnorm._inputs.options import Settings
from residnorm._verdict.verdict import Verdict

_W = TESTS["shapiro_wilk"]


class JointVerdict(Verdict):
    """This verdict is Wilk and Shapiro's G, for groups with separate variances."""

    def __init__(self, observations: Observations, settings: Settings) -> None:
        errors = observations.errors
        assert isinstance(errors, SeparateVariances)
        self._values, self._grouping = observations.residuals().values[0], errors.grouping
        self._calibrated, self._classical = _joint_scores(self._values, self._grouping, settings)
        self.pvalue = float(scipy.special.ndtr(self._calibrated))
        base = "table" if settings.method == "auto" else "simulated"
        self.method = base + (", approximate" if observations.approximate else "")

    @property
    def table(self) -> pd.DataFrame:
        calibrated, classical = self._calibrated, self._classical
        row = {
            "statistic": calibrated if math.isnan(classical) else classical,
            "zscore": calibrated,
            "pvalue": self.pvalue,
            "pvalue_classical": scipy.special.ndtr(classical),
            "method": self.method,
            "n": len(self._values),
            "note": "",
        }
        return pd.DataFrame([row], index=pd.Index(["wilk_shapiro"], name="test"))

    @property
    def shape(self) -> str:
        """Name the departure from the groups' combined skewness and kurtosis, since W cannot."""
        tests = [TESTS["skewness"], TESTS["kurtosis"]]
        totals, counts = np.zeros((2, len(tests)))
        for n, batch in _batches(self._values, self._grouping):
            for place, test in enumerate(tests):
                if test.applies(n):
                    below = TabulatedNull(n).tail(test, test.kernel(batch), -1).value
                    totals[place] += scipy.special.ndtri(below.clip(1e-6, 1 - 1e-6)).sum()
                    counts[place] += len(below)
        skew, tails = totals / np.sqrt(np.maximum(counts, 1))
        # In a small group, skewness alone raises the kurtosis.
        if abs(skew) > max(1.96, abs(tails)):
            return "right-skewed" if skew > 0 else "left-skewed"
        if abs(tails) > 1.96:
            return "heavy-tailed" if tails > 0 else "light-tailed"
        return "irregular"


def _batches(values: Floats, grouping: Grouping) -> Iterator[tuple[int, Batch]]:
    """Yield each group size, and the batch of the groups that have it."""
    in_order = values[grouping.rows_in_order()]
    for _, positions in runs_by_size(grouping.sizes, len(values)):
        yield positions.shape[1], Batch(in_order[positions])


def _joint_scores(values: Floats, grouping: Grouping, settings: Settings) -> tuple[float, float]:
    """Compute G twice: from the calibrated p-values, and from Royston's approximate ones."""
    table = table_file.load(_W.name)
    total = classical = 0.0
    variance = float(grouping.rank)
    for n, batch in _batches(values, grouping):
        w = _W.kernel(batch)
        null = null_for(ErrorModel(PlainSample(n)), [_W], settings).complete()
        pvalues = null.pvalue(_W, w).value
        tabulated = settings.method == "auto"
        draws = float(np.interp(n, table.sizes, table.draws)) if tabulated else settings.draws(n)
        total += scipy.special.ndtri(np.minimum(pvalues, 1 - 0.5 / draws)).sum()
        # Groups of one size share the simulation error of their null.
        variance += len(w) ** 2 / draws
        classical += scipy.special.ndtri(
            np.clip(_W.classical_pvalue(w, n), 1e-300, 1 - 1e-16)
        ).sum()
    return total / math.sqrt(variance), classical / math.sqrt(grouping.rank)
