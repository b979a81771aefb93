"""The statistics and p-values of any number of data sets are gathered here, and tabulated."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from residnorm._base.arrays import Floats, Ints, Mask, Texts
from residnorm._base.texts import blank, joined, phrases
from residnorm._core.battery import registry
from residnorm._core.battery.batch import Batch
from residnorm._core.battery.entry import Test
from residnorm._core.design.projection import too_few
from residnorm._core.nulls.null import APPROXIMATE, Null, Probability
from residnorm._core.nulls.simulated import SimulatedNull
from residnorm._inputs.options import Settings

NO_DEPARTURE = "no clear departure"
FIXED_BY_DESIGN = "not testable: this design fixes the statistic, whatever the data"
UNDEFINED = "not testable: too many values are tied at the median"
# The variance of sqrt(n) (mean - median) / sd for normal data.
_ASYMMETRY_VARIANCE = math.pi / 2 - 1
# That ratio's two-sided 5% point.
_ASYMMETRY_LIMIT = 1.96
# A moment with a larger p-value is too ordinary to lend its name to a departure.
_LARGEST_HINT = 0.2
_SKEWNESS, _KURTOSIS = registry.TESTS["skewness"], registry.TESTS["kurtosis"]


def _unknown(size: int) -> Probability:
    return Probability(np.full(size, np.nan), np.zeros(size, np.bool_))


class Evidence:
    """Evidence is the statistics and p-values of any number of data sets.

    It is filled in for some data sets at a time, by `record` and then `judge`. A data set
    that is never recorded stays NaN, and `reason` says why. The last call of `judge` finds only
    the verdict, and leaves each test's own p-value until it is read.
    """

    def __init__(self, n: Ints, settings: Settings) -> None:
        #: The tests that were asked for, and those that the verdict needs.
        self.tests = registry.with_core(settings.tests)
        size, names = len(n), [test.name for test in self.tests]
        self.n, self.settings = n, settings
        self.reason, self.method = blank(size), blank(size)
        self.verdict = _unknown(size)
        self.skewness, self.kurtosis, self._asymmetry = np.full((3, size), np.nan)
        self.statistics: dict[str, Floats] = {name: np.full(size, np.nan) for name in names}
        self._pvalues = {name: _unknown(size) for name in names}
        self._methods = {name: blank(size) for name in names}
        self._heavy = np.zeros(size, np.bool_)
        self._unjudged: tuple[Ints, Null, tuple[Test, ...]] | None = None

    @property
    def pvalues(self) -> dict[str, Probability]:
        return self._pvalues_of(self.tests)

    def record(self, sets: Ints, batch: Batch) -> None:
        """Compute the statistics of these data sets, which are the rows of `batch`."""
        for test in self.tests:
            self.statistics[test.name][sets] = test.values(batch)
        self.n[sets] = batch.n
        self.skewness[sets], self.kurtosis[sets] = batch.skewness, batch.kurtosis
        scale = math.sqrt(batch.n / _ASYMMETRY_VARIANCE)
        self._asymmetry[sets] = -batch.median / batch.robust_spread * scale

    def judge(self, sets: Ints, null: Null) -> None:
        """Find the verdict of these data sets, which have been recorded and share this null."""
        _ = self.pvalues  # those of the last call, before its null is forgotten
        statistics = {test.name: self.statistics[test.name][sets] for test in registry.VERDICT}
        self.verdict.value[sets], self.verdict.extended[sets] = null.verdict(statistics)
        self._heavy[sets] = null.above_median(_KURTOSIS, statistics[_KURTOSIS.name])
        self.method[sets] = null.method
        self._unjudged = sets, null, self.tests
        silent = sets[np.isnan(self.verdict.value[sets])]
        self.reason[silent] = "this design fixes the statistics, whatever the data"

    def _pvalues_of(self, wanted: Sequence[Test]) -> dict[str, Probability]:
        if pending := self._unjudged:
            sets, null, left = pending
            tests = [test for test in left if test in wanted]
            found = null.pvalues(tests, {t.name: self.statistics[t.name][sets] for t in tests})
            for test, part in zip(tests, found, strict=True):
                whole = self._pvalues[test.name]
                whole.value[sets], whole.extended[sets] = part
                self._methods[test.name][sets] = null.method_of(test)
            left = tuple(test for test in left if test not in tests)
            self._unjudged = (sets, null, left) if left else None
        return self._pvalues

    def shapes(self) -> Texts:
        """Describe each data set's departure from normality, supposing that there is one."""
        pvalues = self._pvalues_of([_SKEWNESS, _KURTOSIS])
        p_skewness, p_tails = (
            np.nan_to_num(pvalues[test.name].value, nan=1) for test in (_SKEWNESS, _KURTOSIS)
        )
        # The verdict can reject where neither moment does; the nearer one then gives a hint.
        nearer = np.minimum(p_skewness, p_tails)
        level = np.maximum(self.settings.alpha, np.minimum(nearer, _LARGEST_HINT))
        skewed, tailed = p_skewness <= level, p_tails <= level
        # Heavy tails alone inflate the skewness. So the median has to confirm it, or else it
        # has to account for much of the kurtosis, as it does when only one tail is long.
        confirmed = self._asymmetry * np.sign(self.skewness) > _ASYMMETRY_LIMIT
        one_sided = self.skewness**2 > (self.kurtosis - 1) / 3
        skewed &= ~(tailed & self._heavy) | confirmed | one_sided
        sides, tails = ("", "left-skewed", "right-skewed"), ("", "light-tailed", "heavy-tailed")
        words = [[", ".join(filter(None, (s, t))) or "irregular" for t in tails] for s in sides]
        chosen: Texts = np.array(words, dtype=object)[
            skewed * (1 + (self.skewness > 0)), tailed * (1 + self._heavy)
        ]
        return chosen

    def not_testable(self) -> Texts:
        return phrases(self.reason, self.reason != "", "not testable: {}".format)

    def table(self, approximate: Mask, notes: Texts) -> dict[str, NDArray[Any]]:
        """Return the columns of a table with a row for each test of each data set."""
        by_test = [self._rows(test, approximate, notes) for test in self.settings.tests]
        return {key: np.column_stack([rows[key] for rows in by_test]).ravel() for key in by_test[0]}

    def _rows(self, test: Test, approximate: Mask, notes: Texts) -> dict[str, NDArray[Any]]:
        n, (pvalue, extended) = self.n, self.pvalues[test.name]
        tested = ~np.isnan(pvalue)
        statistic = np.where(tested, test.published(self.statistics[test.name]), np.nan)
        zscore, classical = np.full((2, len(n)), np.nan)
        for size in np.unique(n[tested]).tolist():
            sets = tested & (n == size)
            zscore[sets] = test.standardized(statistic[sets], size)
            classical[sets] = test.classical_pvalue(statistic[sets], size)

        note = self.not_testable()
        unexplained = ~tested & (note == "")
        note[unexplained] = FIXED_BY_DESIGN
        note[unexplained & np.isnan(self.statistics[test.name])] = UNDEFINED
        outside = unexplained & ((n < test.least_n) | (n > test.most_n))
        note[outside] = phrases(
            n, outside, lambda size: "not testable: " + out_of_range(test, size)
        )[outside]
        method = method_names(self._methods[test.name], extended, approximate)
        return {
            "statistic": statistic,
            "zscore": zscore,
            "pvalue": pvalue,
            "pvalue_classical": classical,
            "method": np.where(tested, method, ""),
            "n": n,
            "note": joined(note, notes),
        }


def out_of_range(test: Test, n: int) -> str:
    if n < test.least_n:
        return too_few(n, test.least_n)
    return f"defined for at most {test.most_n:,} values, and has {n:,}"


def method_names(base: Texts, extended: Mask, approximate: Mask | bool = False) -> Texts:
    suffixes = np.array(
        ["", ", tail extended", ", approximate", ", tail extended, approximate"], object
    )
    itself = base == APPROXIMATE
    base = np.where(itself, SimulatedNull.method, base)
    names: Texts = base + suffixes[extended + 2 * (approximate | itself)]
    return names
