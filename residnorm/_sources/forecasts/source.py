"""The errors of forecasts keep any bias, and may all lie along one path."""

from typing import Any

from residnorm._checks.changes.forecasts import tell_too_little
from residnorm._fit import kinds, ordering
from residnorm._fit.fit import Fit
from residnorm._inputs.options import Settings
from residnorm._sources.forecasts import path
from residnorm._sources.source import Source


class Forecasts(Source):
    """This source checks nothing in a forecast of many steps from one origin."""

    takes = (kinds.FORECAST, kinds.PATH)

    @classmethod
    def of(cls, fit: Fit, settings: Settings, **grid: Any) -> Source:
        if fit.kind == kinds.FORECAST and fit.claimed_scale is not None:
            fit = path.recognized(fit, ordering.discover(fit)[0].time)
        return super().of(fit, settings, **grid)

    @property
    def why_no_change(self) -> str:
        reason = "These errors depend too much on one another to estimate a correction from."
        return reason if tell_too_little(self) else ""
