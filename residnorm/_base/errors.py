"""These are the exceptions that residnorm raises."""

import difflib
from collections.abc import Iterable


class ResidnormError(ValueError):
    """Base class of every error about the data, the model or the options."""


class InputError(ResidnormError):
    """An argument or a column cannot be used as given."""


class NotTestableError(ResidnormError):
    """The input is valid, but says nothing about normality."""


class UnsupportedModelError(ResidnormError, TypeError):
    """The model's residuals have no null distribution that residnorm knows."""


class LimitError(ResidnormError):
    """The request is past a stated limit on memory or time."""


def unknown_name(kind: str, name: object, choices: Iterable[object]) -> InputError:
    """The error for a misspelt name, which offers the nearest ones."""
    spelt = {str(choice).lower(): repr(choice) for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), spelt, n=3)
    if nearest:
        hint = "Did you mean " + " or ".join(spelt[match] for match in nearest) + "?"
    else:
        shown = list(spelt.values())
        hint = "Choose from " + ", ".join(shown[:30]) + (", ..." if len(shown) > 30 else ".")
    return InputError(f"Unknown {kind} {name!r}. {hint}")


def counted(number: int, noun: str) -> str:
    """'1 row', '2,000 rows'."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")
