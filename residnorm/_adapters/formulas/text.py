"""These functions read and edit the text of a user's formula.

Only the formula itself is ever parsed. A term's name may be a label, so it is just compared.
"""

import ast
import re
from collections.abc import Callable, Iterator
from typing import Any

from residnorm._fit.refitter import NoRefitError

QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`"""


def sides(formula: str) -> tuple[str, str]:
    place = next(m.start() for m in re.finditer(QUOTED + "|~", formula) if m[0] == "~")
    left, right = (re.sub("[\r\n]", " ", side) for side in (formula[:place], formula[place + 1 :]))
    return left.strip(), right.strip()


def _spans(text: str) -> Iterator[tuple[int, int]]:
    """Where each factor starts and ends. Brackets that only group terms are not part of one."""
    start, end, depth = None, 0, 0
    for token in re.finditer(QUOTED + r"|\S", text):
        if not depth and (token[0] in "+-*/:^)|" or (token[0] == "(" and start is None)):
            if start is not None:
                yield start, end
            start = None
            continue
        start, end = token.start() if start is None else start, token.end()
        depth += (token[0] in "([{") - (token[0] in ")]}")
    if start is not None:
        yield start, end


def factors(text: str) -> list[str]:
    return [text[start:end] for start, end in _spans(text)]


def backticks_as_q(code: str) -> str:
    return re.sub(QUOTED, lambda m: f"Q({m[0][1:-1]!r})" if m[0][0] == "`" else m[0], code)


def _tree(code: str) -> ast.Expression:
    try:
        return ast.parse(re.sub(r"^\{(.*)\}$", r"I(\1)", backticks_as_q(code)), mode="eval")
    except SyntaxError:
        raise NoRefitError(f"the term {code} of its formula is not Python") from None


def _quoted_label(node: ast.AST) -> Any:
    """The label in Q('label'); None for any other code."""
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Q" and node.args:
        return getattr(node.args[0], "value", None)
    return None


def names_in(side: str) -> set[Any]:
    """The names and quoted labels that one side of a formula uses."""
    nodes = [node for code in factors(side) for node in ast.walk(_tree(code))]
    return {getattr(node, "id", None) or _quoted_label(node) for node in nodes} - {None}


def column_of(code: str) -> Any:
    """The label of the column that a factor is, with or without C(); None for any other code."""
    node: Any = _tree(code).body
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "C" and node.args:
        node = node.args[0]
    return getattr(node, "id", None) or _quoted_label(node)


def _squeezed(code: str) -> str:
    """The engines respace a term's code in its name."""
    return re.sub(rf"({QUOTED})|\s+", lambda match: match[1] or "", code)


def spelling(right: str, name: str) -> str:
    """How the formula writes the regressor or factor with this name; empty if it does not."""
    for code in factors(right):
        coded = re.fullmatch(r"C\((.*)\)", code)
        written = [code, *(re.findall(rf"(?:{QUOTED}|[^,])+", coded[1])[:1] if coded else ())]
        node: Any = _tree(code).body
        # formulaic also chooses its own quotes, and drops the backticks around a name.
        written += map(
            ast.unparse, [node, *(node.args[:1] if coded and hasattr(node, "args") else ())]
        )
        if code == f"`{name}`" or _squeezed(name) in map(_squeezed, written):
            return code
    return ""


def replaced(right: str, code: str, new: str) -> str:
    for start, end in reversed(list(_spans(right))):
        if right[start:end] == code:
            right = right[:start] + new + right[end:]
    return right


def without_terms(right: str, is_unwanted: Callable[[str], object]) -> str:
    """Less the unwanted factors that are added on their own."""
    for start, end in reversed(list(_spans(right))):
        before, after = right[:start].rstrip(), right[end:].lstrip()
        outside = re.sub(QUOTED, "", before)
        is_alone = (
            before[-1:] in "+" and after[:1] in "+" and outside.count("(") == outside.count(")")
        )
        if is_alone and is_unwanted(right[start:end]):
            right = f"{before[:-1].rstrip()} {after}".strip() if before else after[1:].lstrip()
    return right or "1"


def without_powers(right: str, code: str) -> str:
    """Less the squares and cubes of a regressor that are added on their own."""
    powers = [_squeezed(f"I({code}**{power})") for power in (2, 2.0, 3)]
    return without_terms(right, lambda term: _squeezed(term) in powers)


def with_intercept(right: str) -> str:
    rest = re.sub(r"^(0|-\s*1)\s*\+\s*|\s*(\+\s*0|-\s*1)$", "", right)
    return rest if rest != right else f"{right} + 1"


def operand(code: str) -> str:
    """A factor as Python that can stand inside a call, or beside an operator."""
    return f"({code[1:-1]})" if code.startswith("{") else code
