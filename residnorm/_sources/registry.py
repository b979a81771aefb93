"""This is the one list of the sources of residuals."""

from typing import Any

from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit.fit import Fit
from residnorm._inputs.options import Settings
from residnorm._sources.forecasts.source import Forecasts
from residnorm._sources.generalized.source import Generalized
from residnorm._sources.least_squares.source import LeastSquares
from residnorm._sources.mixed.source import Mixed
from residnorm._sources.repeated.source import Repeated
from residnorm._sources.source import Source

SOURCES: tuple[type[Source], ...] = (
    LeastSquares,
    Generalized,
    Mixed,
    Repeated,
    Forecasts,
)


def diagnosis_of(fit: Fit, settings: Settings, **grid: Any) -> Diagnosis:
    """The diagnosis by the source that takes this kind of fit."""
    return next(s for s in SOURCES if fit.kind in s.takes).of(fit, settings, **grid)
