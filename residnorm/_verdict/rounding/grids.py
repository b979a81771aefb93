"""The rounding grids of any number of data sets are measured, undone and described here."""

import numpy as np

from residnorm._base.arrays import Floats, Ints, Mask, Texts
from residnorm._core.battery.batch import Batch
from residnorm._core.battery.registry import with_core
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.residuals import Residuals
from residnorm._inputs.options import Settings
from residnorm._verdict.rounding import precision, ties, undo, wording
from residnorm._verdict.rounding.detect import is_off_grid
from residnorm._verdict.rounding.noise import Keys

_LARGEST = np.finfo(float).max


class Grids:
    """Filled in for some data sets at a time, by `measure`, `count_ties` and perhaps `restored`.

    `units` is the grid of the column that each data set is part of, or NaN. `keys` gives each
    its own noise.
    """

    def __init__(self, units: Floats, keys: Keys, settings: Settings) -> None:
        size = len(units)
        self._keys, self._settings = keys, settings
        self.unit: Floats = units.copy()
        self.any_grid = not np.isnan(units).all()
        #: The user has declared the values rounded, and there is a unit to go by.
        self.declared: Mask = (settings.resolution is not None) & ~np.isnan(units)
        #: The unit in standard deviations of the residuals, up to a thousand.
        self.coarseness: Floats = np.full(size, np.nan)
        self.off_grid, self.undone = np.zeros((2, size), np.bool_)
        #: The cell over which the ties of a small sample were spread, in its own units; or 0.
        self.tie_unit: Floats = np.zeros(size)
        #: The number of values in the larger pile, if there is one.
        self.piled: Ints = np.zeros(size, np.intp)
        self._n, self._distinct_values, self._distinct_residuals = np.zeros((3, size), np.intp)

    def measure(
        self, sets: Ints, responses: Floats, residuals: Residuals, row_scale: Floats | None = None
    ) -> None:
        self._n[sets] = residuals.values.shape[1]
        if not self.any_grid:
            return
        resolution = self._settings.resolution
        units = self.unit[sets] = precision.own_units(responses, self.unit[sets], resolution)
        self.off_grid[sets] = is_off_grid(responses, resolution)
        whitened = units if row_scale is None else units * np.median(row_scale)
        with np.errstate(over="ignore"):
            self.coarseness[sets] = np.minimum(whitened / residuals.scale / residuals.spread, 1e3)

    def count_ties(self, sets: Ints, responses: Floats | None, residuals: Batch | None) -> None:
        """Leave out `responses` if they tie where the residuals do, or `residuals` if none tie."""
        if residuals is not None:
            distinct = count_distinct(residuals.z, residuals.tolerance[:, None])
            self._distinct_residuals[sets] = distinct
            unknown = self._distinct_values[sets] == 0
            self._distinct_values[sets[unknown]] = distinct[unknown]
            self._n[sets] = residuals.n
        if responses is not None:
            self._distinct_values[sets] = count_distinct(np.sort(responses, axis=1))

    def has_ties(self, sets: Ints) -> Mask:
        return self._distinct_values[sets] < self._n[sets]

    def tie_widths(self, sets: Ints, responses: Floats, batch: Batch) -> Floats:
        """For plain samples: as `ties.tie_widths`, where no rounding is undone in its place."""
        widths = ties.tie_widths(batch, responses, ~np.isnan(self.unit[sets]))
        widths[self.declared[sets]] = 0
        if (tied := widths > 0).any():
            ranges = np.ptp(responses[tied] / 2, axis=1) / (batch.z[tied, -1] - batch.z[tied, 0])
            self.tie_unit[sets[tied]] = np.minimum(ranges * widths[tied], _LARGEST / 2) * 2
        return widths

    def restored(
        self,
        sets: Ints,
        responses: Floats,
        errors: ErrorModel | None,
        offset: Floats | float = 0.0,
        row_scale: Floats | None = None,
    ) -> Floats:
        """The responses, with those declared rounded moved within their cells."""
        rows, restored = self.declared[sets], responses.copy()
        sets = sets[rows]
        placed = undo.on_design(
            responses[rows], self.unit[sets], self._keys[sets], errors, offset, row_scale
        )
        restored[rows], self.undone[sets] = undo.unround(placed, self._settings.seed), True
        return restored

    def distorts(self) -> Mask:
        """Whether each grid, left as it is, upsets a test that was asked for.

        Regressors shift the grid from row to row, which smooths it out and leaves only its
        effect on the kurtosis.
        """
        n, residuals, squared = self._n, self._distinct_residuals, self.coarseness**2
        tolerance = min(test.rounding_tolerance for test in with_core(self._settings.tests))
        shifts = np.maximum(residuals / np.maximum(self._distinct_values, 1), 1)
        staircase = (residuals < n) & (n * squared > tolerance * shifts)
        kurtosis_bias = squared**2 / 120 > 0.3 * np.sqrt(24 / np.maximum(n, 1))
        either: Mask = staircase | kurtosis_bias
        return either

    def notes(self, tested: Mask) -> tuple[Texts, ...]:
        unexplained = tested & ~self.declared & (self.tie_unit == 0) & (self.piled == 0)
        repeated = wording.few_values(self._n, self._distinct_values)
        # Ties in the response do no harm where regressors part them.
        is_tied = (self._distinct_residuals > 0) & (2 * self._distinct_residuals < self._n)
        repeated[unexplained & is_tied & np.isnan(self.unit) & (repeated == "")] = (
            wording.TIES_OFF_GRID
        )
        return (
            repeated,
            wording.spread_ties(self.tie_unit, tested & (self.tie_unit > 0)),
            wording.coarse_grid(self.unit, unexplained & self.distorts()),
            wording.off_grid(self.unit, tested & self.off_grid),
            wording.unrounded(self.unit, tested & self.undone),
            wording.too_coarse(self.coarseness, tested & self.undone),
        )


def count_distinct(ordered: Floats, tolerance: Floats | float = 0.0) -> Ints:
    is_step = ordered[:, 1:] > ordered[:, :-1] + tolerance
    if is_step.all():
        return np.full(len(ordered), ordered.shape[1])
    distinct: Ints = 1 + is_step.sum(axis=1)
    return distinct
