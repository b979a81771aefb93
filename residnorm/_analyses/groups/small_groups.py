"""Values in many small groups, made ready to be tested together."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats, Ints, Mask
from residnorm._base.errors import counted
from residnorm._core.design.grouping import Grouping
from residnorm._core.design.residuals import FLAT
from residnorm._core.design.separate_variances import LEAST_GROUP
from residnorm._inputs.labels import crossed_codes
from residnorm._inputs.options import Settings
from residnorm._inputs.values import (
    has_labels,
    not_testable,
    omit_missing,
    read_sample,
    refuse_huge,
    refuse_infinite,
)
from residnorm._verdict.rounding.detect import units_for
from residnorm._verdict.rounding.small_groups import allow_for_rounding_in_groups


@dataclass(frozen=True)
class SmallGroups:
    """`deviations` are from each group's mean; with separate variances, in units of its range."""

    deviations: Floats
    grouping: Grouping
    labels: "pd.Index[Any]"
    what: str
    notes: tuple[str, ...]
    approximate: bool
    #: Where each of them was among the values given.
    positions: Ints
    n_given: int


def read_small_groups(values: Any, groups: Any, equal_var: bool, settings: Settings) -> SmallGroups:
    x, labels, what = read_sample(values, "The sample")
    codes = crossed_codes(groups, values if has_labels(values) else x, "groups", "values")
    missing = np.isnan(x) | (codes < 0)
    notes = omit_missing(missing.sum(), what, settings.nan_policy)
    x, labels, grouping = x[~missing], labels[~missing], Grouping(codes[~missing])
    refuse_infinite(x, what)
    refuse_huge(x, what)

    least = 2 if equal_var else LEAST_GROUP
    unit = float(units_for(x[None], settings.resolution)[0])
    undo = settings.resolution is not None and not np.isnan(unit)
    low, high = _extremes(x, grouping)
    small = grouping.sizes < least
    constant = ~small & (high / 2 - low / 2 <= FLAT * np.maximum(high, -low))
    if equal_var and undo and not (small | constant).all():
        # With one variance for all, rounded groups are constant by chance, and informative.
        constant[:] = False
    notes += left_out(small, grouping, f"with fewer than {least} values")
    notes += left_out(constant, grouping, "with constant values")
    usable = ~(small | constant)
    if not usable.any():
        raise not_testable(what, f"no group has at least {least} values that vary")
    kept = usable[grouping.codes]
    x, labels, grouping = x[kept], labels[kept], grouping.subset(kept)

    low, high = low[usable], high[usable]
    x, remarks = allow_for_rounding_in_groups(x, grouping, (low, high), unit, equal_var, settings)
    notes += remarks
    if undo:
        low, high = _extremes(x, grouping)
    deviations = x - grouping.to_rows(low)
    if not equal_var:
        deviations /= grouping.to_rows(high - low)
    return SmallGroups(
        grouping.remove(deviations),
        grouping,
        labels,
        what,
        notes,
        undo,
        np.flatnonzero(~missing)[kept],
        len(missing),
    )


def left_out(groups: Mask, grouping: Grouping, why: str) -> tuple[str, ...]:
    if not groups.any():
        return ()
    rows = counted(int(grouping.sizes[groups].sum()), "row")
    return (f"Left out {counted(int(groups.sum()), 'group')} {why} ({rows}).",)


def _extremes(x: Floats, grouping: Grouping) -> tuple[Floats, Floats]:
    by_group = pd.Series(x).groupby(grouping.codes)
    return by_group.min().to_numpy(), by_group.max().to_numpy()
