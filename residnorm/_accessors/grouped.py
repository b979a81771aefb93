"""This is the `.normality` accessor of a groupby."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Unpack

import pandas as pd
from numpy.typing import NDArray
from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy

from residnorm._accessors.frame import FrameNormality
from residnorm._accessors.keywords import MultisampleOptions, SarkadiOptions
from residnorm._base.errors import InputError
from residnorm._fit.design import Design, DesignLike, row_labels
from residnorm._inputs.accepted import ColumnLabels, Panels
from residnorm._inputs.groupby import read_groupby
from residnorm._inputs.labels import labels_of
from residnorm._inputs.options import Options, checked_keywords
from residnorm._inputs.parameter_docs import shared_parameters
from residnorm._report.report import Report


class GroupedNormality:
    """`df.groupby(keys).normality` is `df.normality` with `by=keys`, also on selected columns.

    The groups are the groupby's own, so `level`, `dropna` and `sort` apply. Empty groups are
    omitted, and the keys go in the index whatever `as_index` is.

    Examples
    --------
    >>> import residnorm, statsmodels.api as sm
    >>> data = sm.datasets.grunfeld.load_pandas().data
    >>> data.groupby("firm")["invest"].normality.summary().shape
    (11, 9)
    """

    def __init__(self, groupby: DataFrameGroupBy[Any, Any] | SeriesGroupBy[Any, Any]) -> None:
        self._groupby = groupby

    @checked_keywords
    @shared_parameters
    def test(
        self,
        columns: ColumnLabels = None,
        *,
        design: DesignLike | None = None,
        **options: Unpack[Options],
    ) -> pd.DataFrame:
        """Every test on each column, within each group.

        Parameters
        ----------
        columns[groupby], design[columns]
        tests, alpha[unused], method, n_resamples, rng, nan_policy, resolution, progress

        Returns
        -------
        DataFrame
            Indexed by (the keys, `column`, `test`), with the columns of `Report.table`.

        See Also
        --------
        summary : One verdict for each group.

        Examples
        --------
        >>> import residnorm, statsmodels.api as sm
        >>> firms = sm.datasets.grunfeld.load_pandas().data.groupby("firm")
        >>> firms.normality.test("invest", tests="core").index.names
        FrozenList(['firm', 'column', 'test'])
        """
        _refuse_design_by_position(self._groupby, design)
        frame, columns, groups = read_groupby(self._groupby, columns)
        return FrameNormality(frame).test(columns, by=groups, design=design, **options)

    @checked_keywords
    @shared_parameters
    def summary(
        self,
        columns: ColumnLabels = None,
        *,
        design: DesignLike | None = None,
        adjust: str | None = "holm",
        **options: Unpack[Options],
    ) -> pd.DataFrame:
        """One verdict for each column within each group, adjusted for their number.

        Parameters
        ----------
        columns[groupby], design[columns], adjust
        alpha, method, n_resamples, rng, nan_policy, resolution, progress, tests[fixed]

        Returns
        -------
        DataFrame
            As from `DataFrame.normality.summary`.

        See Also
        --------
        multisample : One verdict for all groups together.

        Examples
        --------
        >>> import residnorm, statsmodels.api as sm
        >>> firms = sm.datasets.grunfeld.load_pandas().data.groupby("firm")
        >>> int(firms.normality.summary("invest").loc[("IBM", "invest"), "n"])
        20
        """
        _refuse_design_by_position(self._groupby, design)
        frame, columns, groups = read_groupby(self._groupby, columns)
        return FrameNormality(frame).summary(
            columns, by=groups, design=design, adjust=adjust, **options
        )

    @shared_parameters
    def multisample(self, value: Hashable = None, **options: Unpack[MultisampleOptions]) -> Report:
        """One verdict from many small groups.

        Parameters
        ----------
        value[groupby], equal_var, approach, resolution[groups], time, cluster
        tests, alpha, method, n_resamples, rng, nan_policy, progress

        Returns
        -------
        Report

        See Also
        --------
        summary : A verdict for each group.

        Examples
        --------
        >>> import residnorm, statsmodels.api as sm
        >>> firms = sm.datasets.grunfeld.load_pandas().data.groupby("firm")
        >>> firms["invest"].normality.multisample(tests="core").reject
        True
        """
        frame, columns, groups = read_groupby(self._groupby, None if value is None else [value])
        return FrameNormality(frame).multisample(_only(columns), by=groups, **options)

    @shared_parameters
    def sarkadi(
        self, value: Hashable = None, **options: Unpack[SarkadiOptions]
    ) -> pd.Series[float]:
        """Transform normal groups of unknown means into independent normal values.

        Parameters
        ----------
        value[groupby], equal_var, shuffle, resolution[groups], rng, nan_policy

        Returns
        -------
        Series
            Under the labels of the rows that remain.

        See Also
        --------
        multisample : Tests the groups, and gives up no values.

        Examples
        --------
        >>> import residnorm, statsmodels.api as sm
        >>> firms = sm.datasets.grunfeld.load_pandas().data.groupby("firm")
        >>> len(firms["invest"].normality.sarkadi())
        198
        """
        frame, columns, groups = read_groupby(self._groupby, None if value is None else [value])
        return FrameNormality(frame).sarkadi(_only(columns), by=groups, **options)

    @checked_keywords
    @shared_parameters
    def plot(
        self,
        columns: ColumnLabels = None,
        *,
        kind: str = "qq",
        ax: Panels | None = None,
        adjust: str | None = "holm",
        **options: Unpack[Options],
    ) -> NDArray[Any]:
        """Draw a panel for each column within each group. Needs the `plot` extra.

        Parameters
        ----------
        columns[groupby], kind, ax[panels]
        adjust, alpha, method, n_resamples, rng, nan_policy, resolution, progress, tests[fixed]

        Returns
        -------
        ndarray of Axes

        See Also
        --------
        summary : The panels' p-values as a table.

        Examples
        --------
        >>> import residnorm, statsmodels.api as sm
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> len(data.groupby(data.year > 1944)["invest"].normality.plot())
        2
        """
        frame, columns, groups = read_groupby(self._groupby, columns)
        return FrameNormality(frame).plot(
            columns, by=groups, kind=kind, ax=ax, adjust=adjust, **options
        )


def _only(columns: list[Hashable] | None) -> Hashable:
    if columns is None or len(columns) != 1:
        raise InputError("Name the one column to test, or select it: df.groupby(keys)[column].")
    return columns[0]


def register() -> None:
    # pandas has no way to register an accessor on a groupby.
    for owner in (DataFrameGroupBy, SeriesGroupBy):
        owner.normality = property(GroupedNormality)  # type: ignore[union-attr]


def _refuse_design_by_position(groupby: Any, design: Any) -> None:
    """Refuse a design without labels if a Grouper has sorted the rows and lost their order."""
    key = groupby.keys
    if design is None or not isinstance(key, pd.Grouper) or key.freq or not key.sort:
        return
    if (row_labels(design) if isinstance(design, Design) else labels_of(design)) is None:
        raise InputError(
            "pd.Grouper(sort=True) has reordered the rows, so a design cannot be matched to them "
            "by position. Leave out sort=True, or pass the design as a DataFrame."
        )
