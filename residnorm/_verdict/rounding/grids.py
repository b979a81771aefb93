"""The rounding grids of any number of data sets are measured, undone and described here."""

import numpy as np

from residnorm._base.arrays import Floats, Ints, Mask, Texts
from residnorm._core.battery.batch import Batch
from residnorm._core.battery.registry import with_core
from residnorm._core.design.error_model import ErrorModel
from residnorm._inputs.options import Settings
from residnorm._verdict.piles import Pile, piles_by_row
from residnorm._verdict.rounding import precision, ties, undo, wording
from residnorm._verdict.rounding.detect import LEAST_DISTINCT, is_off_grid
from residnorm._verdict.rounding.noise import Keys


class Grids:
    """These are the rounding grids of any number of data sets.

    They are filled in for some data sets at a time, by `measure`, `count_ties` and `restored`.
    `units` is the grid of the column that each data set is part of, or NaN. `keys` gives each its
    own noise.
    """

    def __init__(self, units: Floats, keys: Keys, settings: Settings) -> None:
        size = len(units)
        self._keys, self._settings = keys, settings
        self.unit: Floats = units.copy()
        #: The user has declared the values rounded, and there is a unit to go by.
        self.declared: Mask = (settings.resolution is not None) & ~np.isnan(units)
        #: The unit in standard deviations of the residuals, up to a thousand.
        self.coarseness: Floats = np.full(size, np.nan)
        self.off_grid, self.undone = np.zeros((2, size), np.bool_)
        #: The ties of a small sample were spread over their cell.
        self.spread_ties = np.zeros(size, np.bool_)
        #: The larger pile of each data set that has one.
        self.piles: dict[int, Pile] = {}
        self._n, self._distinct_values, self._distinct_residuals = np.zeros((3, size), np.intp)

    def measure(self, sets: Ints, responses: Floats, deviations: Floats) -> None:
        """`deviations` are the residuals' standard deviations, in the units of the responses."""
        ordered, resolution = np.sort(responses, axis=1), self._settings.resolution
        self._n[sets], self._distinct_values[sets] = responses.shape[1], count_distinct(ordered)
        self.piles |= {int(sets[row]): found[0] for row, found in piles_by_row(ordered).items()}
        if not np.isnan(self.unit[sets]).all():
            units = self.unit[sets] = precision.own_units(ordered, self.unit[sets], resolution)
            self.off_grid[sets] = is_off_grid(responses, resolution)
            with np.errstate(over="ignore", divide="ignore"):
                self.coarseness[sets] = np.minimum(units / deviations, 1e3)

    def may_tie(self, sets: Ints) -> bool:
        """Whether any of these, once measured, could have ties among its residuals that matter."""
        is_tied = self._distinct_values[sets] < self._n[sets]
        return bool((is_tied | (self._n[sets] <= ties.MOST_VALUES)).any())

    def count_ties(self, sets: Ints, residuals: Batch, samples: Floats | None) -> Floats:
        """For plain `samples`, the cells to spread their ties over, as from `ties.tie_widths`."""
        self._distinct_residuals[sets] = count_distinct(residuals.z, residuals.tolerance[:, None])
        self._n[sets] = residuals.n
        if samples is None:
            return np.zeros(len(sets))
        widths = ties.tie_widths(residuals, samples)
        widths[self.declared[sets]] = 0
        self.spread_ties[sets] = widths > 0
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
        staircase = (residuals > 0) & (residuals < n) & (n * squared > tolerance * shifts)
        kurtosis_bias = squared**2 / 120 > 0.3 * np.sqrt(24 / np.maximum(n, 1))
        either: Mask = staircase | kurtosis_bias
        return either

    def notes(self, tested: Mask) -> tuple[Texts, ...]:
        unexplained = tested & ~self.declared & ~self.spread_ties
        unexplained[list(self.piles)] = False
        repeated = wording.few_values(self._n, self._distinct_values)
        # Ties in the response do no harm where regressors part them.
        is_tied = (self._distinct_residuals > 0) & (2 * self._distinct_residuals < self._n)
        repeated[unexplained & is_tied & np.isnan(self.unit) & (repeated == "")] = (
            wording.TIES_OFF_GRID
        )
        is_too_coarse = is_tied & (self._distinct_values < LEAST_DISTINCT)
        return (
            repeated,
            wording.where(unexplained & is_too_coarse, wording.TOO_FEW_TO_TELL),
            wording.where(tested & self.spread_ties, wording.TIES_ALLOWED_FOR),
            wording.coarse_grid(self.unit, unexplained & self.distorts()),
            wording.off_grid(self.unit, tested & self.off_grid),
            wording.unrounded(self.unit, tested & self.undone),
            wording.where(tested & self.undone & (self.coarseness > 2), wording.UNDER_HALF_A_UNIT),
        )


def count_distinct(ordered: Floats, tolerance: Floats | float = 0.0) -> Ints:
    is_step = ordered[:, 1:] > ordered[:, :-1] + tolerance
    distinct: Ints = 1 + is_step.sum(axis=1)
    return distinct
