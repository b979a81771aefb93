"""Some spellings from R and from algebra mean something else in a formula. This finds them."""

import keyword
import re
from collections.abc import Collection
from typing import Any

import numpy as np

from residnorm._adapters.formulas.text import QUOTED
from residnorm._adapters.quoting import as_term
from residnorm._base.errors import InputError, unknown_name

_FROM_R = {"factor": "C", "as.factor": "C", "ln": "np.log", "ns": "cr"}


def _sides(formula: str) -> tuple[str, str]:
    """The text on each side of the tilde."""
    tildes = (m.start() for m in re.finditer(QUOTED + "|~", formula) if m[0] == "~")
    place = next(tildes, 0)
    return formula[:place].strip(), formula[place + 1 :].strip()


def _own_syntax(text: str) -> str:
    """The text with a letter in place of each call and each quoted name."""
    outside, depth = "", 0
    for token in re.findall(QUOTED + r"|\w+\s*\(|\w+|.", text):
        opens = token[-1] in "([{"
        if depth or (opens and token != "("):
            outside += "" if depth else "f"
            depth += opens - (token in ")]}")
        else:
            outside += "q" if token[0] in "'\"`" else token
    return outside


def misread_response(formula: str) -> str | None:
    """Why the response is not what it seems, if the left side looks like arithmetic."""
    left, right = _sides(formula)
    if not re.search(r"[-+*/^]", _own_syntax(left)):
        return None
    return (
        f"Operators in a formula combine terms, so {left!r} is not arithmetic. "
        f"To compute it, write I({left.replace('^', '**')}) ~ {right}"
    )


def check_syntax(formula: str, names: Collection[Any]) -> None:
    left = _sides(formula)[0]
    if not left:
        raise InputError(f"The formula {formula!r} has no response. Put one before the tilde.")
    problem = misread_response(formula)
    has_bar = "|" in _own_syntax(formula)
    if (problem or has_bar) and (error := _quoting_error(formula, names)):
        raise error
    if has_bar:
        # Other tools write effects after a bar, which the engine would take for a bitwise or.
        raise InputError(
            f"The formula {formula!r} has a bar, which does not mark effects here. For fixed "
            "effects use absorb=, for random ones fit MixedLM, and for a logical or use I()."
        )
    if problem:
        is_list = not re.search(r"[-*/^]|\+\s*\d", _own_syntax(left))
        raise InputError(problem + (f". {SEVERAL_RESPONSES}" if is_list else ""))


SEVERAL_RESPONSES = (
    "To test several responses, use df.normality.summary(columns, design=...), with the "
    "regressors or with the design of a report on one of them."
)


def power_notes(formula: str) -> tuple[str, ...]:
    """The engines accept x**2 and x^2, but neither is a square."""
    right = _sides(formula)[1]
    if power := re.search(r"(?<![\w.])([^\W\d]\w*)\s*(\*\*|\^)\s*(\d+)", _own_syntax(right)):
        base = power[1] if power[0] in right else "x"
    elif power := re.search(r"([\w)])\s*(\^)\s*(\d+)", re.sub(QUOTED, "", right)):
        # A sum in brackets, to a power, asks for its interactions.
        if power[2] in _own_syntax(right):
            return ()
        base = "x"
    else:
        return ()
    return (
        f"In a formula, {base}{power[2]}{power[3]} is not a power. "
        f"For that, write I({base}**{power[3]}).",
    )


def explained(error: Exception, formula: str, names: Collection[Any]) -> InputError:
    """The error to show for a formula that failed, with a spelling that works if one is known."""
    if quoting := _quoting_error(formula, names):
        return quoting
    if isinstance(error, NameError | SyntaxError) or "as.factor" in formula:
        unknown = error.name if isinstance(error, NameError) else "as.factor"
        if (respelt := _with_known_functions(formula, unknown)) != formula:
            return InputError(f"Unknown function {unknown!r}. Write the formula as: {respelt}")
    if isinstance(error, NameError):
        if error.name == "cbind":
            return InputError(f"The formula {formula!r} has several responses. {SEVERAL_RESPONSES}")
        if re.search(rf"(?<![\w.]){re.escape(str(error.name))}\s*\(", formula):
            return InputError(
                f"Unknown function {error.name!r} in the formula {formula!r}. Define or import "
                "it where you make this call."
            )
        return unknown_name("column", error.name, names)
    hint = " For a power, write I(x**2)." if "^" in formula else ""
    return InputError(f"The formula {formula!r} cannot be evaluated: {error}{hint and '.' + hint}")


def _with_known_functions(formula: str, unknown: str | None) -> str:
    def respelt(match: re.Match[str]) -> str:
        name = match[1]
        if name in _FROM_R and (name == unknown or name != "ns"):
            return _FROM_R[name]
        return f"np.{name}" if name and isinstance(getattr(np, name, 0), np.ufunc) else match[0]

    calls = QUOTED + r"|(?<![\w.])([\w.]+)(?=\s*\()"
    is_known = unknown in _FROM_R or isinstance(getattr(np, unknown or "", 0), np.ufunc)
    return re.sub(calls, respelt, formula) if is_known else formula


def _quoting_error(formula: str, names: Collection[Any]) -> InputError | None:
    """For columns whose names are not Python names, and stand in the formula without Q()."""
    awkward = [
        name
        for name in names
        if isinstance(name, str)
        and (keyword.iskeyword(name) or not name.isidentifier())
        and name.strip() not in ("", "0", "1", *"~+-*/:()")
        and name in formula
    ]
    if not awkward:
        return None
    found: list[str] = []

    def quoted(match: re.Match[str]) -> str:
        if not (name := match[1] or match[2]):
            return match[0]
        found.append(name)
        return as_term(name)

    either = "|".join(map(re.escape, sorted(awkward, key=len, reverse=True)))
    pattern = rf"`({either})`|(?<![\w.])({either})(?!\w)|{QUOTED}"
    respelt = re.sub(pattern, quoted, formula)
    if not found:
        return None
    return InputError(
        f"Column {found[0]!r} is not a Python name, so it needs Q(). "
        f"Write the formula as: {respelt}"
    )
