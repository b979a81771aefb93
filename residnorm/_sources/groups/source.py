"""The diagnosis of many groups adds what their pooled verdict cannot show."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import lazy
from residnorm._base.errors import NotTestableError, counted
from residnorm._base.streams import Purpose, stream
from residnorm._checks.check import Check
from residnorm._checks.shape import normality as shape
from residnorm._checks.variance.spread import Pattern
from residnorm._core.battery.batch import Batch
from residnorm._core.design.projection import LEAST_N
from residnorm._core.design.residuals import Residuals
from residnorm._core.nulls.tabulated import TabulatedNull
from residnorm._diagnosis.allowances import Allowances
from residnorm._diagnosis.finding import Finding
from residnorm._diagnosis.formatting import pvalue_phrase
from residnorm._diagnosis.rows.named import Outliers, Rows, with_one_variance
from residnorm._diagnosis.scores import DECISIVE_PVALUE
from residnorm._fit.fit import Fit
from residnorm._fit.regressors import Regressors
from residnorm._inputs.options import Settings
from residnorm._sources.groups.each import each_group
from residnorm._sources.groups.notes import departing, groups_text
from residnorm._sources.source import Source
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


class ManyGroups(Source):
    """This source also holds the groups, as `data`, whose rows Sarkadi's fit does not keep."""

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
        """The piles among all the values, with those of groups that the tests leave out."""
        values, codes = self.data.groups.sampled.values, self.data.groups.sampled.factor.codes

        def is_one_group(pile: Pile) -> bool:
            return np.array_equal(values == pile.value, codes == codes[values == pile.value][0])

        return tuple(pile for pile in piles(values) if not is_one_group(pile))

    @lazy
    def each_group(self) -> pd.DataFrame:
        return each_group(self.data, self.settings)

    @lazy
    def named(self) -> Rows:
        """The named outliers. Sarkadi's values are not the user's rows, so they get only labels."""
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
        """The groups that are constant under a common variance, and the chance of any such."""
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
        """A finding on constant groups, which the tests of spread resist and so can miss."""
        searched = self.searched["variance"]
        pvalue = 2 * self.constant_groups[1]  # it is a second look at the same hypothesis
        if self.fit.why_unchecked("variance") or pvalue > self.settings.alpha:
            return None
        return Finding(
            check="variance",
            pvalue=float(np.fmin(pvalue, 2 * searched.pvalue)),
            flagged=True,
            pattern=Pattern.BY_GROUP,
            term=self.data.groups.sampled.factor.name,
        )

    def _judge(self, check: Check) -> Finding | None:
        if check.name != "shape":
            return self.constant_finding if check.name == "variance" else super()._judge(check)
        if self.constant_finding is None:
            finding = shape.finding_under(self, shape.judged_model(self))
            # On a coarse gauge the p-value is partly noise.
            is_doubtful = self.data.gauge.is_coarse and not finding.pvalue < DECISIVE_PVALUE
            return replace(finding, flagged=False) if is_doubtful else finding
        # No spread can be fitted to a constant group, so the others are scaled without it.
        try:
            verdict = self._pooled(equal_var=False)
        except NotTestableError:
            return Finding(check="shape", reason="too few groups vary", allows_for=("variance",))
        return shape.finding_of(verdict, verdict.residuals, self.settings.alpha, ("variance",))

    def headline(self, usual: str) -> str:
        """A coarse gauge matters more than a verdict that then says little."""
        gauge, verdict = self.data.gauge, self.verdict
        if not gauge.is_coarse:
            return usual
        if len(np.unique(self.data.groups.recorded.response)) == 2:
            return "Only two distinct values occur, which is too few to show any shape."
        if not self.causes and verdict.pvalue <= self.settings.alpha:
            pvalue = pvalue_phrase(verdict.pvalue, verdict.is_bound)
            usual = f"The verdict ({pvalue}) may be due to that."
        unit = f" of {gauge.unit:.6g}" if gauge.widths is None else ""
        return (
            f"The values are too coarse to tell most shapes apart: their step{unit} is more than "
            f"the groups' standard deviation. {usual}"
        )

    def notes(self) -> list[str]:
        return [*super().notes(), *self._on_constants(), *self._on_tails(), *self._on_choices()]

    def closing_notes(self) -> list[str]:
        return departing(self.each_group, self.data.groups.sampled.factor.name, self.settings.alpha)

    def _on_constants(self) -> list[str]:
        if self.constant_finding is None:
            return []
        named = groups_text(self.data.groups.sampled.factor.name, self.constant_groups[0])
        return [f"The values are constant in {named}, which a common variance cannot explain."]

    def _on_tails(self) -> list[str]:
        if self.with_common_variance is None:
            return []
        common = self.with_common_variance
        if common.obstacle:
            return []
        size = round(float(np.median(self.data.groups.grouping.sizes)))
        pvalue = pvalue_phrase(common.pvalue, common.is_bound)
        if common.pvalue <= self.settings.alpha:
            shown = f"rejects normality ({pvalue}: {common.shape}), as unequal variances also would"
        else:
            shown = f"does not reject ({pvalue})"
        return [
            f"Groups of {size} with their own variances hide heavy tails. equal_var=True {shown}."
        ]

    def _on_choices(self) -> list[str]:
        if (choices := self.sarkadi_choices) is None:
            return []
        rejecting, tried = choices
        return [
            f"Sarkadi's test gives up values of each group at random: {rejecting / tried:.0%} of "
            f"{counted(tried, 'such choice')} reject normality. approach='pooled' gives up none."
        ]
