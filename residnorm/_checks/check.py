"""A check is one assumption of a fit, with all that a report needs to know of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Finding, Words
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.panels.records import Panel
from residnorm._diagnosis.remedy import Remedy
from residnorm._fit.fit import Fit
from residnorm._fit.kinds import Kind
from residnorm._fit.ordering import values_for


class Check(ABC):
    """A check owns its options, test, allowance, words, panel and proposed changes."""

    name: str
    #: The keywords of `diagnose` that belong to it.
    options: tuple[str, ...] = ()
    #: For each kind of fit that it has any for: what proposes the changes, likeliest first.
    remedies: Mapping[Kind, Callable[[Diagnosis], list[Remedy]]] = MappingProxyType({})

    def with_options(self, fit: Fit, **given: Any) -> Fit:
        """The fit with those of its options that were given. By default, each is a column."""
        read = {name: values_for(fit, key, name).to_numpy() for name, key in given.items()}
        return replace(fit, row_options={**fit.row_options, **read})

    def applies(self, fit: Fit) -> bool:
        """Whether this fit's report has a row for it. By default, once its options are given."""
        return all(name in fit.row_options for name in self.options)

    def judge(self, diagnosis: Diagnosis) -> Finding | None:
        """Its finding after the search, flagged at its own alpha; None if the search made it."""
        return None

    @abstractmethod
    def words(self, diagnosis: Diagnosis, finding: Finding) -> Words:
        """The phrases for one of its findings that was tested."""

    @abstractmethod
    def panel(self, diagnosis: Diagnosis, against: Any, at_finding: bool) -> Panel:
        """The data of its plot: `against` the user's choice, or else at the term that it found."""

    def notes(self, diagnosis: Diagnosis) -> list[str]:
        """What its row has no room for."""
        return []

    def is_handled(self, diagnosis: Diagnosis) -> bool:
        """Whether the fit's robust standard errors allow for its fault."""
        return False


class SearchedCheck(Check):
    """Such a check is judged in turn with the others, each allowing for those that are flagged."""

    #: The search takes the lowest first.
    turn: int

    @abstractmethod
    def test(self, model: Model, alpha: float) -> Finding:
        """Its finding in a model that allows for the other faults. The search flags it."""

    def allow(self, model: Model, finding: Finding, alpha: float) -> tuple[Model, Finding]:
        """The model with its allowance, and the finding with any size that this shows."""
        return model, finding

    def before_the_search(self, model: Model, alpha: float) -> Model:
        """The model with any allowance that must be made before the first turn."""
        return model

    def to_test(self, model: Model, findings: dict[str, Finding], alpha: float) -> Model:
        """The model in which it is tested again, which lacks its own allowance."""
        return model.allowing(**{self.name: None})
