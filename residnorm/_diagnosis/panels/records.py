"""A panel is the data of one plot, in one of the few forms that the report can draw."""

from dataclasses import dataclass
from typing import TypeAlias

from residnorm._base.arrays import Floats
from residnorm._diagnosis.panels.null_bands import Curve
from residnorm._diagnosis.panels.ordered import Ordered
from residnorm._diagnosis.panels.scatters import Scatter


@dataclass(frozen=True, eq=False)
class Frequencies:
    """These count the rows with a zero, and then in bins of `width` counts. The last is open."""

    width: int
    observed: Floats
    expected: Floats
    allows_for: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Histogram:
    """These residuals have a standard deviation of one, if the scale claimed for them is right."""

    residuals: Floats
    allows_for: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Comparison:
    """This sets some observed values against those expected, within their band."""

    curve: Curve
    x_label: str
    y_label: str
    title: str = ""


Panel: TypeAlias = Scatter | Ordered | Frequencies | Histogram | Comparison
