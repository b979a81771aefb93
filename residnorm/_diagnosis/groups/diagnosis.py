"""The diagnosis of many groups adds what their pooled verdict cannot show."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import lazy
from residnorm._base.errors import NotTestableError
from residnorm._base.streams import Purpose, stream
from residnorm._core.battery.batch import Batch
from residnorm._core.design.projection import LEAST_N
from residnorm._core.design.residuals import Residuals
from residnorm._core.nulls.tabulated import TabulatedNull
from residnorm._diagnosis.allowances import Allowances
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Finding, Pattern
from residnorm._diagnosis.groups.each import each_group
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.rows.named import Outliers, Rows, with_one_variance
from residnorm._diagnosis.shape import normality as shape
from residnorm._fit.fit import Fit
from residnorm._fit.regressors import Regressors
from residnorm._inputs.options import Settings
from residnorm._verdict.evidence import Evidence
from residnorm._verdict.fitted import Fitted
from residnorm._verdict.groups import sarkadi
from residnorm._verdict.groups.small_groups import SmallGroups, grouping_extremes, small_groups_of
from residnorm._verdict.piles import Pile, piles
from residnorm._verdict.verdict import BatteryVerdict, Verdict

# Scaled by its own spread, a group this small cannot hold a value 2.3 standard deviations out.
_TINY_GROUP = 6
# Sarkadi's choices are repeated this often, which gives their share to within 5 points; but
# large data get only as many as this many values allow, and no fewer than the least.
_CHOICES, _LEAST_CHOICES, _VALUES_FOR_CHOICES = 100, 20, 1_000_000
_CHOICES_FOR_EACH_UNROUNDING = 5
# On a coarse gauge the p-value is partly noise, and only one this small is laid to the shape.
_DECISIVE_PVALUE = 0.001


class GroupsDiagnosis(Diagnosis):
    """This diagnosis also holds the groups, as `data`, whose rows Sarkadi's fit does not keep."""

    def __init__(
        self,
        fit: Fit,
        residuals: Residuals,
        settings: Settings,
        data: SmallGroups,
        verdict: Verdict | None = None,
    ) -> None:
        super().__init__(fit, residuals, settings, verdict=verdict)
        self.data = data

    @lazy
    def piles(self) -> tuple[Pile, ...]:
        """Groups that lie wholly in a pile are left out of the tests, but belong to it."""
        values, codes = self.data.groups.sampled.values, self.data.groups.sampled.factor.codes

        def is_one_group(pile: Pile) -> bool:
            return np.array_equal(values == pile.value, codes == codes[values == pile.value][0])

        return tuple(pile for pile in piles(values) if not is_one_group(pile))

    @lazy
    def each(self) -> pd.DataFrame:
        """A row for each group."""
        return each_group(self.data, self.settings)

    @lazy
    def named(self) -> Rows:
        """Sarkadi's values are not the user's rows, so those are named by their labels alone."""
        groups = self.data.groups
        if groups.approach != "sarkadi":
            return super().named
        pooled = small_groups_of(groups.sampled, groups.equal_var, "pooled", self.settings)
        regressors = Regressors.absorbing(groups.sampled.factor.on(pooled.groups.tested))
        fit = Fit(kind=self.fit.kind, observations=pooled.observations, regressors=regressors)
        rows = Outliers(with_one_variance(fit, fit.observations), self.settings.alpha).named(
            Allowances()
        )
        return replace(Rows.none(), labels=rows.labels)

    def _pooled(self, equal_var: bool) -> BatteryVerdict:
        data = small_groups_of(self.data.groups.sampled, equal_var, "pooled", self.settings)
        fitted = Fitted(data.observations, data.observations.residuals())
        return BatteryVerdict(fitted.residuals, fitted.noise, fitted.errors, self.settings)

    @lazy
    def with_common_variance(self) -> Verdict | None:
        """The verdict that `equal_var` would give, where the groups are tiny."""
        groups = self.data.groups
        sizes = groups.grouping.sizes
        is_tiny = len(sizes) > 1 and np.median(sizes) <= _TINY_GROUP
        if groups.equal_var or not is_tiny or self.data.gauge.is_coarse or self.piles:
            return None
        return self._pooled(equal_var=True)

    @lazy
    def sarkadi_choices(self) -> tuple[int, int] | None:
        """How many of his random choices of values reject, and how many were tried."""
        data, settings = self.data, self.settings.for_verdict()
        groups = data.groups
        if groups.approach != "sarkadi":
            return None
        count = min(max(_VALUES_FOR_CHOICES // len(data.values), _LEAST_CHOICES), _CHOICES)
        seeds = stream(settings.seed, Purpose.SHUFFLE, 1).integers(2**62, size=count).tolist()
        evidence = Evidence(np.zeros(count, np.intp), settings)
        for place, seed in enumerate(seeds):
            if data.is_unrounded and place % _CHOICES_FOR_EACH_UNROUNDING == 0:
                again = replace(settings, seed=seed)
                data = small_groups_of(groups.sampled, groups.equal_var, "sarkadi", again)
            values = sarkadi.transformed_values(data, seed)[0]
            if len(values) >= LEAST_N and np.ptp(values) > 0:
                evidence.record(np.array([place]), Batch(values[None] / np.abs(values).max()))
        tried = np.flatnonzero(evidence.n)
        if not len(tried):
            return None
        evidence.judge(tried, TabulatedNull(evidence.n[tried]))
        return int(np.sum(evidence.verdict.value <= settings.alpha)), len(tried)

    @lazy
    def constant_groups(self) -> tuple["pd.Index[Any]", float]:
        """Those that are constant under a common variance, and the chance of any such group."""
        groups, gauge = self.data.groups, self.data.gauge
        grouping, x, factor = groups.grouping, groups.recorded.response, groups.sampled.factor
        assert factor.levels is not None
        low, high = grouping_extremes(x, grouping)
        if not groups.equal_var or gauge.is_coarse or (low < high).all():
            return factor.levels[:0], 1.0
        # No cell is wider than the least gap between values.
        unit = np.diff(np.unique(x)).min() if math.isnan(gauge.unit) else gauge.unit
        if gauge.widths is not None:
            unit *= gauge.widths[groups.tested][(low == high)[grouping.codes]].max()
        scale = float((high - low).max())
        variance = np.sum(grouping.remove(x / scale) ** 2) / (grouping.sizes - 1).sum()
        density = min(unit / scale / math.sqrt(2 * math.pi * variance), 1)
        # k normal values share a cell with about this chance. Only groups as large as the largest
        # constant one are as surprising.
        size = grouping.sizes[low == high].max()
        as_large = grouping.sizes[grouping.sizes >= size]
        chance = np.sum(density ** (as_large - 1.0) / np.sqrt(as_large))
        codes = np.unique(factor.codes[groups.tested])[low == high]
        return factor.levels[codes], min(float(chance), 1.0)

    @lazy
    def constant_finding(self) -> Finding | None:
        """Tests of spread are made to resist odd groups, and so can miss one with no spread."""
        searched = self.searched["variance"]
        pvalue = 2 * self.constant_groups[1]  # it is a second look at the same hypothesis
        if "variance" in self.fit.unchecked or pvalue > self.settings.alpha:
            return None
        return Finding(
            check="variance",
            pvalue=float(np.fmin(pvalue, 2 * searched.pvalue)),
            flagged=True,
            pattern=Pattern.BY_GROUP,
            term=self.data.groups.sampled.factor.name,
        )

    @lazy
    def findings(self) -> dict[str, Finding]:
        findings = super().findings
        constant = self.constant_finding
        return findings if constant is None else findings | {"variance": constant}

    def shape_under(self, model: Model) -> Finding:
        if self.constant_finding is None:
            finding = super().shape_under(model)
            # Sarkadi's values are not drawn to suit a coarse gauge, so it can cause any p.
            is_clear = finding.pvalue < _DECISIVE_PVALUE and self.data.groups.approach != "sarkadi"
            is_doubtful = self.data.gauge.is_coarse and not is_clear
            return replace(finding, flagged=False) if is_doubtful else finding
        # No spread can be fitted to a constant group, so the others are scaled without it.
        try:
            verdict = self._pooled(equal_var=False)
        except NotTestableError:
            return Finding(check="shape", reason="too few groups vary", allows_for=("variance",))
        finding = shape.finding_of(verdict, verdict.residuals, self.settings.alpha, model)
        return replace(finding, allows_for=("variance",))
