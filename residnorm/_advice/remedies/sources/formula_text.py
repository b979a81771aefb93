"""Edits to the text of a formula, and its terms as plain Python."""

import ast
import keyword
import re
from collections.abc import Callable, Collection, Iterator
from typing import Any

from residnorm._advice.remedies.sources.source import UnwritableError, literal, require

_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`"""


def sides(formula: str) -> tuple[str, str]:
    place = next(m.start() for m in re.finditer(_QUOTED + "|~", formula) if m[0] == "~")
    return " ".join(formula[:place].splitlines()).strip(), " ".join(
        formula[place + 1 :].splitlines()
    ).strip()


def quoted(name: Any) -> str:
    """A column as a term."""
    require(isinstance(name, str))
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"Q({name!r})"


def _factors(text: str) -> Iterator[tuple[int, int]]:
    """Where each factor starts and ends. Brackets that only group terms are not part of one."""
    start, end, depth = None, 0, 0
    for token in re.finditer(_QUOTED + r"|\S", text):
        if not depth and (token[0] in "+-*/:^)|" or (token[0] == "(" and start is None)):
            if start is not None:
                yield start, end
            start = None
            continue
        start, end = token.start() if start is None else start, token.end()
        depth += (token[0] in "([{") - (token[0] in ")]}")
    if start is not None:
        yield start, end


def _tree(code: str) -> ast.Expression:
    python = re.sub(_QUOTED, lambda m: f"Q({m[0][1:-1]!r})" if m[0][0] == "`" else m[0], code)
    try:
        return ast.parse(re.sub(r"^\{(.*)\}$", r"I(\1)", python), mode="eval")
    except SyntaxError:
        raise UnwritableError from None


def _is_same(code: str, name: str) -> bool:
    """The engines respace a term's code in its name, and formulaic drops its backticks."""
    if code.strip("`") == name:
        return True
    try:
        return ast.dump(_tree(code)) == ast.dump(_tree(name))
    except UnwritableError:
        return False


def spelling(right: str, name: str) -> str:
    """How the formula writes the regressor or factor with this name; empty if it does not."""
    for start, end in _factors(right):
        code = right[start:end]
        coded = re.fullmatch(r"C\(\s*([^,]+?)\s*(,.*)?\)", code)
        if _is_same(code, name) or (coded and _is_same(coded[1], name)):
            return code
    return ""


def replaced(right: str, code: str, new: str) -> str:
    for start, end in reversed(list(_factors(right))):
        if right[start:end] == code:
            right = right[:start] + new + right[end:]
    return right


def without_term(right: str, code: str) -> str:
    """Unchanged unless the term stands alone."""
    return " + ".join(term for term in right.split(" + ") if term != code) or "1"


def without_powers(right: str, code: str) -> str:
    """Less the squares and cubes of a regressor that are added on their own."""
    return re.sub(rf"\s*\+\s*I\(\s*{re.escape(code)}\s*\*\*\s*[23]\s*\)(?=\s*(\+|$))", "", right)


def with_intercept(right: str) -> str:
    rest = re.sub(r"^(0|-\s*1)\s*\+\s*|\s*(\+\s*0|-\s*1)$", "", right)
    return rest if rest != right else f"{right} + 1"


def operand(code: str) -> str:
    """Python that can stand inside a call, or beside an operator."""
    if code.startswith("`"):
        return f"Q({code[1:-1]!r})"
    if inner := re.fullmatch(r"\{(.*)\}", code):
        return f"({inner[1]})"
    return code


def as_python(code: str, columns: Collection[Any], column: Callable[[str], str]) -> str:
    """A term's values outside a formula. `column` gives the code for a column."""

    class Outside(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.AST:
            return ast.Name(column(literal(node.id))) if node.id in columns else node

        def visit_Call(self, node: ast.Call) -> ast.AST:
            function = node.func.id if isinstance(node.func, ast.Name) else ""
            if function == "Q":
                return ast.Name(column(literal(ast.literal_eval(node.args[0]))))
            return self.visit(node.args[0]) if function in ("I", "C") else self.generic_visit(node)

    body = Outside().visit(_tree(code)).body
    return ast.unparse(body) if isinstance(body, ast.Name | ast.Call) else f"({ast.unparse(body)})"
