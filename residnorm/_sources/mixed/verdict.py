"""The verdict on a mixed model combines those on its parts."""

from collections.abc import Sequence

import pandas as pd

from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.scores import least_of
from residnorm._verdict.verdict import Verdict


class PartsVerdict(Verdict):
    """This verdict is that of the worst part. Its table is of the whitened residuals."""

    def __init__(self, whole: Diagnosis, tested: Sequence[Verdict]) -> None:
        self._whole = whole
        self._worst = worst = min(tested, key=lambda verdict: verdict.pvalue)
        self.pvalue = least_of(worst.pvalue, len(tested))
        self.method = worst.method.removesuffix(", approximate") + ", approximate"

    @property
    def is_bound(self) -> bool:
        return self._worst.is_bound

    @property
    def bounded_tests(self) -> set[str]:
        return self._whole.battery.bounded_tests

    @property
    def shape(self) -> str:
        return self._worst.shape

    @property
    def table(self) -> pd.DataFrame:
        return self._whole.battery.table
