"""A pandas groupby is read here, as the rows that it holds and the groups that it formed."""

from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.errors import InputError
from residnorm._inputs.groups import GroupKeys


def read_groupby(groupby: Any, columns: Any) -> tuple[pd.DataFrame, Any, GroupKeys]:
    """The frame, `columns` or else any selected ones, and the groups in the groupby's order."""
    if vars(groupby).get("axis"):
        raise InputError("This groupby groups columns. Group the rows: frame.T.groupby(keys).")
    data, grouper = groupby.obj, groupby._grouper
    numbers = groupby.ngroup()
    # Aggregating the numbers pairs each with its key, whatever `sort` and `observed` are.
    keys = numbers.groupby(grouper, observed=True, dropna=groupby.dropna).max()
    keys = keys.dropna().sort_values()
    codes = pd.Index(keys).get_indexer(numbers)
    levels = range(keys.index.nlevels)
    table = pd.DataFrame({level: keys.index.get_level_values(level).array for level in levels})
    table.columns = pd.Index(list(keys.index.names), dtype=object, tupleize_cols=False)

    if (taken := getattr(grouper, "indexer", None)) is not None:
        # Grouping by a frequency sorted the rows, and a design may match them by position.
        back = np.argsort(taken)
        data, codes = data.iloc[back], codes[back]
    groups = GroupKeys(codes, table, tuple(groupby.exclusions))
    if isinstance(data, pd.Series):
        label = 0 if data.name is None else data.name
        data = data.to_frame().set_axis(pd.Index([label], tupleize_cols=False), axis=1)
    elif groupby._selection is not None:
        data = data[list(dict.fromkeys(groupby._selection))]
    else:
        return data, columns, groups
    return data, list(data.columns) if columns is None else columns, groups
