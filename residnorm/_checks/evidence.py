"""Statistics and p-values for any number of data sets, and the table that shows them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from residnorm._base.arrays import Floats, Ints, Mask, Texts
from residnorm._base.texts import blank, joined, phrases
from residnorm._battery import registry
from residnorm._battery.batch import Batch
from residnorm._battery.entry import Test
from residnorm._design.projection import too_few
from residnorm._inputs.options import Settings
from residnorm._nulls.null import Null, Probability

NO_DEPARTURE = "no clear departure"
FIXED_BY_DESIGN = "not testable: this design fixes the statistic, whatever the data"
UNDEFINED = "not testable: too many values are tied at the median"
# The variance of sqrt(n) (mean - median) / sd for normal data.
_ASYMMETRY_VARIANCE = math.pi / 2 - 1


def _unknown(size: int) -> Probability:
    return Probability(np.full(size, np.nan), np.zeros(size, np.bool_))


class Evidence:
    """Filled in for some data sets at a time, by `record` and then `judge`.

    A data set that is never recorded stays NaN, and `reason` says why.
    """

    def __init__(self, n: Ints, settings: Settings) -> None:
        size, names = len(n), [test.name for test in registry.with_core(settings.tests)]
        self.n, self.settings = n, settings
        self.reason, self.method = blank(size), blank(size)
        self.statistics: dict[str, Floats] = {name: np.full(size, np.nan) for name in names}
        self.pvalues = {name: _unknown(size) for name in names}
        self.verdict = _unknown(size)
        self.skewness, self.kurtosis, self._asymmetry = np.full((3, size), np.nan)
        self._heavy = np.zeros(size, np.bool_)

    @property
    def tests(self) -> tuple[Test, ...]:
        """Those asked for, and those that the verdict needs."""
        return registry.select(self.statistics)

    def record(self, sets: Ints, batch: Batch) -> None:
        for name in self.statistics:
            self.statistics[name][sets] = registry.TESTS[name].values(batch)
        self.n[sets] = batch.n
        self.skewness[sets], self.kurtosis[sets] = batch.skewness, batch.kurtosis
        scale = math.sqrt(batch.n / _ASYMMETRY_VARIANCE)
        self._asymmetry[sets] = -batch.median / batch.robust_spread * scale

    def judge(self, sets: Ints, null: Null) -> None:
        statistics = {name: values[sets] for name, values in self.statistics.items()}
        results = [(self.pvalues[t.name], null.pvalue(t, statistics[t.name])) for t in self.tests]
        for whole, part in (*results, (self.verdict, null.verdict(statistics))):
            whole.value[sets], whole.extended[sets] = part
        kurtosis = registry.TESTS["kurtosis"]
        self._heavy[sets] = null.tail(kurtosis, statistics[kurtosis.name], 1).value < 0.5
        self.method[sets] = null.method
        silent = sets[np.isnan(self.verdict.value[sets])]
        self.reason[silent] = "this design fixes the statistics, whatever the data"

    def shapes(self) -> Texts:
        """Each departure in words, supposing that there is one."""
        p_skewness, p_tails = (
            np.nan_to_num(self.pvalues[name].value, nan=1) for name in ("skewness", "kurtosis")
        )
        # The verdict can reject where neither moment does; the nearer one then gives a hint.
        level = np.maximum(self.settings.alpha, np.minimum(np.minimum(p_skewness, p_tails), 0.2))
        skewed, tailed = p_skewness <= level, p_tails <= level
        # Heavy tails alone inflate the skewness. So the median has to confirm it, or else it
        # has to account for much of the kurtosis, as it does when only one tail is long.
        confirmed = self._asymmetry * np.sign(self.skewness) > 1.96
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
        """The columns of the table: a row for each test of each data set."""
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
        return {
            "statistic": statistic,
            "zscore": zscore,
            "pvalue": pvalue,
            "pvalue_classical": classical,
            "method": np.where(tested, method_names(self.method, extended, approximate), ""),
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
    names: Texts = base + suffixes[extended + 2 * approximate]
    return names
