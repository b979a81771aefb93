"""The rounding of one data set is found here, and undone if the user asks."""

from dataclasses import dataclass, replace

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._base.texts import sentences
from residnorm._core.battery.batch import Batch
from residnorm._core.design.residuals import Residuals
from residnorm._fit.observations import Observations
from residnorm._inputs.options import Settings
from residnorm._verdict.rounding import wording
from residnorm._verdict.rounding.detect import units_for
from residnorm._verdict.rounding.grids import Grids


@dataclass(frozen=True, kw_only=True)
class Rounding:
    """This is what was found in the response as recorded."""

    #: The step of its grid, or None if it has none.
    unit: float | None
    #: The unit in standard deviations of the residuals; NaN without a unit.
    coarseness: float
    #: Left as it is, the grid is coarse enough to distort the tests.
    distorts: bool
    #: The values were moved within their cells.
    undone: bool
    #: The cell over which a small sample's ties are spread, in standard deviations; or 0.
    tie_width: float
    #: The same in words, and any ties that no grid explains.
    notes: tuple[str, ...]

    @property
    def advice(self) -> tuple[str, ...]:
        """The note that suggests `resolution`, if there is a grid to suggest."""
        unit = np.array([self.unit or 0.0])
        return sentences(wording.coarse_grid(unit, unit > 0))


def allow_for_rounding(
    observations: Observations,
    settings: Settings,
    *,
    column_unit: Floats | None = None,
    key: int = 0,
    undo: bool = True,
) -> tuple[Observations, Residuals, Rounding]:
    """The observations, unrounded if `resolution` asks for it; their residuals; what was found.

    The observations gain the notes. Raises if there is nothing to test. For one group of a
    column, `column_unit` and `key` give the result of `.summary`. A caller that rounds its own
    simulated data passes `undo=False`.
    """
    residuals, response = observations.residuals(), observations.response[None]
    units = units_for(response, settings.resolution) if column_unit is None else column_unit
    grids, only = Grids(units, np.array([key], np.uint64), settings), np.array([0])
    gain = observations.whitening_gain if observations.row_scale is None else observations.row_scale
    with np.errstate(over="ignore"):
        grids.measure(only, response, residuals.spread * residuals.scale / np.median(gain))
    found, width = not np.isnan(units[0]), 0.0
    if grids.may_tie(only):
        sample = observations.whitened()[None] if undo and observations.errors.is_plain else None
        width = float(grids.count_ties(only, Batch(residuals.values, residuals.noise), sample)[0])
    if undo and grids.declared[0]:
        errors = observations.errors if observations.whiten is None else None
        restored = grids.restored(
            only, response, errors, observations.offset, observations.row_scale
        )
        observations = replace(
            observations, response=restored[0], rounded_response=response[0], approximate=True
        )
        residuals = observations.residuals()
    rounding = Rounding(
        unit=float(grids.unit[0]) if found else None,
        coarseness=float(grids.coarseness[0]),
        distorts=bool(grids.distorts()[0]),
        undone=bool(grids.undone[0]),
        tie_width=width,
        notes=sentences(*grids.notes(np.array([True]))),
    )
    return replace(observations, notes=observations.notes + rounding.notes), residuals, rounding
