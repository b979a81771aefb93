"""The dependence check asks whether errors are correlated, in time or within clusters."""

from typing import Any

from residnorm._checks.check import SearchedCheck
from residnorm._checks.dependence import cluster_slopes, correlation, panel, words
from residnorm._checks.dependence.handled import spans_dependence
from residnorm._checks.dependence.remedies import REMEDIES
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Finding, Words
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.panels.records import Panel
from residnorm._fit import ordering
from residnorm._fit.fit import Fit


class Correlation(SearchedCheck):
    """This check is allowed for by absorbing clusters and their slopes, and by a filter in time."""

    name, turn, remedies = "dependence", 2, REMEDIES
    options = ("time", "cluster")

    def with_options(self, fit: Fit, **given: Any) -> Fit:
        return ordering.with_ordering(fit, **given)

    def applies(self, fit: Fit) -> bool:
        """Always true, since a fit can know its own times and clusters."""
        return True

    def before_the_search(self, model: Model, alpha: float) -> Model:
        return cluster_slopes.ahead_of_the_mean(model, alpha)

    def test(self, model: Model, alpha: float) -> Finding:
        return correlation.check(model, alpha)

    def allow(self, model: Model, finding: Finding, alpha: float) -> tuple[Model, Finding]:
        return correlation.allow(model, finding, alpha), finding

    def is_handled(self, diagnosis: Diagnosis) -> bool:
        return spans_dependence(diagnosis)

    def words(self, diagnosis: Diagnosis, finding: Finding) -> Words:
        return words.words(diagnosis, finding)

    def notes(self, diagnosis: Diagnosis) -> list[str]:
        return words.notes(diagnosis)

    def panel(self, diagnosis: Diagnosis, against: Any, at_finding: bool) -> Panel:
        return panel.panel(diagnosis, against, at_finding)
