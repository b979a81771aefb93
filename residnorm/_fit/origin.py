"""A fit's origin is the user's own data and call, kept so that the fit can be made again."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from residnorm._base.arrays import Ints
from residnorm._fit.refitter import Refitter


@dataclass(frozen=True, kw_only=True, eq=False)
class Origin:
    """An origin holds enough of the user's call to look up a column, and to fit a changed model."""

    #: The user's results object, if there is one.
    results: Any = None
    formula: str | None = None
    response_name: str = "y"
    #: The user's data before any row was left out; and where each of the fit's rows is in it.
    frame: pd.DataFrame | None = None
    positions: Ints | None = None
    #: Why there is no frame, though the fit was made from one.
    lost_frame: str = ""
    #: The rows that the user gave, with those left out.
    n_given: int = 0
    #: False if the fit forgot the user's row labels, so that nothing can be aligned by them.
    keeps_labels: bool = True
    #: The names outside the frame that the formula uses.
    namespace: Mapping[str, Any] = field(default_factory=dict)
    #: Arguments such as `absorb` and `weights`, and `time` and `cluster`, as the user gave them.
    arguments: Mapping[str, Any] = field(default_factory=dict)
    check_options: Mapping[str, Any] = field(default_factory=dict)
    #: From the fit and the settings to the ways to make it again, best first.
    refitters: Callable[..., Iterable[Refitter]] = field(default=lambda fit, settings: ())

    def __reduce__(self) -> tuple[Any, ...]:
        # A report must pickle though the user's model or functions may not.
        return _origin, (self.formula, self.response_name)


def _origin(formula: str | None, response_name: str) -> Origin:
    return Origin(formula=formula, response_name=response_name)
