"""The kinds of fit that call for different remedies. A saved report still knows its kind."""

from enum import Enum, auto

from residnorm._inputs.fit import Fit


class Kind(Enum):
    #: A sample counts as one, on a constant.
    REGRESSION = auto()
    SERIES = auto()
    VOLATILITY = auto()
    MIXED = auto()
    #: One part of a mixed model, which cannot be refitted alone.
    PART = auto()
    GENERALIZED = auto()
    FORECAST = auto()
    #: Small groups, each with its own mean.
    GROUPS = auto()


def kind_of(fit: Fit) -> Kind:
    lineage = fit.origin.lineage
    if fit.part:
        return Kind.PART
    if fit.forecast is not None:
        return Kind.FORECAST
    if fit.generalized is not None:
        return Kind.GENERALIZED
    if "arch" in lineage:
        return Kind.VOLATILITY
    if "TimeSeriesModel" in lineage:
        return Kind.SERIES
    if "MixedLM" in lineage:
        return Kind.MIXED
    return Kind.REGRESSION if fit.observations.is_recorded or lineage else Kind.GROUPS
