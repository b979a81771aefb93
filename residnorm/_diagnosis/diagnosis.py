"""A diagnosis is all that is known of one fit, as the plain records that the layers above read.

The advice and the report know only this class. `_sources` has its forms, which run the checks.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats, Ints, lazy
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.residuals import Residuals
from residnorm._core.nulls.band import Band, simultaneous_band
from residnorm._diagnosis.allowances import Spread
from residnorm._diagnosis.coefficients import CoefficientWeights
from residnorm._diagnosis.explanation import Explanation
from residnorm._diagnosis.finding import Finding, Words
from residnorm._diagnosis.missing_term import MissingTerm
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.panels.ordered import Ordered
from residnorm._diagnosis.panels.records import Comparison, Panel
from residnorm._diagnosis.remedy import Remedy
from residnorm._diagnosis.rows.named import Outliers, Rows, deciding_rows, with_one_variance
from residnorm._diagnosis.scores import DECISIVE_PVALUE
from residnorm._fit import ordering
from residnorm._fit.design.parts import with_regressors
from residnorm._fit.design.public import Design
from residnorm._fit.fit import Fit
from residnorm._fit.mixed_parts import ERRORS
from residnorm._fit.refitter import NoRefitError, Refitter
from residnorm._fit.regressors import Factor
from residnorm._inputs.options import Settings
from residnorm._inputs.values import not_testable
from residnorm._verdict.fitted import NORMAL_95, Fitted, standardized, studentized
from residnorm._verdict.piles import Pile, piles
from residnorm._verdict.rounding.entry import Rounding
from residnorm._verdict.untested import NoVerdict, Untested
from residnorm._verdict.verdict import BatteryVerdict, Verdict


@dataclass(frozen=True, eq=False)
class RowResiduals:
    """These are each row's studentized residuals, with NaN for a row of leverage one."""

    internal: Floats
    #: With the sign of the row's pull on the linear predictor, and with that of its error.
    external: Floats
    signed: Floats
    name: str = "Studentized"
    notes: tuple[str, ...] = ()


