"""These functions make the small pieces of Python that a line is joined from, and run it."""

import importlib
import json
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from residnorm._fit.fit import Fit
from residnorm._fit.recipe import Recipe
from residnorm._fit.refitter import require
from residnorm._inputs.options import Settings

_MODULES = {
    "np": "numpy",
    "sm": "statsmodels.api",
    "smf": "statsmodels.formula.api",
    "residnorm": "residnorm",
}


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


def line(how: str, names: Mapping[str, Any]) -> Callable[[], Any]:
    """What runs a line as if the user had pasted it. statsmodels is imported only on need."""

    def run() -> Any:
        used = {name: path for name, path in _MODULES.items() if f"{name}." in how}
        return eval(
            how, {**names, **{n: importlib.import_module(path) for n, path in used.items()}}
        )

    return run


def options_as_given(fit: Fit) -> dict[str, str]:
    """The checks' options as code: a label as itself, and values under the option's name."""
    return {
        name: name if pd.api.types.is_list_like(given) else literal(given)
        for name, given in fit.origin.check_options.items()
    }


def settings_as_code(settings: Settings, recipe: Recipe) -> dict[str, str]:
    """The options of the report that change what it finds, unless they have their defaults."""
    defaults = {"alpha": 0.05, "n_resamples": None, "resolution": None}
    options = recipe.report_options(settings)
    return {name: literal(value) for name, value in options.items() if value != defaults[name]}
