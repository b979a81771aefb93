"""What every source offers: a line of Python for a recipe, and the names to run it with."""

import importlib
import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from residnorm._advice.remedies.recipe import Recipe
from residnorm._diagnosis.diagnosis import Diagnosis

_MODULES = {
    "np": "numpy",
    "sm": "statsmodels.api",
    "smf": "statsmodels.formula.api",
    "residnorm": "residnorm",
}


class UnwritableError(Exception):
    """This change cannot be made to this kind of fit in one line."""


@dataclass(frozen=True)
class Line:
    """`how` gives a fit or a Report. `options` are the times and clusters of a fit's rows."""

    how: str
    formula: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)


class Source(ABC):
    """`names` are what the lines call the user's objects."""

    def __init__(self, diagnosis: Diagnosis, names: Mapping[str, Any]) -> None:
        self.diagnosis, self.fit, self.origin = diagnosis, diagnosis.fit, diagnosis.fit.origin
        modules = {name: importlib.import_module(path) for name, path in _MODULES.items()}
        self.names: dict[str, Any] = {**names, **modules}

    @abstractmethod
    def line(self, recipe: Recipe) -> Line:
        """Raises UnwritableError if there is none."""

    def run(self, code: str, **names: Any) -> Any:
        """Run code that a source wrote. The user's labels enter it only through `literal`."""
        return eval(code, {**self.names, **names})

    def test_options(self, recipe: Recipe) -> dict[str, str]:
        """The options of the report that change what it finds."""
        settings, options = self.diagnosis.settings, {}
        if settings.alpha != 0.05:
            options["alpha"] = literal(settings.alpha)
        if settings.n_resamples is not None:
            options["n_resamples"] = literal(settings.n_resamples)
        # A unit of rounding holds on the response's own scale only.
        if (resolution := recipe.resolution or settings.resolution) and not recipe.response:
            options["resolution"] = literal(resolution)
        return options


def literal(value: Any) -> str:
    """A label or a number as Python."""
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, list | tuple):
        items = ", ".join(map(literal, value))
        return f"[{items}]" if isinstance(value, list) else f"({items}{',' * (len(value) == 1)})"
    if type(value).__module__ == "numpy" and value.dtype.kind in "biuf":
        value = value.item()
    if not isinstance(value, int | float):
        raise UnwritableError
    return repr(value)


def call(function: str, *arguments: str, **keywords: str) -> str:
    return f"{function}({', '.join([*arguments, *(f'{k}={v}' for k, v in keywords.items())])})"


def require(condition: object) -> None:
    if not condition:
        raise UnwritableError


def transformed(recipe: Recipe, values: str) -> str:
    """Outside a formula, the brackets of I() need no name."""
    return (recipe.response or "{0}").format(values).removeprefix("I")
