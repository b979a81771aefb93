"""The `.normality` accessor of DataFrames and Series."""

from collections.abc import Hashable
from typing import Any, Unpack

import pandas as pd

from residnorm._analyses.columns import (
    adjusted,
    check_adjustment,
    tabulate,
    with_missing_keys_noted,
)
from residnorm._analyses.diagnose import anscombe_glynn, diagnose, report_on
from residnorm._analyses.max_w import MaxWResult, max_w
from residnorm._analyses.multisample import multisample
from residnorm._analyses.panels import plot_panels
from residnorm._analyses.sarkadi import sarkadi
from residnorm._checks.kurtosis import KurtosisResult
from residnorm._inputs.frames import is_label, one_column
from residnorm._inputs.groups import read_groups, series_keys
from residnorm._inputs.options import Options, checked_keywords, read_options
from residnorm._inputs.ordering import RowValues, with_ordering
from residnorm._inputs.regression import from_frame
from residnorm._inputs.table import from_table
from residnorm._report.report import Report


class FrameNormality:
    """`df.normality`. Every method takes the options of `residnorm.diagnose`.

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
    def test(
        self, columns: Any = None, *, by: Any = None, design: Any = None, **options: Unpack[Options]
    ) -> pd.DataFrame:
        """Every test on each column, within each group.

        Parameters
        ----------
        columns : label or list of labels, optional
            By default, every numeric column but the group keys.
        by : optional
            Group keys, as in `groupby`.
        design : Design or array_like, optional
            Each column is then a response on this one design.

        Returns
        -------
        DataFrame
            Indexed by (the keys, `column`, `test`), with the columns of `Report.table`.
            What cannot be tested gets NaN, and the reason in `note`.
        """
        settings = read_options(options)
        table = tabulate(self._frame, columns, by, design, settings, each_test=True)
        return with_missing_keys_noted(table, settings.nan_policy)

    @checked_keywords
    def summary(
        self,
        columns: Any = None,
        *,
        by: Any = None,
        design: Any = None,
        adjust: str | None = "holm",
        **options: Unpack[Options],
    ) -> pd.DataFrame:
        """One verdict for each column within each group, adjusted for their number.

        Parameters
        ----------
        columns, by, design
            As in `test`.
        adjust : str or None, default "holm"
            A method of `statsmodels.stats.multitest.multipletests`, such as "fdr_bh".

        Returns
        -------
        DataFrame
            Indexed by (the keys, `column`): n, n_missing, skewness, kurtosis, pvalue,
            pvalue_adjusted, reject, shape, note.
        """
        settings = read_options(options).for_verdict()
        check_adjustment(adjust)
        table = tabulate(self._frame, columns, by, design, settings, each_test=False)
        return adjusted(with_missing_keys_noted(table, settings.nan_policy), adjust, settings.alpha)

    @checked_keywords
    def diagnose(
        self,
        column_or_formula: Hashable,
        *,
        absorb: Any = None,
        weights: Any = None,
        time: RowValues = None,
        cluster: RowValues = None,
        **options: Unpack[Options],
    ) -> Report:
        """Diagnose a column, or the least-squares regression that a formula describes.

        Parameters
        ----------
        column_or_formula : label or str
        absorb : label, index level, array_like, or a list of them, optional
            Factors with a fixed effect for each level, fitted without dummies.
        weights : label or array_like, optional
            Inverse variances, as in WLS.
        time, cluster, **options
            As in `residnorm.diagnose`.

        Returns
        -------
        Report

        Examples
        --------
        >>> import residnorm, statsmodels.api as sm
        >>> firms = sm.datasets.grunfeld.load_pandas().data
        >>> firms.normality.diagnose("invest ~ value", absorb="firm", tests="core").design
        Design(n=220, df_resid=208)
        """
        settings = read_options(options)
        fit = from_frame(self._frame, column_or_formula, absorb, weights, settings.nan_policy)
        return report_on(with_ordering(fit, time, cluster), settings)

    @checked_keywords
    def twoway(
        self,
        value: Hashable | None = None,
        *,
        row: Any = None,
        column: Any = None,
        time: RowValues = None,
        cluster: RowValues = None,
        **options: Unpack[Options],
    ) -> Report:
        """Diagnose the additive fit of a two-way table. By default the frame is the table."""
        settings = read_options(options)
        fit = from_table(self._frame, value, row, column, settings.nan_policy)
        return report_on(with_ordering(fit, time, cluster), settings)

    def multisample(self, value: Hashable, *, by: Any, **options: Any) -> Report:
        """One verdict from many small groups; see `residnorm.multisample`."""
        for name in ("time", "cluster"):
            if is_label(self._frame, options.get(name)):
                options[name] = one_column(self._frame, options[name])
        return multisample(one_column(self._frame, value), self._codes(by), **options)

    def sarkadi(self, value: Hashable, *, by: Any, **options: Any) -> "pd.Series[float]":
        """Sarkadi's transformed values; see `residnorm.sarkadi`."""
        return sarkadi(one_column(self._frame, value), self._codes(by), **options)

    @checked_keywords
    def plot(
        self,
        columns: Any = None,
        *,
        by: Any = None,
        kind: str = "qq",
        ax: Any = None,
        **options: Unpack[Options],
    ) -> Any:
        """Draw a panel for each column within each group, and return the array of their axes.

        `kind` is as in `Report.plot`, and `ax` holds the axes to draw on. Needs the `plot` extra.
        """
        return plot_panels(self._frame, columns, by, kind, ax, read_options(options).for_verdict())

    def _codes(self, by: Any) -> Any:
        codes = read_groups(self._frame, by).codes
        return pd.arrays.IntegerArray(codes, codes < 0)


