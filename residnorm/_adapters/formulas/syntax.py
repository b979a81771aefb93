"""This reads how a formula uses its columns, and finds spellings that mean something else."""

import keyword
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from residnorm._adapters.formulas.text import QUOTED, factors, names_in, sides
from residnorm._adapters.quoting import as_term
from residnorm._base.errors import InputError, unknown_name
from residnorm._fit.refitter import NoRefitError

_FROM_R = {"factor": "C", "as.factor": "C", "ln": "np.log", "ns": "cr"}
# The functions and methods that make sense only of numbers, besides NumPy's ufuncs.
_NUMERIC = {
    *("I", "center", "standardize", "scale", "bs", "cr", "cc", "te", "poly", "lag"),
    *("abs", "shift", "diff", "mean", "std", "fillna"),
}
_PRODUCT = re.compile(r"\*|\b(pow|power|square|prod|cumprod|mul|multiply|vander)\s*\(")
_DIGITS = re.compile(r"\b(str|string|format)\b|\bf['\"]")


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
    left, right = sides(formula)
    if not re.search(r"[-+*/^]", _own_syntax(left)):
        return None
    return (
        f"Operators in a formula combine terms, so {left!r} is not arithmetic. "
        f"To compute it, write I({left.replace('^', '**')}) ~ {right}"
    )


def check_syntax(formula: str, names: Collection[Any]) -> None:
    has_tilde = "~" in re.sub(QUOTED, "", formula)
    left = sides(formula)[0] if has_tilde else ""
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
    right = sides(formula)[1]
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


def explained(
    error: BaseException,
    formula: str,
    names: Collection[Any],
    known: Mapping[Any, Any],
    columns: Mapping[Any, Any],
) -> InputError:
    """The error for a formula that failed on the names in `known`, with a remedy if one is seen."""
    if quoting := _quoting_error(formula, names):
        return quoting
    if type(error).__module__.startswith(("patsy", "formulaic")):
        error = error.__cause__ or error
    for code in factors(" + ".join(sides(formula))):
        # A misspelt column, such as `id` or `scale`, can be the name of a function.
        if known and code.isidentifier() and (code not in known or callable(known[code])):
            return unknown_name("column", code, names)
    if isinstance(error, KeyError) and re.search(r"\bQ\(|`", formula):
        if error.args[0] in names:
            return InputError(f"Q() takes a label or a variable. Write Q({error.args[0]!r}).")
        return unknown_name("column", error.args[0], names)
    if isinstance(error, NameError | SyntaxError) or "as.factor" in formula:
        unknown = error.name if isinstance(error, NameError) else "as.factor"
        if (respelt := _with_known_functions(formula, unknown)) != formula:
            return InputError(f"Unknown function {unknown!r}. Write the formula as: {respelt}")
    if isinstance(error, NameError) and error.name and error.name not in known:
        if error.name == "cbind":
            return InputError(f"The formula {formula!r} has several responses. {SEVERAL_RESPONSES}")
        if re.search(rf"(?<![\w.]){re.escape(str(error.name))}\s*\(", formula):
            return InputError(
                f"Unknown function {error.name!r} in the formula {formula!r}. Define or import "
                "it where you make this call."
            )
        return unknown_name("column", error.name, names)
    problem = str(getattr(error, "message", error)).rstrip(".")
    advice = " ".join(_advice(problem, formula, columns))
    return InputError(f"The formula {formula!r} cannot be evaluated: {problem}. {advice}".strip())


