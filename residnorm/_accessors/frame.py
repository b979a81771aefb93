"""This is the `.normality` accessor of DataFrames."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Literal, Unpack

import pandas as pd
from numpy.typing import NDArray

from residnorm._accessors.keywords import MultisampleOptions, SarkadiOptions
from residnorm._analyses.diagnose import report_on
from residnorm._analyses.groups.columns import adjusted, tabulate, with_missing_keys_noted
from residnorm._analyses.groups.multisample import report_on_groups
from residnorm._analyses.groups.sarkadi import sarkadi
from residnorm._base.errors import InputError
from residnorm._checks.registry import CHECK_OPTIONS
from residnorm._fit.design import DesignLike
from residnorm._fit.ordering import RowValues
from residnorm._inputs.accepted import By, ColumnLabels, Factors, Key, Panels
from residnorm._inputs.frames import chosen_positions, is_label, one_column, read_columns
from residnorm._inputs.groups import read_groups
from residnorm._inputs.options import Options, also_taking, checked_keywords, read_options
from residnorm._inputs.parameter_docs import shared_parameters
from residnorm._report.report import Report
from residnorm._verdict.groups.adjustment import check_adjustment

_ORDERING: tuple[Literal["time", "cluster"], ...] = ("time", "cluster")


class FrameNormality:
    """`df.normality` tests columns, groups, and regressions on the frame.

    Examples
    --------
    >>> import residnorm, statsmodels.api as sm
    >>> data = sm.datasets.grunfeld.load_pandas().data
    >>> data.normality.summary(["invest", "year"])[["n", "reject", "shape"]]
              n  reject                       shape
    column
    invest  220    True  right-skewed, heavy-tailed
    year    220    True                light-tailed
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame

    @checked_keywords
    @shared_parameters
    def test(
        self,
        columns: ColumnLabels = None,
        *,
        by: By = None,
        design: DesignLike | None = None,
        **options: Unpack[Options],
    ) -> pd.DataFrame:
        """Every test on each column, within each group.

        Parameters
        ----------
        columns, by, design[columns]
        tests, alpha[unused], method, n_resamples, rng, nan_policy, resolution, progress

        Returns
        -------
        DataFrame
            Indexed by (the keys, `column`, `test`), with the columns of `Report.table`.
            What cannot be tested gets NaN, and the reason in `note`.

        See Also
        --------
        summary : One verdict for each column within each group.

        Examples
        --------
        >>> import residnorm, statsmodels.api as sm
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> data.normality.test(["invest", "value"], tests="core").shape
        (8, 7)
        """
        settings = read_options(options)
        table = tabulate(self._frame, columns, by, design, settings, each_test=True)
        return with_missing_keys_noted(table, settings.nan_policy)

    @checked_keywords
    @shared_parameters
    def summary(
        self,
        columns: ColumnLabels = None,
        *,
        by: By = None,
        design: DesignLike | None = None,
        adjust: str | None = "holm",
        **options: Unpack[Options],
    ) -> pd.DataFrame:
        """One verdict for each column within each group, adjusted for their number.

        Parameters
        ----------
        columns, by, design[columns], adjust
        alpha, method, n_resamples, rng, nan_policy, resolution, progress, tests[fixed]

        Returns
        -------
        DataFrame
            Indexed by (the keys, `column`): n, n_missing, skewness, kurtosis, pvalue,
            pvalue_adjusted, reject, shape, note.

        See Also
        --------
        test : Every test's statistic and p-value.
        multisample : One verdict for all groups together.

        Examples
        --------
        >>> import residnorm, statsmodels.api as sm
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> int(data.normality.summary("invest", by="firm").loc[("IBM", "invest"), "n"])
        20
        """
        settings = read_options(options).for_verdict()
        check_adjustment(adjust)
        table = tabulate(self._frame, columns, by, design, settings, each_test=False)
        return adjusted(with_missing_keys_noted(table, settings.nan_policy), adjust, settings.alpha)

    @also_taking(CHECK_OPTIONS)
    @shared_parameters
    def diagnose(
        self,
        column_or_formula: Hashable,
        *,
        absorb: Factors = None,
        weights: RowValues = None,
        time: RowValues = None,
        cluster: RowValues = None,
        **options: Unpack[Options],
    ) -> Report:
        """Diagnose a column, or the least-squares regression that a formula describes.

        Parameters
        ----------
        column_or_formula : label or str
            A column, or a formula such as "y ~ x + C(g)".
        absorb : label, index level, array_like, or a list of them, optional
            Factors with a fixed effect for each level, fitted without dummies.
        weights : label or array_like, optional
            Inverse variances, as in WLS.
        time, cluster
        tests, alpha, method, n_resamples, rng, nan_policy, resolution, progress

        Returns
        -------
        Report

        See Also
        --------
        residnorm.diagnose : Also takes fitted models and forecasts.

        Examples
        --------
        >>> import residnorm, statsmodels.api as sm
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> data.normality.diagnose("invest ~ value", absorb="firm", tests="core").design
        Design(n=220, df_resid=208)
        """
        from residnorm._adapters.formulas.regression import from_frame

        settings = read_options(options)
        fit = from_frame(self._frame, column_or_formula, absorb, weights, settings.nan_policy)
        return report_on(fit, settings, {"time": time, "cluster": cluster, **options})

    @also_taking(CHECK_OPTIONS)
    @shared_parameters
    def twoway(
        self,
        value: Hashable | None = None,
        *,
        row: Key = None,
        column: Key = None,
        time: RowValues = None,
        cluster: RowValues = None,
        **options: Unpack[Options],
    ) -> Report:
        """Diagnose the additive fit of a two-way table. By default the frame is the table.

        Parameters
        ----------
        value : label, optional
            For a table in long form, the column of its values. Give `row` and `column` with it.
        row, column : label or array_like, optional
            The row and the column of the table that each value belongs to.
        time, cluster
        tests, alpha, method, n_resamples, rng, nan_policy, resolution, progress

        Returns
        -------
        Report

        See Also
        --------
        diagnose : Any regression, with `absorb` for its factors.

        Examples
        --------
        >>> import residnorm, statsmodels.api as sm
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> data.normality.twoway("invest", row="firm", column="year", tests="core").design
        Design(n=220, df_resid=190)
        """
        from residnorm._adapters.table import from_table

        settings = read_options(options)
        fit = from_table(self._frame, value, row, column, settings.nan_policy)
        return report_on(fit, settings, {"time": time, "cluster": cluster, **options})

    @shared_parameters
    def multisample(
        self, value: ColumnLabels = None, *, by: By = None, **options: Unpack[MultisampleOptions]
    ) -> Report:
        """One verdict from many small groups, each with its own mean.

        Parameters
        ----------
        value[groups], by
        equal_var, approach, resolution[groups], time, cluster
        tests, alpha, method, n_resamples, rng, nan_policy, progress

        Returns
        -------
        Report

        See Also
        --------
        residnorm.multisample : The same, for arrays.
        summary : A verdict for each group.

        Examples
        --------
        >>> import residnorm, statsmodels.api as sm
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> data.normality.multisample("invest", by="firm", tests="core").reject
        True
        >>> wide = data.pivot(index="year", columns="firm", values="invest")
        >>> len(wide.normality.multisample().groups)
        11
        """
        for name in _ORDERING:
            if is_label(self._frame, key := options.get(name)):
                options[name] = one_column(self._frame, key)
        return report_on_groups(*self._grouped(value, by), **options)

    @shared_parameters
    def sarkadi(
        self, value: ColumnLabels = None, *, by: By = None, **options: Unpack[SarkadiOptions]
    ) -> pd.Series[float]:
        """Transform normal groups of unknown means into independent normal values.

        Parameters
        ----------
        value[groups], by, equal_var, shuffle, resolution[groups], rng, nan_policy

        Returns
        -------
        Series
            Under the labels of the rows that remain. ``attrs["notes"]`` counts what was left out.

        See Also
        --------
        residnorm.sarkadi : Which values are given up.
        multisample : Tests the groups, and by default gives up no values.

        Examples
        --------
        >>> import residnorm, statsmodels.api as sm
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> len(data.normality.sarkadi("invest", by="firm"))
        198
        """
        return sarkadi(*self._grouped(value, by), **options)

    @checked_keywords
    @shared_parameters
    def plot(
        self,
        columns: ColumnLabels = None,
        *,
        by: By = None,
        kind: str = "qq",
        ax: Panels | None = None,
        adjust: str | None = "holm",
        **options: Unpack[Options],
    ) -> NDArray[Any]:
        """Draw a panel for each column within each group. Needs the `plot` extra.

        Parameters
        ----------
        columns, by, kind, ax[panels]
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
        >>> len(data.normality.plot(["invest", "value"], kind="histogram"))
        2
        """
        from residnorm._analyses.groups.panels import plot_panels

        settings = read_options(options).for_verdict()
        return plot_panels(self._frame, columns, by, kind, ax, settings, adjust)

    def _grouped(self, value: Any, by: Any) -> tuple[Any, Any]:
        """Return the values and their groups. Without `by`, each column is a group."""
        frame = self._frame
        if by is not None and value is None:
            raise InputError("Name the column of values too: multisample(value, by=...).")
        if by is not None:
            return one_column(frame, value), read_groups(frame, by)
        if value is not None:
            frame = frame.iloc[:, chosen_positions(frame, value, ())]
            read_columns(frame, frame.columns)  # a column that was named is never skipped
        return frame, None


def register() -> None:
    pd.api.extensions.register_dataframe_accessor("normality")(FrameNormality)
