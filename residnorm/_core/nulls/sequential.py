"""Simulate only as long as the answer is in doubt (after Besag and Clifford 1991).

A p-value is first taken from a short run of draws. It stands if it is clearly large, or if the
statistic lies so far past every draw that more would change nothing. Otherwise a longer run
replaces it. Since only a p-value above some threshold stands for being large, the result is at
most alpha only if the first (for alpha above the threshold) or the last (below it) is: the
level holds. Where a data set stops depends on it alone, not on the others that share the null.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace

import numpy as np

from residnorm._base.arrays import Floats, Ints, Mask
from residnorm._core.battery.entry import Test
from residnorm._core.battery.registry import CORE, VERDICT
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.nulls.draws import DEFAULT_DRAWS, Simulation, default_draws
from residnorm._core.nulls.null import APPROXIMATE, Null, Probability
from residnorm._core.nulls.simulated import SimulatedNull

# With the data themselves these make 200 and 1,000, so that the usual levels are exact.
_SHORT_RUNS = (199, 999)
# A p-value is clearly large at four standard errors above this.
_LARGEST_USUAL_LEVEL = 0.1
# A short run's continued tail is rough, so only half of its logarithm is trusted. What is left
# must be small enough for Holm's adjustment over millions of responses.
_SETTLED_BELOW = 1e-8
# In values drawn, times their cost: a run this cheap is not worth cutting short.
_CHEAP_RUN = 2_500_000
# Nor is one this cheap, for a rejection. A large-sample run always costs more.
_BEARABLE_RUN = 10_000_000
# The verdict and its tests start from the shortest run only if 999 draws cost more than this.
_VERDICT_RUN = 20_000_000
_ONLY_DECIDING = ContextVar("only_deciding", default=0.0)


@contextlib.contextmanager
def only_deciding(alpha: float) -> Iterator[None]:
    """Within this, a run stops once a p-value is clearly on one side of alpha.

    That is two standard errors for a two-sided test, and nearly three for the verdict.
    """
    token = _ONLY_DECIDING.set(alpha)
    try:
        yield
    finally:
        _ONLY_DECIDING.reset(token)


@dataclass
class SequentialNull(Null):
    """This null draws longer runs only while a p-value is in doubt.

    `real` projects normal errors. `large`, if there is one, serves the tests that it can.
    """

    errors: ErrorModel
    tests: Sequence[Test]
    real: Simulation
    large: Simulation | None
    progress: bool | None
    stops_early: bool

    def __post_init__(self) -> None:
        self.method = self.method_of(VERDICT[0])

    def _simulation(self, test: Test) -> Simulation:
        return self.large if self.large is not None and self.large.serves(test) else self.real

    def method_of(self, test: Test) -> str:
        return SimulatedNull.method if self._simulation(test) is self.real else APPROXIMATE

    def complete(self) -> Null:
        for simulation in (self.real, self.large):
            if simulation is not None:
                tests = [test for test in self.tests if self._simulation(test) is simulation]
                simulation.null(self.errors, tests, simulation.most, self.progress)
        return replace(self, stops_early=False)

    def _work(self, test: Test) -> int:
        """Return the work of one projected draw: its number of values, times their cost."""
        return self.errors.projection.n_rows * max(test.cost, self.errors.cost)

    def _runs(self, test: Test) -> list[int]:
        """List the lengths of the runs to try in turn. The verdict's tests get the longest."""
        simulation = self._simulation(test)
        if not self.stops_early:
            return [simulation.most]
        if _ONLY_DECIDING.get():
            return [*(run for run in _SHORT_RUNS if run < simulation.most), simulation.most]
        if simulation is self.large:
            return [_SHORT_RUNS[-1], DEFAULT_DRAWS]
        values = self._work(test)
        last = simulation.most if test in CORE else default_draws(values, full_up_to=1000)
        if values * last <= _CHEAP_RUN:
            return [last]
        shortest = values * _SHORT_RUNS[-1] > (_VERDICT_RUN if test in CORE else _CHEAP_RUN)
        return sorted({*_SHORT_RUNS[0 if shortest else 1 :], last})

    def _null(self, tests: Sequence[Test], draws: int) -> SimulatedNull:
        """Return the null from a run of `draws`, for tests that share one simulation.

        The core tests cost little more together than alone, so one of them brings the others.
        """
        simulation = self._simulation(tests[0])
        if any(test in CORE for test in tests):
            tests = [*tests, *(test for test in CORE if self._simulation(test) is simulation)]
        return simulation.null(self.errors, tests, draws, self.progress)

    def _settle(
        self,
        tests: Sequence[Test],
        size: int,
        judge: Callable[[SimulatedNull, Test, Ints], Probability],
    ) -> list[Probability]:
        """Find each test's p-values, from longer and longer runs until none is in doubt.

        `judge(null, test, sets)` gives the p-values of some of the `size` data sets from one run.
        """
        results = {t: Probability(np.empty(size), np.empty(size, np.bool_)) for t in tests}
        waiting, runs = dict.fromkeys(tests, np.arange(size)), {t: self._runs(t) for t in tests}
        while waiting:
            draws = min(runs[test][0] for test in waiting)
            due = [test for test in waiting if runs[test][0] == draws]
            due = [test for test in due if self._simulation(test) is self._simulation(due[0])]
            null = self._null(due, draws)
            for test in due:
                sets = waiting.pop(test)
                found = judge(null, test, sets)
                del runs[test][0]
                if runs[test]:
                    doubtful = _is_in_doubt(found.value, draws)
                    is_large = self._simulation(test) is self.large
                    if is_large or self._work(test) * runs[test][-1] > _BEARABLE_RUN:
                        far = found.value < _SETTLED_BELOW**2
                        found.value[far], doubtful[far] = np.sqrt(found.value[far]), False
                    if doubtful.any():
                        waiting[test] = sets[doubtful]
                results[test].value[sets], results[test].extended[sets] = found
        return [results[test] for test in tests]

    def pvalues(self, tests: Sequence[Test], statistics: Mapping[str, Floats]) -> list[Probability]:
        size = len(statistics[tests[0].name]) if tests else 0

        def judge(null: SimulatedNull, test: Test, sets: Ints) -> Probability:
            return null.pvalue(test, statistics[test.name][sets])

        return self._settle(tests, size, judge)

    def pvalue(self, test: Test, values: Floats) -> Probability:
        return self.pvalues([test], {test.name: values})[0]

    def tail(self, test: Test, values: Floats, sign: int) -> Probability:
        return self._null([test], self._runs(test)[-1]).tail(test, values, sign)

    def above_median(self, test: Test, values: Floats) -> Mask:
        return self._null([test], self._runs(test)[0]).above_median(test, values)

    def verdict(self, statistics: Mapping[str, Floats]) -> Probability:
        def judge(null: SimulatedNull, _: Test, sets: Ints) -> Probability:
            return null.verdict({test.name: statistics[test.name][sets] for test in VERDICT})

        return self._settle(VERDICT[:1], len(statistics[VERDICT[0].name]), judge)[0]

    def varies(self, test: Test) -> bool:
        return self._null([test], self._runs(test)[0]).varies(test)

    def quantiles(self, test: Test, levels: Floats) -> Floats:
        return self._null([test], self._runs(test)[-1]).quantiles(test, levels)


def _is_in_doubt(pvalues: Floats, draws: int) -> Mask:
    def error(level: float) -> float:
        """Return the standard error of a two-sided p-value at this level."""
        return math.sqrt(level * (2 - level) / draws)

    if alpha := _ONLY_DECIDING.get():
        return np.asarray(np.abs(pvalues - alpha) < 2 * error(alpha))
    return np.asarray(pvalues <= _LARGEST_USUAL_LEVEL + 4 * error(_LARGEST_USUAL_LEVEL))