def _advice(problem: str, formula: str, columns: Mapping[Any, Any]) -> Iterator[str]:
    if "^" in formula:
        yield "For a power, write I(x**2)."
    if re.search("mismatch between|[Ll]ength|broadcast|identically-labeled", problem):
        yield (
            "A term must give one value for each row, under the frame's labels and in its order. "
            "Use reindex(df.index), or compute it as a column first."
        )
        return
    if "Cannot interpret" in problem:
        yield "Put each term of nullable booleans in I(), and each nullable factor in C()."
        return
    gappy = [column.name for column in columns.values() if column.hasnans]
    if gappy and re.search("in every row|NA|[Nn]a[Nn]|null|missing", problem):
        yield (
            "Functions such as bs, center and np.where cannot take missing values. "
            f"Drop those rows first, with df.dropna(subset={gappy!r})."
        )
    elif not re.search("token|[Oo]perator|noun|syntax|not Python", problem):
        dtypes = ", ".join(f"{name!r} as {column.dtype}" for name, column in columns.items())
        yield (
            f"Its terms got {dtypes or 'no column'}. Put a factor in C(), convert with astype or "
            "dt.total_seconds(), or compute the term as a column first."
        )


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


def uses(formula: str, labels: Collection[Any], caller: Mapping[str, Any]) -> dict[Any, list[str]]:
    """Each name in a formula, with the code of the factors that use it."""

    def written_out(match: re.Match[str]) -> str:
        label = caller.get(match[1] or "")
        return f"Q({label!r})" if isinstance(label, str | int) else match[0]

    by_variable = QUOTED + r"|\bQ\(\s*([^\W\d]\w*)\s*\)"
    found: dict[Any, list[str]] = {name: [] for name in re.findall(by_variable, formula) if name}
    terms = re.sub(by_variable, written_out, " + ".join(sides(formula)).replace("%in%", ":"))
    for code in factors(terms):
        # formulaic takes a name such as Sepal.Length whole.
        code = f"Q({code!r})" if "." in code and code in labels else code
        try:
            names = sorted(names_in(code), key=str)
        except NoRefitError:
            raise explained(SyntaxError(f"{code} is not Python"), formula, labels, {}, {}) from None
        for name in names:
            found.setdefault(name, []).append(code)
    return found


def is_arithmetic(code: str, name: Any) -> bool:
    """Whether a factor can only mean this column as numbers. The column alone counts too."""
    # The keys of a groupby are labels, whatever is then done with the groups.
    code = re.sub(r"\.groupby\((?:[^()]|\([^()]*\))*\)", "", code)
    plain = re.sub(rf"\bQ\(\s*(?:{QUOTED}|\d+)\s*\)|`[^`]*`", "q", code)
    called = set(re.findall(r"(\w+)\s*\(", plain) + re.findall(r"\.([^\W\d]\w*)", plain))
    return (
        not re.search(r"""['"<>!%&|^~\[]|==""", plain)
        and all(isinstance(vars(np).get(word), np.ufunc) for word in called - _NUMERIC)
        and name in names_in(code)
    )


def compares(code: str) -> bool:
    return bool(re.search("[<>]|[=!]=", re.sub(QUOTED, "", code)))


def reads_digits(codes: list[str]) -> bool:
    """Whether any factor writes numbers as text, where 1.0 is not 1."""
    return any(map(_DIGITS.search, codes))


def multiplies(codes: list[str]) -> bool:
    return any(_PRODUCT.search(code) and not _DIGITS.search(code) for code in codes)


def takes_by_position(formula: str, name: str) -> bool:
    """Whether a Series in another order than the frame is used as an array, and not by label."""
    after = set(re.findall(rf"(?<![\w.]){re.escape(name)}\b(\.\w+|\[)?", formula))
    if after <= {".to_numpy", ".values"}:
        return True
    if after == {""} and not re.search(r"\b(values|to_numpy|tolist|array|asarray|list)\b", formula):
        return False
    raise InputError(
        f"The row labels of {name} are not those of the frame, in its order. Align it first with "
        f"{name}.reindex(df.index), or match it by position with {name}.to_numpy()."
    )


def two_forms(name: Any, dtype: object) -> InputError:
    return InputError(
        f"The formula uses column {name!r} both as numbers and as it is, with dtype {dtype}. Give "
        "each use its own column: convert one with astype(float), or with dt.total_seconds()."
    )
