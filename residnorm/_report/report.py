"""The result of diagnosing one data set."""

from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats, Ints, lazy
from residnorm._base.errors import NotTestableError
from residnorm._base.texts import blank
from residnorm._battery.batch import Batch
from residnorm._inputs.design import Design
from residnorm._inputs.options import Settings, one_of
from residnorm._inputs.values import not_testable
from residnorm._nulls.band import Band, simultaneous_band
from residnorm._nulls.choice import null_for
from residnorm._nulls.null import Null
from residnorm._report import advice, outline, plots, views
from residnorm._report.evidence import NO_DEPARTURE, Evidence, method_names
from residnorm._report.fitted import Fitted
from residnorm._report.kurtosis import KurtosisResult, kurtosis_test

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NORMAL_95 = 1.959963984540054


class Report:
    """Whether errors are normal, what is wrong if not, and how much it matters.

    Returned by `diagnose` and its relatives; print it for a summary. The costlier members
    are computed when first used.
    """

    def __init__(self, fitted: Fitted, settings: Settings) -> None:
        self._fitted, self._settings = fitted, settings

    @lazy
    def _null(self) -> Null:
        return null_for(self._fitted.errors, self._settings.tests, self._settings)

    @lazy
    def _evidence(self) -> Evidence:
        fitted, only = self._fitted, np.array([0])
        evidence = Evidence(np.array([self.n]), self._settings)
        evidence.record(only, Batch(fitted.residuals[None], fitted.noise))
        evidence.judge(only, self._null)
        if evidence.reason[0]:
            raise not_testable(fitted.subject, evidence.reason[0])
        return evidence

    @property
    def pvalue(self) -> float:
        """The verdict: Shapiro–Wilk, X_APD and kurtosis, calibrated together for this design."""
        return float(self._evidence.verdict.value[0])

    @property
    def method(self) -> str:
        """Where `pvalue` comes from, in the words of the table's `method` column."""
        evidence, approximate = self._evidence, np.array([self._fitted.approximate])
        return str(method_names(evidence.method, evidence.verdict.extended, approximate)[0])

    @property
    def alpha(self) -> float:
        """The level of the verdict, the band and the outlier test."""
        return self._settings.alpha

    @property
    def reject(self) -> bool:
        """Whether `pvalue` is at most `alpha`."""
        return self.pvalue <= self.alpha

    @lazy
    def _table(self) -> pd.DataFrame:
        columns = self._evidence.table(np.array([self._fitted.approximate]), blank(1))
        return pd.DataFrame(columns, index=pd.Index(self._settings.test_names, name="test"))

    @property
    def table(self) -> pd.DataFrame:
        """A row for each test: statistic, zscore, pvalue, pvalue_classical, method, n, note."""
        return self._table.copy()

    @lazy
    def kurtosis(self) -> KurtosisResult:
        """Anscombe and Glynn's two-sided test, from this design's moments of b2."""
        return kurtosis_test(self._fitted.residuals, self._fitted.errors, "two-sided")

    @property
    def residuals(self) -> "pd.Series[float]":
        """What was tested, under the user's row labels."""
        fitted = self._fitted
        return pd.Series(fitted.residuals * fitted.scale, index=fitted.labels, name="residual")

    @property
    def n(self) -> int:
        """The number of residuals tested."""
        return self._fitted.projection.n

    @property
    def design(self) -> Design:
        """Pass it with another response, whitened if the fit was, to reuse the simulation."""
        return self._fitted.design

    @property
    def shape(self) -> str:
        """The departure in words, such as 'right-skewed, heavy-tailed'."""
        return str(self._evidence.shapes()[0]) if self.reject else NO_DEPARTURE

    @property
    def coverage(self) -> float:
        """The share of standardized residuals inside ±1.96, near 0.95 for normal errors."""
        return float(np.mean(np.abs(self._fitted.standardized) <= _NORMAL_95))

    @lazy
    def _outliers(self) -> tuple[Ints, Floats, Floats]:
        return self._fitted.outliers(self.alpha)

    @property
    def outliers(self) -> pd.DataFrame:
        """The rows whose externally studentized residual passes Bonferroni's bound, worst first."""
        fitted, (rows, studentized, pvalue) = self._fitted, self._outliers
        residual = fitted.residuals[rows] * fitted.scale
        columns = {"residual": residual, "studentized": studentized, "pvalue": pvalue}
        return pd.DataFrame(columns, index=fitted.labels[rows])

    @property
    def notes(self) -> list[str]:
        """What was left out or assumed, and advice on the result."""
        return [*self._fitted.notes, *self._advice]

    @lazy
    def _advice(self) -> list[str]:
        fitted = self._fitted
        if not self.reject:
            return advice.little_power(fitted)
        blamed = self._rows_to_blame()
        slight = [] if blamed else advice.slight(fitted, self._evidence, self.coverage)
        specific = blamed + advice.unequal_variance(fitted, self.shape) + slight
        return (specific or advice.remedy(self.shape)) + advice.dependence(fitted)

    def _rows_to_blame(self) -> list[str]:
        return advice.few_rows(self._fitted, self._outliers[0], self._null, self._settings)

    @lazy
    def _band(self) -> Band:
        return simultaneous_band(self._fitted.errors, self.alpha, self._settings)

    @lazy
    def _order(self) -> Ints:
        return np.argsort(self._fitted.residuals)

    def _scaled_residuals(self) -> Floats:
        residuals = self._fitted.residuals
        scaled: Floats = (residuals - residuals.mean()) / residuals.std()
        return scaled

    def qq(self) -> pd.DataFrame:
        """The Q-Q plot's data, in standard deviations, sorted and under the user's row labels.

        `expected` is the median of each order statistic under normal errors on this design.
        With probability 1 - alpha, all of `observed` then lies between `lower` and `upper`.
        """
        expected, lower, upper = self._band
        observed = self._scaled_residuals()[self._order]
        columns = {"expected": expected, "observed": observed, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=self._fitted.labels[self._order])

    def plot(
        self,
        kind: Literal["qq", "detrended", "histogram", "kurtosis"] = "qq",
        *,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw on `ax`, or on a new figure, and return the axes. Needs the `plot` extra.

        Parameters
        ----------
        kind : {"qq", "detrended", "histogram", "kurtosis"}
            The Q-Q plot with its band and labelled outliers; the same less the diagonal; a
            histogram with the normal curve; or b2 against its null distribution.
        """
        one_of(kind, "kind", plots.KINDS)
        if kind == "kurtosis" and np.isnan(self._evidence.pvalues["kurtosis"].value[0]):
            raise NotTestableError("This design fixes b2, so it has no null distribution to draw.")
        ax = plots.axes_or_new(ax)
        if kind == "histogram":
            plots.draw_histogram(ax, self._scaled_residuals())
        elif kind == "kurtosis":
            b2 = float(self._evidence.kurtosis[0])
            plots.draw_kurtosis(ax, b2, self._null, self.kurtosis)
        else:
            ranks = np.empty(self.n, np.intp)
            ranks[self._order] = np.arange(self.n)
            plots.draw_qq(ax, self.qq(), ranks[self._outliers[0]], self.alpha, kind == "detrended")
        return ax

    def _source(self) -> str:
        if self._null.method == "simulated":
            draws = self._settings.draws(self._fitted.projection.n_rows)
            return f"simulated for this design, with {draws:,} draws"
        plain = self._fitted.projection.is_plain
        return "from tables" + ("" if plain else ", as these residuals behave like a plain sample")

    def _outline(self) -> views.Outline:
        scaled = self._scaled_residuals()
        skewness = float(np.mean(scaled**2 * scaled))
        grids = [outline.tests_grid(self._table)]
        if len(outliers := self.outliers):
            grids.insert(0, outline.outliers_grid(outliers, self._fitted.kind))
        return views.Outline(
            outline.verdict_line(self.pvalue, self.method, self.alpha, self.shape),
            self.reject,
            outline.facts(self._fitted, self._source(), skewness, self.kurtosis, self.coverage),
            self.notes,
            grids,
        )

    def summary(self) -> str:
        """The verdict and then the evidence, as text."""
        return views.as_text(self._outline())

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return views.as_html(self._outline())


def finished(report: Report) -> Report:
    """Compute the verdict now, so that errors and waiting belong to the call that made it."""
    _ = report.pvalue
    return report
