"""Values in many small groups are screened here, and any rounding is undone."""

from dataclasses import dataclass, replace

import numpy as np

from residnorm._base.arrays import Floats, Mask, lazy
from residnorm._base.errors import counted
from residnorm._core.design.grouping import Grouping
from residnorm._core.design.residuals import FLAT
from residnorm._core.design.separate_variances import LEAST_GROUP
from residnorm._fit.groups import Groups, Sampled
from residnorm._fit.observations import Observations
from residnorm._inputs.options import Settings
from residnorm._inputs.values import not_testable
from residnorm._verdict.rounding.small_groups import Gauge, allow_for_rounding_in_groups, gauge_of

# Beside the largest value, a smaller range than this would underflow when it is squared.
_NEGLIGIBLE_RANGE = 1e-150


@dataclass(frozen=True)
class SmallGroups:
    """These are the groups that can be tested, and their `values` once rounding is undone."""

    groups: Groups
    values: Floats
    gauge: Gauge
    notes: tuple[str, ...]
    is_unrounded: bool

    @lazy
    def observations(self) -> Observations:
        recorded = self.groups.recorded
        variances = "a common variance" if self.groups.equal_var else "separate variances"
        count = counted(self.groups.grouping.rank, "group")
        name = self.groups.sampled.factor.name
        by = "" if name == "group" else f", by {name}"
        return replace(
            recorded,
            response=self.values,
            rounded_response=recorded.response if self.is_unrounded else None,
            subject=f"{recorded.subject} in {count} with {variances}{by}",
            notes=self.notes,
            approximate=self.is_unrounded,
        )


def small_groups_of(
    sampled: Sampled, equal_var: bool, approach: str, settings: Settings
) -> SmallGroups:
    """Leave out the groups that are too small or constant, and undo the rounding of the rest."""
    x, grouping = sampled.values, sampled.factor.grouping
    least = 2 if equal_var else LEAST_GROUP
    low, high = grouping_extremes(x, grouping)
    small = grouping.sizes < least
    constant = ~small & (high / 2 - low / 2 <= FLAT * np.maximum(high, -low))
    if not equal_var:
        constant |= ~small & (high - low < _NEGLIGIBLE_RANGE * np.abs(x).max(initial=0))
    varies = ~(small | constant)
    if not varies.any():
        raise not_testable(sampled.subject, f"no group has at least {least} values that vary")

    gauge = gauge_of(x, grouping, varies, equal_var, settings.resolution)
    is_unrounded = settings.resolution is not None and not np.isnan(gauge.unit)
    # A constant group is evidence about a common variance, and on a coarse gauge it is usual.
    # Left as it is, though, Sarkadi's transformation would turn it into a run of zeros.
    if gauge.is_coarse or (equal_var and (is_unrounded or approach != "sarkadi")):
        constant[:] = False
    notes = sampled.notes + left_out(small, grouping, f"with fewer than {least} values")
    notes += left_out(constant, grouping, "with constant values")
    usable = ~(small | constant)
    tested = usable[grouping.codes]
    groups = Groups(
        sampled=sampled, tested=tested, equal_var=equal_var, approach=approach, notes=notes
    )
    values, remarks = allow_for_rounding_in_groups(
        x[tested],
        groups.grouping,
        (low[usable], high[usable]),
        gauge.on(tested),
        equal_var,
        settings,
    )
    return SmallGroups(groups, values, gauge, notes + remarks, is_unrounded)


def left_out(groups: Mask, grouping: Grouping, why: str) -> tuple[str, ...]:
    """Return the note that counts these groups and their rows, or no note if there are none."""
    if not groups.any():
        return ()
    rows = counted(int(grouping.sizes[groups].sum()), "row")
    return (f"Left out {counted(int(groups.sum()), 'group')} {why} ({rows}).",)


def grouping_extremes(x: Floats, grouping: Grouping) -> tuple[Floats, Floats]:
    """Return each group's least and greatest value."""
    if not len(x):
        return x, x
    ordered = x[grouping.rows_in_order()]
    return np.minimum.reduceat(ordered, grouping.starts), np.maximum.reduceat(
        ordered, grouping.starts
    )
