"""This module alone decides whether a change can be written as a line, and by which writer.

Nothing is fitted to answer.
"""

from collections.abc import Mapping
from types import MappingProxyType

from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit.recipe import Recipe
from residnorm._fit.writer import Line, UnwritableError, Writer

_NO_SUCH_CHANGE = "residnorm has no line that makes this change to this kind of fit"


def line_for(
    diagnosis: Diagnosis, recipe: Recipe, failures: Mapping[Writer, str] = MappingProxyType({})
) -> tuple[Writer, Line]:
    """From the first writer that can. Raises UnwritableError, with the reason, if none can.

    `failures` says why some writers' lines cannot be trusted.
    """
    reasons = []
    for writer in diagnosis.writers:
        try:
            if recipe.changes_only(*writer.changes):
                if failure := failures.get(writer):
                    raise UnwritableError(failure)
                return writer, _line(writer, recipe)
        except UnwritableError as error:
            reasons.append(str(error))
    raise UnwritableError(reasons[0] if reasons else _NO_SUCH_CHANGE)


def _line(writer: Writer, recipe: Recipe) -> Line:
    unchanged, line = writer.unchanged(), writer.line(recipe)
    if line.how == unchanged.how:
        raise UnwritableError("the fit has that already")
    return line


def obstacle(diagnosis: Diagnosis, recipe: Recipe) -> str:
    """Why there is no line for this change, as a clause; empty if there is one."""
    try:
        line_for(diagnosis, recipe)
    except UnwritableError as error:
        return str(error)
    return ""
