"""A refitter makes the user's fit again, with one recipe's changes.

Each adapter has refitters for its own library. Asking for a refit fits nothing, so it is cheap to
learn whether a change can be made.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from residnorm._fit.recipe import Recipe

#: In standard errors: how far apart two runs of an optimizer may end, and still be the same fit.
LOOSE = 0.05


class NoRefitError(Exception):
    """This change cannot be made to this fit. The message is a clause that says why."""


def require(condition: object, reason: str) -> None:
    if not condition:
        raise NoRefitError(reason)


@dataclass(frozen=True)
class Refit:
    """A refit is one changed fit, not yet made. `make` gives a fitted model, or a Report."""

    make: Callable[[], Any]
    #: For a fit with a formula: the line of Python that `make` runs, and any new formula.
    how: str = ""
    formula: str | None = None
    #: The checks' options for the new fit's rows, such as its times and clusters.
    options: Mapping[str, Any] = field(default_factory=dict)
    #: What it could not keep of the user's call, as a sentence.
    caveat: str = ""
    #: False where a parameter often lies at its bound, and so rightly has no standard error.
    needs_errors: bool = True


class Refitter(ABC):
    """A refitter gives the refit for a recipe."""

    #: The fields of a recipe that it can change.
    changes: tuple[str, ...] = ()
    #: In standard errors: how nearly its refit with no change must give the user's estimates.
    tolerance = 1e-6

    @abstractmethod
    def refit(self, recipe: Recipe) -> Refit:
        """The refit for a recipe within `changes`. Raises NoRefitError if there is still none."""

    def unchanged(self) -> Refit:
        """The refit that must give the user's fit back before any other is offered."""
        return self.refit(Recipe())

    def estimates(self, results: Any) -> tuple[Any, Any, Any] | None:
        """A fit's response, coefficients and standard errors; None to go by its residuals."""
        return None

    def has_same_likelihood(self, results: Any, again: Any) -> bool:
        """Whether a repeated fit is of the user's model, though it may have found a higher peak."""
        return False
