"""A writer repeats the user's call, with one recipe's changes, as a line of Python.

Each adapter has writers for its own library. A writer notes what it needs of the user's objects
when it is made, and from then on only joins text. So it can be asked whether a change has a
line, at no cost, and a saved report gets the same answer.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from residnorm._fit.fit import Fit
from residnorm._fit.recipe import Recipe
from residnorm._inputs.options import Settings

#: In standard errors: how far apart two runs of an optimizer may end, and still be the same fit.
LOOSE = 0.05


class UnwritableError(Exception):
    """No line makes this change to this fit. The message is a clause that says why."""


@dataclass(frozen=True)
class Line:
    """A line is a Python expression, `how`, that gives a fit or a Report."""

    how: str
    formula: str | None = None
    #: The times and clusters of the new fit's rows, which its diagnosis needs.
    options: Mapping[str, Any] = field(default_factory=dict)
    #: What the line could not keep of the user's call, as a sentence.
    caveat: str = ""


class Writer(ABC):
    """A writer gives the line for a recipe. `names` are what its lines call the user's objects."""

    #: The fields of a recipe that it can change.
    changes: tuple[str, ...] = ()
    #: In standard errors: how nearly its line for no change must give the user's estimates.
    tolerance = 1e-6

    def __init__(self, fit: Fit, settings: Settings, names: Mapping[str, Any]) -> None:
        self.fit, self.settings, self.names = fit, settings, dict(names)

    @abstractmethod
    def line(self, recipe: Recipe) -> Line:
        """For a recipe within `changes`. Raises UnwritableError if there is still no line."""

    def unchanged(self) -> Line:
        """The line that must give the user's fit back before any other is offered."""
        return self.line(Recipe())

    def estimates(self, results: Any) -> tuple[Any, Any, Any] | None:
        """A fit's response, coefficients and standard errors; None to go by its residuals."""
        return None

    def has_same_likelihood(self, results: Any, again: Any) -> bool:
        """Whether a repeated fit is of the user's model, though it may have found a higher peak."""
        return False

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "names": {}}
