"""A source of residuals is what was observed, a way to draw it, and perhaps a way to refit.

The fit's `Observations` give the first two: `residuals()`, and the `errors` that draw their null.
`plain` is the `Model` that refits. This class runs the checks on those, and by default refits by
least squares. A subclass overrides only what differs.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from residnorm._base.arrays import Floats, lazy
from residnorm._checks.changes import families, scales
from residnorm._checks.check import Check, SearchedCheck
from residnorm._checks.mean import curves
from residnorm._checks.registry import CHECKS
from residnorm._checks.search import search
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.fitted_variances import FittedVariances
from residnorm._core.design.residuals import Residuals
from residnorm._core.design.separate_variances import SeparateVariances
from residnorm._diagnosis.allowances import AddedTerms, Spread
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.explanation import Explanation
from residnorm._diagnosis.finding import Finding, Words
from residnorm._diagnosis.missing_term import MissingTerm
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.panels.records import Panel
from residnorm._diagnosis.remedy import Remedy
from residnorm._explanations import weights
from residnorm._explanations.registry import explanations_of
from residnorm._fit import kinds
from residnorm._fit.fit import ANY_CHECK, Fit
from residnorm._fit.kinds import Kind
from residnorm._fit.regressors import Factor
from residnorm._inputs.options import Settings
from residnorm._inputs.values import not_testable
from residnorm._verdict.rounding.entry import allow_for_rounding

_BY_NAME = {check.name: check for check in CHECKS}


class Source(Diagnosis):
    """A source makes the diagnosis of some kinds of fit."""

    #: The kinds of fit that it takes.
    takes: ClassVar[tuple[Kind, ...]] = ()

    @classmethod
    def read(cls, given: object, nan_policy: str) -> Fit | None:
        """The fit of an object that the user passed, if that is its own and no adapter's."""
        return None

    @classmethod
    def of(cls, fit: Fit, settings: Settings, **grid: Any) -> Source:
        """The diagnosis of a fit. `grid` holds further arguments of `allow_for_rounding`."""
        observations, residuals, rounding = allow_for_rounding(fit.observations, settings, **grid)
        return cls(replace(fit, observations=observations), residuals, settings, rounding).tested()

    @classmethod
    def untested(cls, fit: Fit, settings: Settings, reason: str) -> Source:
        """The diagnosis of a fit that no check can judge, for this reason."""
        observations, one = replace(fit.observations, notes=()), np.ones(1)
        projection = observations.projection
        values = projection.keep_tested(projection.project(observations.whitened()[None]))
        fit = replace(fit, observations=observations, unchecked={ANY_CHECK: reason})
        return cls(fit, Residuals(values, one, one, one, one > 0), settings)

    def tested(self) -> Self:
        """Itself, with its verdict made. Raises NotTestableError if the design allows none."""
        if self._own_verdict is None and self.battery.obstacle:
            raise not_testable(self.fitted.subject, self.battery.obstacle)
        return self

    def _search(self) -> tuple[dict[str, Finding], Model]:
        return search(self.plain, self.settings.alpha)

    def _judge(self, check: Check) -> Finding | None:
        return check.judge(self)

    @lazy
    def _searched(self) -> tuple[dict[str, Finding], Model]:
        findings, model = self._search()
        if (reason := self._discovered[1]) and not findings["dependence"].tested:
            findings["dependence"] = replace(findings["dependence"], reason=reason)
        return findings, model

    @property
    def searched(self) -> dict[str, Finding]:
        return self._searched[0]

    @lazy
    def findings(self) -> dict[str, Finding]:
        own = [check for check in CHECKS if check.applies(self.fit)]
        return {check.name: self._judge(check) or self.searched[check.name] for check in own}

    def is_searched(self, check: str) -> bool:
        return isinstance(_BY_NAME[check], SearchedCheck)

    @lazy
    def model(self) -> Model:
        model = self._searched[1]
        if model.allowed.spread is None and self.estimated_weights is not None:
            return model.allowing(variance=self.estimated_weights)
        return model

    @lazy
    def estimated_weights(self) -> Spread | None:
        kind = self.fit.kind
        is_linear = kind.has_own_rows and not kind.has_family
        return weights.estimated_weights(self.plain) if is_linear else None

    def residuals_under(self, model: Model) -> tuple[Floats, ErrorModel]:
        """The tested residuals, and a null that repeats the fit of any spread."""
        own, spread = model.fit.observations.errors, model.allowed.spread
        if not model.allowed.names:
            return model.projection.keep_tested(model.residuals), own
        terms = None if spread is None else spread.terms
        if isinstance(own, SeparateVariances):
            groups = AddedTerms(np.empty((0, model.n_fit)), (Factor("group", own.grouping.codes),))
            terms = groups if terms is None else terms.plus(groups)
        dependence = model.allowed.dependence
        errors = (dependence and dependence.errors) or ErrorModel(model.projection)
        if terms is not None:
            errors = FittedVariances(model.projection, terms.design(model.tested_rows))
        return model.projection.keep_tested(errors.residuals(model.residuals[None]))[0], errors

    def words(self, finding: Finding) -> Words:
        return _BY_NAME[finding.check].words(self, finding)

    def panel(self, check: str, against: Any = None, at_finding: bool = True) -> Panel:
        return _BY_NAME[check].panel(self.behind(check), against, at_finding)

    def remedies_for(self, check: str) -> list[Remedy]:
        propose = _BY_NAME[check].remedies.get(self.fit.kind)
        return [] if propose is None else propose(self)

    def new_scales(self) -> list[tuple[float, Remedy]]:
        return scales.with_gains(self)

    def other_families(self) -> list[Remedy]:
        return families.families(self) if self.fit.kind.can_change_family else []

    def handles(self, check: str) -> bool:
        return self.fit.inference.is_robust and _BY_NAME[check].is_handled(self)

    @lazy
    def missing_terms(self) -> list[MissingTerm]:
        return curves.missing_terms(self.model) if self.searched["mean"].flagged else []

    @lazy
    def explanations(self) -> list[Explanation]:
        return explanations_of(self)

    def notes(self) -> list[str]:
        of_checks = (note for name in self.findings for note in _BY_NAME[name].notes(self))
        explained = (note for explanation in self.explanations for note in explanation.notes)
        return [*self._notes_from_reading(), *explained, *of_checks]

    def _notes_from_reading(self) -> list[str]:
        """What was noted as the data were read, less advice on a grid that has since been tried."""
        notes, rounding = self.fitted.notes, self.rounding
        if rounding is None or self.fit.kind == kinds.SAMPLE or not rounding.distorts:
            return list(notes)
        # If `resolution` would remove the rejection, another note says so.
        is_tried = self.findings["shape"].flagged and not self.parts
        return [note for note in notes if not (is_tried and note in rounding.advice)]

    def __getstate__(self) -> dict[str, object]:
        # A saved report loses the user's objects, among which an explanation may be found.
        return {"explanations": self.explanations, **vars(self), "refitters": ()}
