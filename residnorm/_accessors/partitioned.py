"""`.normality.test` and `.summary` also work on a Dask DataFrame.

The rows are shuffled so that each group lies in one partition, which the pandas code then
tests. Only the result tables, and a little evidence about rounding, come back to the client.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from residnorm._analyses.groups.columns import adjusted, tabulate, with_missing_keys_noted
from residnorm._base.arrays import Floats
from residnorm._base.errors import InputError
from residnorm._inputs.accepted import ColumnLabels
from residnorm._inputs.frames import chosen_positions, is_label, read_columns
from residnorm._inputs.groups import read_groups
from residnorm._inputs.options import Options, Settings, checked_keywords, read_options
from residnorm._inputs.parameter_docs import shared_parameters
from residnorm._verdict.groups.adjustment import check_adjustment
from residnorm._verdict.rounding.detect import find_units, grid_evidence


class PartitionedNormality:
    """The methods of `ddf.normality` compute at once, and return pandas DataFrames."""

    def __init__(self, frame: Any) -> None:
        self._frame = frame

    @checked_keywords
    @shared_parameters
    def test(
        self, columns: ColumnLabels = None, *, by: ColumnLabels = None, **options: Unpack[Options]
    ) -> pd.DataFrame:
        """Every test on each column, within each group.

        Parameters
        ----------
        columns[dask], by[dask]
        tests, alpha[unused], method, n_resamples, rng, nan_policy, resolution, progress

        Returns
        -------
        pandas.DataFrame
            Indexed by (the keys, `column`, `test`), with the columns of `Report.table`.
            What cannot be tested gets NaN, and the reason in `note`.

        See Also
        --------
        summary : One verdict for each column within each group.

        Examples
        --------
        >>> import dask.dataframe as dd, residnorm, statsmodels.api as sm
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> parts = dd.from_pandas(data, npartitions=2)
        >>> parts.normality.test("invest", by="firm", tests="core").shape
        (44, 7)
        """
        return self._tabulate(columns, by, read_options(options), each_test=True)

    @checked_keywords
    @shared_parameters
    def summary(
        self,
        columns: ColumnLabels = None,
        *,
        by: ColumnLabels = None,
        adjust: str | None = "holm",
        **options: Unpack[Options],
    ) -> pd.DataFrame:
        """One verdict for each column within each group, adjusted across all partitions.

        Parameters
        ----------
        columns[dask], by[dask]
        adjust, alpha, method, n_resamples, rng, nan_policy, resolution, progress, tests[fixed]

        Returns
        -------
        pandas.DataFrame
            Indexed by (the keys, `column`): n, n_missing, skewness, kurtosis, pvalue,
            pvalue_adjusted, reject, shape, note.

        See Also
        --------
        test : Every test's statistic and p-value.

        Examples
        --------
        >>> import dask.dataframe as dd, residnorm, statsmodels.api as sm
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> parts = dd.from_pandas(data, npartitions=2)
        >>> parts.normality.summary("invest", by="firm").shape
        (11, 9)
        """
        settings = read_options(options).for_verdict()
        check_adjustment(adjust)
        return adjusted(
            self._tabulate(columns, by, settings, each_test=False), adjust, settings.alpha
        )

    def _tabulate(self, columns: Any, by: Any, settings: Settings, each_test: bool) -> pd.DataFrame:
        import dask

        frame, keys = self._frame, by if isinstance(by, list) else [by]
        empty = pd.DataFrame(columns=frame.columns).astype(frame.dtypes.to_dict())
        if frame.index.name is not None and not is_label(empty, frame.index.name):
            empty = empty.rename_axis(frame.index.name)
        if not all(isinstance(key, str | int) for key in keys):
            raise InputError(f"On a Dask DataFrame, by must name one or more columns; got {by!r}.")
        read_groups(empty, keys)
        names = _numeric_names(empty, columns, keys)
        if not all(is_label(empty, key) for key in keys):
            frame = frame.reset_index()
        frame = frame[list(dict.fromkeys([*keys, *names]))]

        units: Floats
        if isinstance(settings.resolution, float):
            units = np.full(len(names), settings.resolution)
        else:
            lowest = dask.compute(
                *(dask.delayed(_lowest)(p, names, keys) for p in frame.to_delayed())
            )
            units = find_units(np.hstack(lowest))
        task = dask.delayed(tabulate)
        quiet = dask.delayed(replace(settings, progress=False), traverse=False)
        parts = dask.compute(
            *(
                task(p, names, keys, None, quiet, each_test=each_test, resolutions=units)
                for p in frame.shuffle(keys).to_delayed()
            )
        )
        table = _in_key_order([part for part in parts if len(part)] or list(parts[:1]), len(keys))
        table.attrs["n_missing_key"] = sum(part.attrs["n_missing_key"] for part in parts)
        return with_missing_keys_noted(table, settings.nan_policy)


def _numeric_names(empty: pd.DataFrame, columns: Any, keys: list[Any]) -> list[Any]:
    if columns is None:
        candidates = empty.iloc[:, chosen_positions(empty, None, keys)]
        # Whether text holds numbers could differ between partitions, so it is read only by name.
        empty = candidates.loc[:, [not _may_be_text(dtype) for dtype in candidates.dtypes]]
    return read_columns(empty, columns).labels.tolist()


def _may_be_text(dtype: Any) -> bool:
    return dtype.kind in "OUS" and not pd.api.types.is_numeric_dtype(dtype)


def _lowest(part: pd.DataFrame, names: list[Any], keys: list[Any]) -> Floats:
    return grid_evidence(read_columns(part.dropna(subset=keys), names).values)


def _in_key_order(parts: list[pd.DataFrame], n_keys: int) -> pd.DataFrame:
    table = pd.concat(parts)
    keys = table.index.to_frame(index=False).iloc[:, :n_keys]
    return table.iloc[keys.sort_values(list(keys.columns), kind="stable").index].copy()
