"""This is the `.normality` accessor of Series."""

from __future__ import annotations

from typing import Any, Literal, Unpack

import pandas as pd

from residnorm._accessors.frame import FrameNormality
from residnorm._accessors.keywords import (
    KurtosisOptions,
    MaxWOptions,
    MultisampleOptions,
    SarkadiOptions,
)
from residnorm._analyses.anscombe_glynn import anscombe_glynn
from residnorm._analyses.diagnose import diagnose
from residnorm._analyses.groups.multisample import multisample
from residnorm._analyses.groups.sarkadi import sarkadi
from residnorm._analyses.transformations.box_cox import BoxCoxResult, box_cox
from residnorm._analyses.transformations.max_w import MaxWResult, max_w
from residnorm._fit.design import DesignLike
from residnorm._fit.ordering import RowValues
from residnorm._inputs.accepted import By, Panels
from residnorm._inputs.groups import read_groups, series_keys
from residnorm._inputs.options import Options, checked_keywords
from residnorm._inputs.parameter_docs import shared_parameters
from residnorm._report.report import Report
from residnorm._verdict.kurtosis import KurtosisResult


class SeriesNormality:
    """`series.normality` has the frame's methods for one column, and the transformations."""

    def __init__(self, series: pd.Series[Any]) -> None:
        self._series = series
        self._label = 0 if series.name is None else series.name

    @property
    def _as_frame(self) -> FrameNormality:
        frame = self._series.to_frame()
        frame.columns = pd.Index([self._label], tupleize_cols=False)
        return FrameNormality(frame)

    @checked_keywords
    @shared_parameters
    def test(
        self, *, by: By = None, design: DesignLike | None = None, **options: Unpack[Options]
    ) -> pd.DataFrame:
        """Every test, within each group.

        Parameters
        ----------
        by, design[columns]
        tests, alpha[unused], method, n_resamples, rng, nan_policy, resolution, progress

        Returns
        -------
        DataFrame
            Indexed by (the keys, `column`, `test`), with the columns of `Report.table`.
            What cannot be tested gets NaN, and the reason in `note`.

        See Also
        --------
        summary : One verdict for each group.

        Examples
        --------
        >>> import residnorm, statsmodels.api as sm
        >>> invest = sm.datasets.grunfeld.load_pandas().data.set_index("firm")["invest"]
        >>> invest.normality.test(by="firm", tests="core").shape
        (44, 7)
        """
        keys = series_keys(self._series, by)
        return self._as_frame.test([self._label], by=keys, design=design, **options)

    @checked_keywords
    @shared_parameters
    def summary(
        self,
        *,
        by: By = None,
        design: DesignLike | None = None,
        adjust: str | None = "holm",
        **options: Unpack[Options],
    ) -> pd.DataFrame:
        """One verdict for each group, adjusted for their number.

        Parameters
        ----------
        by, design[columns], adjust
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
        >>> invest = sm.datasets.grunfeld.load_pandas().data.set_index("firm")["invest"]
        >>> invest.normality.summary()["shape"].item()
        'right-skewed, heavy-tailed'
        """
        keys = series_keys(self._series, by)
        return self._as_frame.summary(
            [self._label], by=keys, design=design, adjust=adjust, **options
        )

    @checked_keywords
    @shared_parameters
    def diagnose(
        self,
        *,
        design: DesignLike | None = None,
        time: RowValues = None,
        cluster: RowValues = None,
        **options: Unpack[Options],
    ) -> Report:
        """Diagnose the values as a sample, or as a response on `design`.

        Parameters
        ----------
        design, time, cluster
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
        >>> invest = sm.datasets.grunfeld.load_pandas().data.set_index("firm")["invest"]
        >>> invest.normality.diagnose().reject
        True
        """
        return diagnose(self._series, design=design, time=time, cluster=cluster, **options)

    @shared_parameters
    def anscombe_glynn(self, **options: Unpack[KurtosisOptions]) -> KurtosisResult:
        """Test the kurtosis b2, from its exact moments, with no simulation.

        Parameters
        ----------
        design, alternative, nan_policy, resolution, rng

        Returns
        -------
        KurtosisResult

        See Also
        --------
        residnorm.anscombe_glynn : Also takes fitted models.

        Examples
        --------
        >>> import residnorm, statsmodels.api as sm
        >>> invest = sm.datasets.grunfeld.load_pandas().data.set_index("firm")["invest"]
        >>> invest.normality.anscombe_glynn(alternative="greater").pvalue < 0.001
        True
        """
        return anscombe_glynn(self._series, **options)

    @shared_parameters
    def multisample(self, *, by: By, **options: Unpack[MultisampleOptions]) -> Report:
        """One verdict from many small groups, each with its own mean.

        Parameters
        ----------
        by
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
        >>> invest = sm.datasets.grunfeld.load_pandas().data.set_index("firm")["invest"]
        >>> invest.normality.multisample(by="firm", tests="core").reject
        True
        """
        return multisample(self._series, self._groups(by), **options)

    @shared_parameters
    def sarkadi(self, *, by: By, **options: Unpack[SarkadiOptions]) -> pd.Series[float]:
        """Transform normal groups of unknown means into independent normal values.

        Parameters
        ----------
        by, equal_var, shuffle, resolution[groups], rng, nan_policy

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
        >>> invest = sm.datasets.grunfeld.load_pandas().data.set_index("firm")["invest"]
        >>> len(invest.normality.sarkadi(by="firm"))
        198
        """
        return sarkadi(self._series, self._groups(by), **options)

    @checked_keywords
    @shared_parameters
    def box_cox(
        self,
        *,
        design: DesignLike | None = None,
        shift: float | None = None,
        nan_policy: Literal["omit", "raise"] = "omit",
    ) -> BoxCoxResult:
        """Find the power of the values that best fits their linear model with normal errors.

        Parameters
        ----------
        design[box_cox], shift, nan_policy

        Returns
        -------
        BoxCoxResult

        See Also
        --------
        residnorm.box_cox : Also takes fitted models.
        max_w : Chooses a transformation for the shape alone, and tests the result.

        Examples
        --------
        >>> import pandas as pd, residnorm
        >>> pd.Series([2**k for k in range(-9, 10)]).normality.box_cox().rounded
        0.0
        """
        return box_cox(self._series, design=design, shift=shift, nan_policy=nan_policy)

    @shared_parameters
    def max_w(self, **options: Unpack[MaxWOptions]) -> MaxWResult:
        """Find the transformation that makes the values, or residuals, most nearly normal by W.

        Parameters
        ----------
        design[max_w], family, n_resamples[max_w], rng, nan_policy, resolution[max_w], progress

        Returns
        -------
        MaxWResult

        See Also
        --------
        residnorm.max_w : Also takes fitted models.
        box_cox : Chooses a power by likelihood.

        Examples
        --------
        >>> import pandas as pd, residnorm
        >>> pd.Series([1, 2, 4, 9, 20]).normality.max_w(n_resamples=19).params["sign"]
        1.0
        """
        return max_w(self._series, **options)

    @checked_keywords
    @shared_parameters
    def plot(
        self,
        *,
        by: By = None,
        kind: str = "qq",
        ax: Panels | None = None,
        adjust: str | None = "holm",
        **options: Unpack[Options],
    ) -> Any:
        """Draw the values, or a panel for each group. Needs the `plot` extra.

        Parameters
        ----------
        by, kind, ax[panels]
        adjust, alpha, method, n_resamples, rng, nan_policy, resolution, progress, tests[fixed]

        Returns
        -------
        Axes, or with `by` an ndarray of them

        See Also
        --------
        summary : The panels' p-values as a table.

        Examples
        --------
        >>> import residnorm, statsmodels.api as sm
        >>> invest = sm.datasets.grunfeld.load_pandas().data.set_index("firm")["invest"]
        >>> invest.normality.plot(kind="histogram").get_title().split()[0]
        'invest'
        """
        keys = series_keys(self._series, by)
        axes = self._as_frame.plot(
            [self._label], by=keys, kind=kind, ax=ax, adjust=adjust, **options
        )
        return axes[0] if by is None else axes

    def _groups(self, by: Any) -> Any:
        if by is None:
            return None
        return read_groups(self._series.to_frame(), series_keys(self._series, by))


def register() -> None:
    pd.api.extensions.register_series_accessor("normality")(SeriesNormality)
