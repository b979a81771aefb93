"""The options that mean the same wherever they apply are checked here."""

import datetime
import functools
import math
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, ParamSpec, TypeAlias, TypedDict, TypeVar

import numpy as np
import pandas as pd

from residnorm._base import limits
from residnorm._base.blas import one_blas_thread
from residnorm._base.errors import InputError, unknown_name
from residnorm._core.battery import registry
from residnorm._core.battery.entry import Test
from residnorm._core.nulls.choice import NullSettings

Rng: TypeAlias = (
    int
    | Iterable[int]
    | np.random.Generator
    | np.random.SeedSequence
    | np.random.BitGenerator
    | None
)
Resolution: TypeAlias = float | datetime.timedelta | Literal["auto"] | None
# With fewer draws, no Monte Carlo p-value could reach 0.05.
LEAST_DRAWS = 19

_P = ParamSpec("_P")
_R = TypeVar("_R")


class NullOptions(TypedDict, total=False):
    """These keyword options choose the null distribution."""

    method: Literal["auto", "simulated"]
    n_resamples: int | None
    progress: bool | None


class OptionsButResolution(NullOptions, total=False):
    """These are the options other than `resolution`, for calls that give it their own default."""

    tests: str | Iterable[str]
    alpha: float
    rng: Rng
    nan_policy: Literal["omit", "raise"]


class Options(OptionsButResolution, total=False):
    """These are the keyword options of `diagnose` and its relatives."""

    resolution: Resolution


@dataclass(frozen=True, kw_only=True)
class Settings(NullSettings):
    """Settings are the options, once they have been checked."""

    test_names: tuple[str, ...]
    alpha: float
    nan_policy: str
    resolution: float | Literal["auto"] | None

    @property
    def tests(self) -> tuple[Test, ...]:
        return registry.select(self.test_names)

    def for_verdict(self) -> "Settings":
        """Without the tests that the verdict does not need."""
        return replace(self, test_names=tuple(test.name for test in registry.CORE))


def option_names(function: Callable[..., object]) -> list[str]:
    """The keywords behind `**options`, whose annotation is postponed: "Unpack[Options]"."""
    if "options" not in function.__annotations__:
        return []
    name = function.__annotations__["options"].removeprefix("Unpack[").removesuffix("]")
    return list(function.__globals__[name].__annotations__)


def checked_keywords(function: Callable[_P, _R], also: Iterable[str] = ()) -> Callable[_P, _R]:
    """Mark a public function: it answers a misspelt keyword with the nearest, and holds BLAS.

    `**options` stands for its TypedDict, and for the names in `also`.
    """
    code = function.__code__
    known = list(
        code.co_varnames[code.co_posonlyargcount : code.co_argcount + code.co_kwonlyargcount]
    )
    known += [*option_names(function), *also]

    @functools.wraps(function)
    def checked(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
        for name in keywords:
            if name not in known:
                raise unknown_name("option", name, [name for name in known if name != "self"])
        with one_blas_thread:
            return function(*arguments, **keywords)

    return checked


def also_taking(names: Iterable[str]) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """As `checked_keywords`, for a function that passes these further keywords on."""
    return lambda function: checked_keywords(function, names)


def read_options(options: Mapping[str, Any]) -> Settings:
    n_resamples, progress = options.get("n_resamples"), options.get("progress")
    if n_resamples is not None:
        n_resamples = whole_number(n_resamples, "n_resamples", LEAST_DRAWS)
        remedy = "Small p-values need no more: the tails are continued past the draws."
        limits.enforce(limits.DRAWS, n_resamples, "n_resamples", remedy)
    return Settings(
        test_names=tuple(test.name for test in registry.select(options.get("tests", "omnibus"))),
        method=one_of(options.get("method", "auto"), "method", ("auto", "simulated")),
        alpha=level(options.get("alpha", 0.05)),
        n_resamples=n_resamples,
        nan_policy=one_of(options.get("nan_policy", "omit"), "nan_policy", ("omit", "raise")),
        resolution=_resolution(options.get("resolution")),
        progress=None if progress is None else flag(progress, "progress"),
        seed=_seed(options.get("rng", 0)),
    )


def one_of(value: object, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise unknown_name(name, value, choices)
    return value


def flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def whole_number(value: Any, name: str, least: int) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not least <= value < math.inf or value != int(value):
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def level(alpha: Any) -> float:
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise InputError(f"alpha must be a number between 0 and 1, such as 0.05; got {alpha!r}.")
    return float(alpha)


def confidence_level(value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise InputError(f"level must be a number between 0 and 1, such as 0.95; got {value!r}.")
    return float(value)


def _resolution(value: Any) -> float | Literal["auto"] | None:
    if value is None:
        return None
    if isinstance(value, str) and value == "auto":
        return "auto"
    is_duration = isinstance(value, datetime.timedelta | np.timedelta64)
    unit = pd.Timedelta(value) / pd.Timedelta(seconds=1) if is_duration else value
    if (
        isinstance(unit, bool)
        or not isinstance(unit, numbers.Real)
        or not 0 < float(unit) < math.inf
    ):
        raise InputError(
            "resolution must be the positive unit that the data were rounded to, 'auto' or None; "
            f"got {value!r}."
        )
    return float(unit)


def _seed(rng: Any) -> int:
    """Entropy for the private streams. A Generator is advanced, as SPEC 7 expects."""
    try:
        return int.from_bytes(np.random.default_rng(rng).bytes(16), "little")
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be a non-negative integer, a NumPy Generator or None; got {rng!r}."
        ) from None
