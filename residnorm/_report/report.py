"""A report is the result of diagnosing one data set."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, overload

import pandas as pd
from numpy.typing import NDArray

from residnorm._advice.estimates.estimates import estimates_of
from residnorm._advice.impact.impact import Impact
from residnorm._advice.influence import influence_table, outlier_table
from residnorm._base.arrays import lazy
from residnorm._base.blas import methods_on_one_blas_thread
from residnorm._base.errors import InputError
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.group_table import no_groups
from residnorm._fit.design import Design
from residnorm._fit.ordering import RowValues
from residnorm._inputs.accepted import Panels
from residnorm._inputs.options import confidence_level, one_of
from residnorm._report import estimate_words, views, wording
from residnorm._report.impact_table import impact_table
from residnorm._report.notes import notes_on
from residnorm._verdict.evidence import NO_DEPARTURE
from residnorm._verdict.kurtosis import KurtosisResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from residnorm._advice.remedies.trials import Remedies
    from residnorm._report.plots import PlotKind


@methods_on_one_blas_thread
class Report:
    """Whether something is wrong with a fit, what, whether it matters, and what to do.

    Returned by `diagnose` and its relatives; print it for a summary. All but the verdict is
    computed when first used.
    """

    def __init__(self, diagnosis: Diagnosis) -> None:
        self._diagnosis, self._fitted = diagnosis, diagnosis.fitted

    @property
    def pvalue(self) -> float:
        """The verdict: Shapiro–Wilk, X_APD and kurtosis, calibrated together for this design."""
        return self._diagnosis.verdict.pvalue

    @property
    def method(self) -> str:
        """Where `pvalue` comes from, in the words of the table's `method` column."""
        return self._diagnosis.verdict.method

    @property
    def alpha(self) -> float:
        """The level of the verdict, the checks, the band and the outlier test."""
        return self._diagnosis.settings.alpha

    @property
    def reject(self) -> bool:
        """Whether `pvalue` is at most `alpha`."""
        return self.pvalue <= self.alpha

    @property
    def checks(self) -> pd.DataFrame:
        """A row for each of `mean`, `variance`, `dependence` and `shape`.

        A fit that claims a scale adds `dispersion`, and a model of counts `zeros`.
        Each is judged allowing for the other flagged ones, which `allows_for` lists. `pvalue`
        is adjusted for the terms tried; `flagged` applies Holm's method across the first three,
        and is NA for a check that does not apply. `term` says where the departure is, `effect`
        how large, and `finding` gives it in words, or why it could not be checked.
        """
        findings = self._diagnosis.findings
        table = pd.DataFrame(
            [
                {
                    "pvalue": f.pvalue,
                    "flagged": f.flagged if f.tested else pd.NA,
                    "term": f.term,
                    "effect": f.effect,
                    "allows_for": f.allows_for,
                    "finding": wording.finding_text(self._diagnosis, name),
                }
                for name, f in findings.items()
            ],
            index=pd.Index(list(findings), name="check"),
        )
        return table.astype({"flagged": "boolean"})

    @property
    def causes(self) -> tuple[str, ...]:
        """The flagged checks, most important first; empty for a clean report."""
        return self._diagnosis.causes

    @lazy
    def _parts(self) -> dict[str, Report]:
        return {name: Report(part) for name, part in self._diagnosis.parts.items()}

    @property
    def parts(self) -> dict[str, Report]:
        """For a mixed model, a report on its "errors" and one on each random effect; else empty.

        The effects have the names of the fit's `cov_re` and variance components. `pvalue`
        combines the parts. One that cannot be tested has a NaN `pvalue`, and says why.
        """
        return dict(self._parts)

    @property
    def groups(self) -> pd.DataFrame:
        """For a multisample report, a row for each group under your labels; else empty.

        `n`, `mean`, `std`, `skewness` and `shapiro_wilk` are of the values as recorded. `pvalue`
        is that of W, allowing for any rounding, and `pvalue_adjusted` applies Holm's method.
        A group that is too small or constant has NaN for what it cannot show.
        """
        table = self._diagnosis.each_group
        return no_groups() if table is None else table.copy()

    def estimates(self, level: float = 0.95) -> pd.DataFrame:
        """Each estimate as the fit prints it, and what the faults that were found do to it.

        Parameters
        ----------
        level : float, default 0.95
            The coverage of the intervals. Significance is judged at 1 - level.

        Returns
        -------
        DataFrame
            Indexed by `term`. `estimate`, `lower`, `upper` and `pvalue` are as the fit prints
            them. `robust_lower`, `robust_upper`, `robust_pvalue` and `robust_df` are for the same
            estimate, with no need of equal variance, a right mean, or independence within the
            known clusters and times. `with_terms` is a least-squares estimate once the mean's
            missing terms are added, and `without_rows` the estimate without the rows that the
            report names, or NaN if it names none. `vif` is the variance inflation factor.
            `changed` holds any of "significance", "width", "estimate" and "rows", or is None if
            there is nothing to compare. `finding` gives the figures in words. ``attrs["notes"]``
            names the method, and says why anything is NaN. The robust interval for a sample's
            mean allows for skewness.

        See Also
        --------
        impact : How often the printed intervals cover.
        sentence : One result in words.

        References
        ----------
        Bell and McCaffrey (2002); Pustejovsky and Tipton (2018); Lazarus, Lewis, Stock and
        Watson (2018); Hall (1992); Fox and Monette (1992).

        Examples
        --------
        >>> import residnorm, statsmodels.api as sm
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> report = residnorm.diagnose("invest ~ value + capital", data, cluster="firm")
        >>> report.estimates().changed["capital"]
        ('significance', 'width')
        """
        return estimate_words.table(estimates_of(self._diagnosis), confidence_level(level))

    @lazy
    def _impact(self) -> Impact:
        return Impact(self._diagnosis)

    def impact(self, level: float = 0.95) -> pd.DataFrame:
        """How often the intervals that this fit prints really cover, given what the checks found.

        The figures are estimates, and suppose that all that was not checked is right.

        Parameters
        ----------
        level : float, default 0.95
            The coverage that the intervals claim.

        Returns
        -------
        DataFrame
            Indexed by (`interval`, `term`). `below`, `above` and `coverage` are the shares of
            cases in which the truth falls below, above and inside the interval. "confidence"
            has a row for each coefficient. "prediction" has "all" and, if the variance is
            flagged, "least spread" and "most spread", each a fifth of the rows. What cannot be
            known is NaN, and ``attrs["notes"]`` says why. Under a wrong mean, the truth is
            the best fit of the model's form to the population that the rows came from.

        See Also
        --------
        checks : The findings that these estimates rest on.

        Examples
        --------
        >>> import residnorm, statsmodels.api as sm
        >>> data = sm.datasets.grunfeld.load_pandas().data
        >>> impact = residnorm.diagnose(data["invest"]).impact()
        >>> impact.loc["prediction", "all"].round(2).to_dict()
        {'below': 0.0, 'above': 0.06, 'coverage': 0.94}
        """
        return impact_table(self._impact, confidence_level(level))

    @property
    def table(self) -> pd.DataFrame:
        """A row for each test: statistic, zscore, pvalue, pvalue_classical, method, n, note."""
        return self._diagnosis.verdict.table

    @property
    def kurtosis(self) -> KurtosisResult:
        """Anscombe and Glynn's two-sided test, from this design's moments of b2."""
        return self._fitted.kurtosis

    @property
    def residuals(self) -> pd.Series[float]:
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
        return self._diagnosis.design

    @property
    def shape(self) -> str:
        """The departure in words, such as 'right-skewed, heavy-tailed'."""
        return self._diagnosis.verdict.shape if self.reject else NO_DEPARTURE

    @property
    def coverage(self) -> float:
        """The share of standardized residuals inside ±1.96, near 0.95 for normal errors.

        They are standardized by their own estimated spread, or for forecasts by a claimed `scale`.
        """
        if self._diagnosis.fit.claimed_scale is not None:
            return self._diagnosis.share_inside
        return self._fitted.coverage

    @property
    def outliers(self) -> pd.DataFrame:
        """The rows whose externally studentized residual passes Bonferroni's bound, worst first.

        After them come those that other rows hide, each judged by the fit without all that the
        search found. The printed report names only those that nothing plainer explains.
        """
        return outlier_table(self._diagnosis)

    def influence(self) -> pd.DataFrame:
        """How much each row moves the fit, and which rows are apart from the rest.

        Returns
        -------
        DataFrame
            Under the user's row labels: `leverage`, the externally `studentized` residual,
            `cooks_distance`, the `term` whose coefficient the row moves most, and that move in
            standard errors, `dfbetas`. For a generalized model they are one-step approximations,
            from Pearson residuals. `apart` marks the rows that the report names, if a slope or a
            sample's mean lies outside its interval without them. What cannot be known is NaN or
            False, and ``attrs["notes"]`` says why.

        See Also
        --------
        outliers : The rows with large residuals.
        plot : Its "influence" draws these.

        Examples
        --------
        >>> import residnorm, statsmodels.api as sm
        >>> data = sm.datasets.engel.load_pandas().data
        >>> fit = sm.OLS.from_formula("foodexp ~ income", data).fit()
        >>> rows = residnorm.diagnose(fit).influence()
        >>> rows.nlargest(1, "cooks_distance")[["leverage", "term", "dfbetas"]].round(2)
             leverage    term  dfbetas
        137      0.25  income    -4.87
        """
        return influence_table(self._diagnosis)

    @property
    def notes(self) -> list[str]:
        """What was left out or assumed, and what the checks noticed on the way."""
        return notes_on(self._diagnosis)

    def qq(self) -> pd.DataFrame:
        """The Q-Q plot's data, in standard deviations, sorted and under the user's row labels.

        `expected` is the median of each order statistic under normal errors on this design.
        With probability 1 - alpha, all of `observed` then lies between `lower` and `upper`.
        """
        expected, lower, upper = self._diagnosis.band
        observed = self._fitted.z_scores()[self._fitted.order]
        columns = {"expected": expected, "observed": observed, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=self._fitted.labels[self._fitted.order])

    @overload
    def plot(self, kind: Literal["overview"], *, ax: Panels | None = None) -> NDArray[Any]: ...

    @overload
    def plot(
        self, kind: PlotKind = "qq", *, against: RowValues = None, ax: Axes | None = None
    ) -> Axes: ...

    def plot(self, kind: str = "qq", *, against: RowValues = None, ax: Panels | None = None) -> Any:
        """Draw on `ax`, or on a new figure, and return the axes. Needs the `plot` extra.

        Every band is simultaneous: if nothing is wrong, the whole curve stays inside it with
        probability 1 - alpha.

        Parameters
        ----------
        kind : str, default "qq"
            "overview" draws a fit's residuals against its fitted values, their spread, the Q-Q
            plot and the rows' influence; and a panel for each flagged check that those do not
            show. It returns the axes that it drew. "fitted", "spread" and "order" show what the
            mean, variance and dependence checks judged, allowing for the other flagged faults: the
            residuals, their sizes, and their course in time or by cluster. "qq", "detrended",
            "histogram" and "kurtosis" show the residuals as they are, against normal errors.
        against : label or array_like, optional
            For "fitted", "spread" and "order": a regressor, a product such as "a:b", any other
            column or index level, or a value for each row.
        ax : matplotlib.axes.Axes, optional
            For "overview", an array of them. It may hold more than are needed; with too few for the
            added panels, those are left out.

        See Also
        --------
        checks : The findings, with their p-values.
        qq : The Q-Q plot's data.

        Examples
        --------
        >>> import residnorm, statsmodels.api as sm
        >>> data = sm.datasets.engel.load_pandas().data
        >>> report = residnorm.diagnose(sm.OLS.from_formula("foodexp ~ income", data).fit())
        >>> len(report.plot("overview"))
        6
        >>> report.plot("spread", against="income").get_xlabel()
        'income'
        """
        from residnorm._report import plots

        one_of(kind, "kind", (*plots.KINDS, "overview"))
        if against is not None and kind not in plots.SHOWN_CHECKS:
            raise InputError(f"against= goes with 'fitted', 'spread' or 'order'; got {kind!r}.")
        if kind == "overview":
            return plots.draw_overview(self._diagnosis, ax)
        return plots.draw(self._diagnosis, kind, against, ax)

    @lazy
    def _remedies(self) -> Remedies:
        from residnorm._advice.remedies.trials import Remedies

        return Remedies(self._diagnosis)

    @property
    def next_step(self) -> str | None:
        """The remedy that the report names, and that `refit()` makes; or None.

        Up to three changes are tried, and this is the first that removes a cause and adds none.
        A new scale need remove none, if Box and Cox's interval rules out the present one. Nothing
        is tried where a refit would be slow.
        """
        trial = self._remedies.next_step.trial
        return None if trial is None else trial.remedy.name

    def remedies(self) -> pd.DataFrame:
        """Changes that suit the causes and the data, each refitted and checked again.

        `next_step` comes first. Then come those that leave the fewest causes; among them, those
        that need only a new formula, with the fewest parameters. P-values after such a choice are
        optimistic.

        Returns
        -------
        DataFrame
            Indexed by `remedy`, and empty for a clean report. `how` is a Python expression for
            the new fit, or for its report where you made no fit. With a formula it is your own
            call, changed: it calls your fitted model `fit` and your frame `df`, and uses `np`,
            `sm`, `smf` and `residnorm`. Where there is no formula, or the change needs values
            that are not in its frame, it is ``report.refit("…")``.
            `formula` is the new formula, or None. `causes_after` holds the causes
            that the refit has and its standard errors do not handle, or None if it was not
            checked. `note` says what to bear in mind, or why the trial failed.

        See Also
        --------
        refit : Makes a row's change.
        impact : What the causes cost, if they are left.

        Examples
        --------
        >>> import residnorm, statsmodels.api as sm, statsmodels.formula.api as smf
        >>> engel = sm.datasets.engel.load_pandas().data
        >>> report = residnorm.diagnose(smf.ols("foodexp ~ income", engel).fit())
        >>> report.remedies().columns.tolist()
        ['how', 'formula', 'causes_after', 'note']
        """
        return self._remedies.table.copy()

    def refit(self, remedy: str | None = None) -> Any:
        """Make the change in one row of `remedies`, and return the new fit.

        Parameters
        ----------
        remedy : str, optional
            A label in the index of `remedies()`. By default, `next_step`.

        Returns
        -------
        fitted model or Report
            The new fit, or its report where you made no fit. `diagnose` accepts either; give
            it the same `time`, `cluster` and `resolution` as before.

        Raises
        ------
        InputError
            If there is no such remedy or no next step, if the refit fails, or if the report was
            saved and so has no fit to change.

        See Also
        --------
        remedies : The changes, compared.

        Examples
        --------
        >>> import residnorm, statsmodels.api as sm, statsmodels.formula.api as smf
        >>> engel = sm.datasets.engel.load_pandas().data
        >>> report = residnorm.diagnose(smf.ols("foodexp ~ income", engel).fit())
        >>> report.next_step
        'the square of income'
        >>> residnorm.diagnose(report.refit()).causes
        ('variance',)
        """
        return self._remedies.refit(remedy)

    def sentence(self, term: str | None = None) -> str:
        """For a paper: what was tested, by which tests, their statistics, and the finding.

        Parameters
        ----------
        term : str, optional
            One of the terms of `estimates`. Then the sentence gives that estimate, with its
            robust 95% interval and the method's name.

        See Also
        --------
        summary : The whole report.

        Examples
        --------
        >>> import numpy as np, residnorm
        >>> sample = np.random.default_rng(0).normal(size=50)
        >>> "no evidence against normality" in residnorm.diagnose(sample).sentence()
        True
        """
        if term is not None:
            return estimate_words.sentence(estimates_of(self._diagnosis), term)
        from residnorm._report.sentence import sentence_on

        return sentence_on(self._diagnosis)

    def summary(self) -> str:
        """The cause, the checks and what follows from them, as text."""
        return views.as_text(self._outline(with_tests=False))

    def _outline(self, *, with_tests: bool) -> views.Outline:
        from residnorm._report.outline import outline_of

        return outline_of(self._diagnosis, self._remedies, self.notes, with_tests=with_tests)

    def __getstate__(self) -> dict[str, Any]:
        # A saved report has no fit to change, so its refits are made first.
        estimates_of(self._diagnosis).rest  # noqa: B018
        return {**vars(self), "_remedies": self._remedies}

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return views.as_html(self._outline(with_tests=True))