class Diagnosis(ABC):
    """A diagnosis holds what the checks find in one fit. Each part is computed on first use.

    `verdict` replaces the battery's, for a design that has a test of its own.
    """

    #: Those of a mixed model, by name.
    parts: Mapping[str, Diagnosis] = MappingProxyType({})

    def __init__(
        self,
        fit: Fit,
        residuals: Residuals,
        settings: Settings,
        rounding: Rounding | None = None,
        verdict: Verdict | None = None,
    ) -> None:
        self._given, self._residuals, self.settings = fit, residuals, settings
        self.fitted, self.rounding = Fitted(fit.observations, residuals), rounding
        if reason := fit.why_unchecked("shape"):
            self.fitted = Untested(fit.observations, residuals, reason)
            verdict = NoVerdict(reason, len(self.fitted.residuals), settings)
        self._own_verdict = verdict

    @property
    def verdict(self) -> Verdict:
        return self._own_verdict or self.battery

    @lazy
    def battery(self) -> BatteryVerdict:
        """The battery on the residuals as they are."""
        fitted = self.fitted
        if reason := self._given.why_unchecked("shape"):
            raise not_testable(f"The shape of the residuals of {fitted.subject}", reason)
        tie_width = None if self.rounding is None else self.rounding.tie_width
        return BatteryVerdict(
            fitted.residuals,
            fitted.noise,
            fitted.errors,
            self.settings,
            fitted.approximate,
            tie_width,
        )

    @lazy
    def band(self) -> Band:
        if not self._given.has_distribution:
            raise not_testable("The Q-Q plot", self._given.why_unchecked("shape"))
        return simultaneous_band(self.fitted.errors, self.settings.alpha, self.settings)

    def qq(self) -> Ordered:
        """The Q-Q plot's data for the residuals as they are, which the verdict tests."""
        fitted, alpha = self.fitted, self.settings.alpha
        return Ordered.of(
            fitted.residuals,
            fitted.labels,
            fitted.outliers(alpha)[0],
            band=self.band,
            allows_for=(),
            kind="Standardized quantile" if self.fit.kind.has_family else "Standardized",
            assumed=self.fit.assumed or "normal errors",
            passes=self.verdict.pvalue > alpha,
        )

    @property
    def share_inside(self) -> float:
        """The share of the errors that lie inside the normal 95% limits of a claimed scale."""
        return float(np.mean(np.abs(self.fit.observations.whitened()) <= NORMAL_95))

    @lazy
    def design(self) -> Design:
        """The design with its regressors, so that another response on it can be checked too."""
        return with_regressors(self.fitted.design, self._given.regressors)

    @lazy
    def _discovered(self) -> tuple[Fit, str]:
        return ordering.discover(self._given)

    @property
    def fit(self) -> Fit:
        """The fit, with the times and clusters that it implies."""
        return self._discovered[0]

    @lazy
    def refitters(self) -> tuple[Refitter | NoRefitError, ...]:
        """The ways to make the user's fit again, best first; and why there are no more."""
        found: list[Refitter | NoRefitError] = []
        try:
            found.extend(self.fit.origin.refitters(self.fit, self.settings))
        except NoRefitError as error:
            found.append(error)
        return tuple(found)

    @property
    def given_clusters(self) -> Factor | None:
        """The clusters of `cluster=`, as opposed to any that the fit implies."""
        return self._given.clusters

    @lazy
    def plain(self) -> Model:
        """The fit as the user made it."""
        return Model(self.fit, self._residuals)

    @lazy
    def coefficients(self) -> CoefficientWeights:
        return CoefficientWeights(self.plain)

    @property
    def causes(self) -> tuple[str, ...]:
        """The flagged checks. A clearly wrong mean comes first, and the shape last."""
        flagged = [finding for finding in self.findings.values() if finding.flagged]
        flagged.sort(
            key=lambda f: (
                f.check != "mean" or f.pvalue > DECISIVE_PVALUE,
                f.check == "shape",
                f.pvalue,
            )
        )
        return tuple(finding.check for finding in flagged)

    @property
    def of_errors(self) -> Diagnosis:
        """The diagnosis of the errors: a mixed model's part for them, and otherwise itself."""
        return self.parts.get(ERRORS, self)

    def behind(self, check: str) -> Diagnosis:
        """The diagnosis whose residuals this check judged: for a mixed model, a part's."""
        if self.fit.part and not self.fit.has_distribution:
            raise not_testable("This part", self.verdict.obstacle)
        return self

    @property
    @abstractmethod
    def searched(self) -> dict[str, Finding]:
        """The findings that are known before the shape is tested."""

    @property
    @abstractmethod
    def findings(self) -> dict[str, Finding]:
        """The finding of each check that applies to this fit, in the order of a report's rows."""

    @property
    @abstractmethod
    def model(self) -> Model:
        """The fit, allowing for the faults that were flagged."""

    @abstractmethod
    def is_searched(self, check: str) -> bool:
        """Whether this check takes turns with the others, and shares their level."""

    @abstractmethod
    def residuals_under(self, model: Model) -> tuple[Floats, ErrorModel]:
        """What the tests of shape see in one of this fit's models, and the null that draws it."""

    @abstractmethod
    def words(self, finding: Finding) -> Words:
        """The phrases for a finding that was tested."""

    @abstractmethod
    def panel(self, check: str, against: Any = None, at_finding: bool = True) -> Panel:
        """The data of a check's plot. Raises NotTestableError if there is nothing to draw."""

    @abstractmethod
    def remedies_for(self, check: str) -> list[Remedy]:
        """The changes that a flagged check proposes, likeliest first."""

    @abstractmethod
    def new_scales(self) -> list[tuple[float, Remedy]]:
        """The scales for the response that fit clearly better, with their gains in likelihood."""

    @abstractmethod
    def other_families(self) -> list[Remedy]:
        """The families of distributions that may suit the response better than the normal."""

    @abstractmethod
    def handles(self, check: str) -> bool:
        """Whether the fit's own standard errors allow for this check's fault, in large samples."""

    @property
    @abstractmethod
    def missing_terms(self) -> list[MissingTerm]:
        """The terms that a flagged mean lacks, strongest first."""

    @property
    @abstractmethod
    def estimated_weights(self) -> Spread | None:
        """The allowance for the fit's own weights, if those were estimated from these rows."""

    @property
    @abstractmethod
    def explanations(self) -> list[Explanation]:
        """The plainer accounts of what the checks saw, in their order of precedence."""

    @abstractmethod
    def notes(self) -> list[str]:
        """What was left out or assumed, and what the checks noticed on the way."""

    @property
    def handled(self) -> tuple[str, ...]:
        """The causes that the fit's own standard errors allow for."""
        return tuple(filter(self.handles, self.causes))

    @property
    def shapes(self) -> tuple[Finding, ...]:
        """The finding on the shape, or one for each part."""
        return (self.findings["shape"],)

    @property
    def shape_explanation(self) -> Explanation | None:
        """The first explanation that takes the place of the shape among the causes."""
        return next((found for found in self.explanations if found.cause), None)

    @lazy
    def piles(self) -> tuple[Pile, ...]:
        observations = self.fit.observations
        return piles(observations.as_recorded) if observations.is_recorded else ()

    @lazy
    def _outliers(self) -> Outliers | None:
        """The search for outliers; None where the residuals have no null distribution."""
        if isinstance(self.fitted, Untested):
            return None
        fit, is_linear = self.fit, self.fitted.errors.is_linear
        model = self.plain if is_linear else with_one_variance(fit, fit.observations)
        return Outliers(model, self.settings.alpha)

    @lazy
    def named(self) -> Rows:
        """The outliers that the report names. They change no cause."""
        # Whitening for correlation spreads a bad row over its neighbours.
        is_mixed_up = not self.fit.kind.has_own_rows or self.fit.observations.whiten is not None
        if self._outliers is None or is_mixed_up:
            return Rows.none()
        return self._outliers.named(self.model.allowed)

    @lazy
    def found(self) -> Rows:
        """The outliers that the search finds, where its null is the fit's own; else those named."""
        is_own = self.fitted.errors.is_linear and not self.fit.kind.has_family
        return self._outliers.found if self._outliers and is_own else self.named

    @lazy
    def deciding(self) -> dict[int, int]:
        """The row that alone fixes a slope, by that slope's place among the regressors."""
        fit, projection = self.fit, self.fitted.projection
        has_slopes = fit.kind.has_coefficients and fit.regressors.names and not fit.part
        if not has_slopes or fit.observations.whiten or projection.n == projection.n_rows:
            return {}
        return deciding_rows(self.plain, self.coefficients)

    @property
    def named_positions(self) -> Ints:
        """The positions of the named outliers, and of any rows that decide a slope."""
        rows = [*self.named.positions.tolist(), *self.deciding.values()]
        return np.array(list(dict.fromkeys(rows)), np.intp)

    # A source of residuals overrides what follows only where it has something of its own.

    @property
    def each_group(self) -> pd.DataFrame | None:
        """A table with a row for each group, if the fit is of many small groups."""
        return None

    @property
    def consequence(self) -> str:
        """What the faults do to a fit that has no coefficients to compare, as a sentence."""
        if not self.fit.inference.claims_scale:
            return ""
        return f"The claimed 95% limits hold {self.share_inside:.1%} of these errors."

    @property
    def why_no_change(self) -> str:
        """A sentence, if there is a reason that no change can be proposed."""
        part = "A part cannot be changed alone: see the report on the whole fit."
        return part if self.fit.part else ""

    def headline(self, usual: str) -> str:
        """The headline, given the one that the findings would make."""
        return usual

    def closing_notes(self) -> list[str]:
        """Notes that only the printed report has."""
        return []

    def without(self, rows: Ints) -> Diagnosis | None:
        """The diagnosis of the other rows, if it can be made without the user's library."""
        return None

    def calibration(self) -> Comparison | None:
        """A binary response's outcomes against their predictions, in place of its Q-Q plot."""
        return None

    @lazy
    def row_residuals(self) -> RowResiduals:
        plain, errors, tested = self.plain, self.fitted.errors, self.plain.projection.tested
        internal, external = np.full((2, plain.n_fit), np.nan)
        internal[tested] = standardized(plain.residuals[tested], errors)
        external[tested] = studentized(plain.residuals[tested], errors)
        return RowResiduals(internal, external, external)

    @property
    def df_of_scale(self) -> float:
        """The degrees of freedom of the scale in the printed standard errors."""
        is_known = self.fit.inference.cov_type == "fixed scale"
        return np.inf if is_known else self.plain.projection.df_resid

    @property
    def errors_if_right(self) -> tuple[Floats, Floats] | None:
        """The true standard errors and the printed ones' df, if a model of the variances holds."""
        return None

    def seconds_to_refit(self) -> float:
        """Roughly how long one refit and its diagnosis take, on one slow core."""
        n = len(self.fit.observations.labels)
        # These are medians over the sweep. The null is drawn less often as the rows grow.
        return 0.2 + 0.5 * min(n / 1500, 1) + 1.5e-6 * self.fit.regressors.columns.size + 5e-5 * n