class SeriesNormality:
    """`series.normality`: the frame's methods for one column, and `max_w`."""

    def __init__(self, series: "pd.Series[Any]") -> None:
        self._series = series
        self._label = 0 if series.name is None else series.name

    @property
    def _as_frame(self) -> FrameNormality:
        frame = self._series.to_frame()
        frame.columns = pd.Index([self._label], tupleize_cols=False)
        return FrameNormality(frame)

    @checked_keywords
    def test(
        self, *, by: Any = None, design: Any = None, **options: Unpack[Options]
    ) -> pd.DataFrame:
        """Every test, within each group; see `DataFrame.normality.test`."""
        keys = series_keys(self._series, by)
        return self._as_frame.test([self._label], by=keys, design=design, **options)

    @checked_keywords
    def summary(
        self,
        *,
        by: Any = None,
        design: Any = None,
        adjust: str | None = "holm",
        **options: Unpack[Options],
    ) -> pd.DataFrame:
        """One verdict for each group; see `DataFrame.normality.summary`."""
        keys = series_keys(self._series, by)
        return self._as_frame.summary(
            [self._label], by=keys, design=design, adjust=adjust, **options
        )

    @checked_keywords
    def diagnose(
        self,
        *,
        design: Any = None,
        time: RowValues = None,
        cluster: RowValues = None,
        **options: Unpack[Options],
    ) -> Report:
        """See `residnorm.diagnose`."""
        return diagnose(self._series, design=design, time=time, cluster=cluster, **options)

    def anscombe_glynn(self, **options: Any) -> KurtosisResult:
        """See `residnorm.anscombe_glynn`."""
        return anscombe_glynn(self._series, **options)

    def multisample(self, *, by: Any, **options: Any) -> Report:
        """See `residnorm.multisample`."""
        return multisample(self._series, self._codes(by), **options)

    def sarkadi(self, *, by: Any, **options: Any) -> "pd.Series[float]":
        """See `residnorm.sarkadi`."""
        return sarkadi(self._series, self._codes(by), **options)

    def max_w(self, **options: Any) -> MaxWResult:
        """See `residnorm.max_w`."""
        return max_w(self._series, **options)

    @checked_keywords
    def plot(
        self, *, by: Any = None, kind: str = "qq", ax: Any = None, **options: Unpack[Options]
    ) -> Any:
        """The axes of one plot or, with `by`, an array of them; see `DataFrame.normality.plot`."""
        keys = series_keys(self._series, by)
        axes = self._as_frame.plot([self._label], by=keys, kind=kind, ax=ax, **options)
        return axes[0] if by is None else axes

    def _codes(self, by: Any) -> Any:
        return self._as_frame._codes(series_keys(self._series, by))


def register() -> None:
    pd.api.extensions.register_dataframe_accessor("normality")(FrameNormality)
    pd.api.extensions.register_series_accessor("normality")(SeriesNormality)
