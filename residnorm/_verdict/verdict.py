"""The verdict is one p-value for normality, from several tests of one set of residuals."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats, lazy
from residnorm._base.texts import blank
from residnorm._core.battery.batch import Batch
from residnorm._core.battery.registry import TESTS
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.nulls.choice import null_for
from residnorm._core.nulls.null import Null
from residnorm._core.nulls.sequential import SequentialNull, only_deciding
from residnorm._inputs.options import Settings
from residnorm._verdict.evidence import Evidence, method_names
from residnorm._verdict.rounding import ties

#: Below this, the verdict finds Gumbel or Laplace errors less than half of the time.
LITTLE_POWER_BELOW_DF = 30


class Verdict(ABC):
    """A verdict has one p-value for the normality of the errors, and the tests behind it."""

    #: The words of the table's `method` column.
    method: str
    pvalue: float

    @property
    def is_bound(self) -> bool:
        """The p-value lies past the range of its null, and so is an upper bound."""
        return False

    @property
    def bounded_tests(self) -> set[str]:
        """These are the tests in `table` whose p-values are upper bounds."""
        return set()

    @property
    def obstacle(self) -> str:
        """This says why there is no p-value, and is empty if there is one."""
        return ""

    @property
    @abstractmethod
    def shape(self) -> str:
        """This describes the departure from normality, supposing that there is one."""

    @property
    @abstractmethod
    def table(self) -> pd.DataFrame: ...


class BatteryVerdict(Verdict):
    """This verdict combines the Shapiro–Wilk, X_APD and kurtosis tests into one p-value.

    The other tests that were asked for are computed when the table is first read.
    """

    def __init__(
        self,
        residuals: Floats,
        noise: float,
        errors: ErrorModel,
        settings: Settings,
        approximate: bool = False,
        tie_width: float | None = None,
    ) -> None:
        self.residuals, self._noise, self._errors = residuals, noise, errors
        self._tie_widths = np.array([tie_width or 0.0])
        if tie_width is None and errors.is_plain and len(residuals) <= ties.MOST_VALUES:
            self._tie_widths = ties.tie_widths(Batch(residuals[None], noise))
        self._settings, self._approximate = settings, approximate | (self._tie_widths > 0)
        self.evidence, self.null = self._judged(settings.for_verdict())
        verdict = self.evidence.verdict
        self.pvalue = float(verdict.value[0])
        self.method = str(
            method_names(self.evidence.method, verdict.extended, self._approximate)[0]
        )

    def _judged(self, settings: Settings) -> tuple[Evidence, Null]:
        evidence, only = Evidence(np.array([len(self.residuals)]), settings), np.array([0])
        null = null_for(self._errors, settings.tests, settings)
        batch = Batch(self.residuals[None], self._noise)
        evidence.record(only, ties.spread_out(batch, self._tie_widths))
        evidence.judge(only, null)
        ties.restate(evidence, [(only, batch)] if self._tie_widths.any() else [])
        return evidence, null

    @property
    def is_bound(self) -> bool:
        return bool(self.evidence.verdict.extended[0])

    @property
    def bounded_tests(self) -> set[str]:
        return {name for name, found in self._every_test.pvalues.items() if found.extended[0]}

    @property
    def obstacle(self) -> str:
        return str(self.evidence.reason[0])

    @lazy
    def shape(self) -> str:
        if not (isinstance(self.null, SequentialNull) and self.null.stops_early):
            return str(self.evidence.shapes()[0])
        # The words need no more draws than it takes to see which tests reject.
        with only_deciding(self._settings.alpha):
            return str(self._judged(self._settings.for_verdict())[0].shapes()[0])

    def fixes(self, test: str) -> bool:
        """Tell whether the design gives this statistic one value, whatever the data."""
        return not self.null.varies(TESTS[test])

    @lazy
    def _every_test(self) -> Evidence:
        return self._judged(self._settings)[0]

    @lazy
    def _table(self) -> pd.DataFrame:
        columns = self._every_test.table(self._approximate, blank(1))
        return pd.DataFrame(columns, index=pd.Index(self._settings.test_names, name="test"))

    @property
    def table(self) -> pd.DataFrame:
        return self._table.copy()


def pvalue_if_passing(
    residuals: Floats, noise: float, errors: ErrorModel, settings: Settings
) -> float | None:
    """Return the verdict's p-value if it passes, or None if it rejects, which takes few draws."""
    with only_deciding(settings.alpha):
        verdict = BatteryVerdict(residuals, noise, errors, settings)
    if verdict.pvalue > settings.alpha and isinstance(verdict.null, SequentialNull):
        verdict = BatteryVerdict(residuals, noise, errors, settings)
    return verdict.pvalue if verdict.pvalue > settings.alpha else None
