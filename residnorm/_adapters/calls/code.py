"""These functions make the small pieces of Python that every line is joined from."""

import functools
import importlib.util
import json
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from residnorm._fit.fit import Fit
from residnorm._fit.recipe import ANY_CHANGE, Recipe
from residnorm._fit.writer import Line, UnwritableError, Writer
from residnorm._inputs.options import Settings

ORDERING = ("time", "cluster")
_Writers = Callable[[Fit, Settings], Iterator[Writer]]


def literal(value: Any) -> str:
    """A label or a number as Python. Outside a formula, a user's label enters a line only here."""
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=not value.isprintable())
    if isinstance(value, list | tuple):
        items = ", ".join(map(literal, value))
        return (
            f"[{items}]"
            if isinstance(value, list)
            else f"({items}{',' if len(value) == 1 else ''})"
        )
    if isinstance(value, dict):
        return mapping({key: literal(item) for key, item in value.items()})
    if isinstance(value, np.generic) and value.dtype.kind in "biuf":
        value = value.item()
    is_number = type(value) in (bool, int, float) and math.isfinite(value)
    require(is_number or value is None, f"a label such as {value!r} cannot be written in a line")
    return repr(value)


def mapping(codes: dict[Any, str]) -> str:
    return "{" + ", ".join(f"{literal(key)}: {code}" for key, code in codes.items()) + "}"


def call(function: str, /, *arguments: str, **keywords: str) -> str:
    return f"{function}({', '.join([*arguments, *(f'{k}={v}' for k, v in keywords.items())])})"


def package(name: str) -> str:
    """Code for a library that the user need not have imported."""
    require(importlib.util.find_spec(name), f"it needs the {name} package")
    return f'__import__("{name}")'


def require(condition: object, reason: str) -> None:
    if not condition:
        raise UnwritableError(reason)


def transformed(recipe: Recipe, values: str) -> str:
    """The new response. Outside a formula, the brackets of I() need no name."""
    return (recipe.response or "{0}").format(values).removeprefix("I")


def test_options(settings: Settings, recipe: Recipe) -> dict[str, str]:
    """The options of the report that change what it finds."""
    options = {}
    if settings.alpha != 0.05:
        options["alpha"] = literal(settings.alpha)
    if settings.n_resamples is not None:
        options["n_resamples"] = literal(settings.n_resamples)
    if resolution := recipe.resolution_for(settings.resolution):
        options["resolution"] = literal(resolution)
    return options


def given_ordering(fit: Fit) -> dict[str, Any]:
    """The user's `time` and `cluster`."""
    return {name: value for name, value in fit.origin.arguments.items() if name in ORDERING}


def ordering_as_given(fit: Fit) -> dict[str, str]:
    """The same as code: a label as itself, and values under the argument's name."""
    return {
        name: name if pd.api.types.is_list_like(given) else literal(given)
        for name, given in given_ordering(fit).items()
    }


def keeps_own_errors(fit: Fit, recipe: Recipe) -> bool:
    """Any robust errors allow for unequal variance, so those for that alone never displace them."""
    is_robust = fit.inference.cov_type not in ("nonrobust", "fixed scale")
    return not recipe.cov_type or (recipe.cov_type.startswith("HC") and is_robust)


class _NoWriter(Writer):
    """This stands in for the writer that could not be made, and gives the reason."""

    changes = ANY_CHANGE
    failure = ""

    def line(self, recipe: Recipe) -> Line:
        raise UnwritableError(self.failure)


def or_words(writers: _Writers) -> _Writers:
    """Where a call cannot be repeated, keep the reason, for the notes of its remedies."""

    @functools.wraps(writers)
    def guarded(fit: Fit, settings: Settings) -> Iterator[Writer]:
        try:
            yield from writers(fit, settings)
        except UnwritableError as error:
            refusal = _NoWriter(fit, settings, {})
            refusal.failure = str(error)
            yield refusal

    return guarded
