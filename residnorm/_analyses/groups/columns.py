"""The tables of `.test` and `.summary` are put together here."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from residnorm._analyses.groups.cells import Cells
from residnorm._base.arrays import Floats, Ints, Texts
from residnorm._base.errors import counted
from residnorm._base.texts import blank, joined
from residnorm._inputs.frames import read_columns
from residnorm._inputs.groups import GroupKeys, read_groups
from residnorm._inputs.options import Settings
from residnorm._inputs.values import omit_missing
from residnorm._verdict.evidence import NO_DEPARTURE
from residnorm._verdict.groups.adjustment import adjusted_pvalues
from residnorm._verdict.verdict import LITTLE_POWER_BELOW_DF

_OUTPUT_NAMES = {
    *("column", "test", "statistic", "zscore", "pvalue", "pvalue_classical", "method", "n", "note"),
    *("n_missing", "skewness", "kurtosis", "pvalue_adjusted", "reject", "shape"),
}


def tabulate(
    frame: pd.DataFrame,
    columns: Any,
    by: Any,
    design: Any,
    settings: Settings,
    *,
    each_test: bool,
    resolutions: Floats | None = None,
) -> pd.DataFrame:
    """A row for each test in each cell, or one for each cell that `adjusted` will complete.

    attrs["n_missing_key"] counts the rows that belong to no group.
    """
    groups = read_groups(frame, by)
    chosen = read_columns(frame, columns, groups.columns)
    cells = Cells(chosen, groups, frame.index, design, settings, resolutions)
    piled = blank(len(cells.n_missing))
    piled[list(cells.piles)] = [pile.text for pile in cells.piles.values()]
    notes = joined(piled, cells.notes())
    evidence, inner = cells.evidence, [chosen.labels.rename("column")]
    if each_test:
        inner.append(pd.Index(settings.test_names, name="test"))
        content = evidence.table(cells.approximate, notes)
    else:
        shapes = evidence.shapes()
        shapes[list(cells.piles)] = piled[list(cells.piles)]
        content = {
            "n": evidence.n,
            "n_missing": cells.n_missing,
            "skewness": evidence.skewness,
            "kurtosis": evidence.kurtosis,
            "pvalue": evidence.verdict.value,
            "shape": shapes,
            "note": joined(evidence.not_testable(), notes),
            "if_passed": little_power(cells.df_resid, by is not None and design is None),
        }
    table = pd.DataFrame(content, index=_index(groups, inner), copy=False)
    table.attrs["n_missing_key"] = int(np.count_nonzero(groups.codes < 0))
    return table


def little_power(df_resid: Ints, can_pool: bool) -> Texts:
    """The note for data sets so small that passing says little."""
    notes = blank(len(df_resid))
    step = ": multisample tests the groups together" if can_pool else ""
    notes[df_resid < LITTLE_POWER_BELOW_DF] = "too small to detect much" + step
    return notes


def _index(groups: GroupKeys, inner: list["pd.Index[Any]"]) -> "pd.Index[Any]":
    if not groups.keys.shape[1] and len(inner) == 1:
        return inner[0]
    shape = [len(groups.keys), *map(len, inner)]
    group, *places = np.indices(shape).reshape(len(shape), -1)
    keys = [pd.factorize(key, sort=True) for _, key in groups.keys.items()]
    return pd.MultiIndex(
        levels=[*(level for _, level in keys), *inner],  # type: ignore[list-item]
        codes=[*(codes[group] for codes, _ in keys), *places],  # type: ignore[list-item]
        names=[*_level_names(groups.keys.columns), *(level.name for level in inner)],
    )


def _level_names(keys: Iterable[Hashable]) -> list[Hashable]:
    """Names that collide with nothing, so that reset_index() works."""
    names: list[Hashable] = []
    for key in keys:
        name = "group" if key is None else key
        while name in _OUTPUT_NAMES or name in names:
            name = f"{name}_group"
        names.append(name)
    return names


def with_missing_keys_noted(table: pd.DataFrame, nan_policy: str) -> pd.DataFrame:
    count = table.attrs["n_missing_key"]
    if omit_missing(count, "The group key", nan_policy):
        note = np.array(
            [f"left out of all groups: {counted(count, 'row')} with a missing key"], object
        )
        table["note"] = joined(table["note"].to_numpy(object), note)
    return table


def adjusted(table: pd.DataFrame, adjust: str | None, alpha: float) -> pd.DataFrame:
    """Complete a summary, with the adjustment across all its testable rows."""
    pvalues = adjusted_pvalues(table["pvalue"].to_numpy(), adjust, alpha)
    tested = ~np.isnan(pvalues)
    reject = pvalues <= alpha
    place = list(table.columns).index("shape")
    table.insert(place, "reject", pd.Series(pd.arrays.BooleanArray(reject, ~tested), table.index))
    table.insert(place, "pvalue_adjusted", pvalues)
    shapes = table["shape"].where(reject, NO_DEPARTURE)
    table["shape"] = shapes if tested.all() else shapes.where(tested, "")
    caveats = table.pop("if_passed").to_numpy(object)
    table["note"] = joined(table["note"].to_numpy(object), np.where(tested & ~reject, caveats, ""))
    return table
