"""Test every column within every group, a batch of equal-sized cells at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import (
    CACHE_VALUES,
    Floats,
    Ints,
    Texts,
    order_by_code,
    runs_by_size,
    slices,
)
from residnorm._base.errors import InputError
from residnorm._base.parallel import keep_freed_memory, tracked
from residnorm._battery.batch import Batch
from residnorm._design.error_model import ErrorModel
from residnorm._design.projection import LEAST_N, too_few
from residnorm._design.residuals import flat_reason, residuals_of
from residnorm._design.sample import PlainSample
from residnorm._inputs import grid, precision, rounding
from residnorm._inputs.design import errors_of, read_design, whitening_notes
from residnorm._inputs.frames import Columns
from residnorm._inputs.groups import Groups
from residnorm._inputs.options import Settings
from residnorm._inputs.values import infinite_reason, omit_missing
from residnorm._nulls.choice import null_for
from residnorm._nulls.tabulated import TabulatedNull
from residnorm._report import grid_notes
from residnorm._report.evidence import Evidence, joined, phrases


class Cells:
    """Evidence for each cell. Cell g × (number of columns) + c is column c within group g.

    `units` is each column's grid, for callers that see more of the data than `columns` holds.
    """

    def __init__(
        self,
        columns: Columns,
        groups: Groups,
        labels: "pd.Index[Any]",
        design: Any,
        settings: Settings,
        units: Floats | None = None,
    ) -> None:
        self._settings = settings
        self._width, n_groups = len(columns.labels), len(groups.keys)
        values, codes = columns.values, groups.codes
        keep_freed_memory()
        sizes = np.bincount(codes + 1, minlength=n_groups + 1)[1:]
        errors, self._design_note = None, ""
        if design is not None:
            design, rows, incomplete = read_design(design, labels, len(labels), "the frame")
            self._design_note = "".join(whitening_notes(design))
            omit_missing(incomplete.sum(), "The design", settings.nan_policy)
            errors, values, codes = errors_of(design), values[:, rows], codes[rows]

        order = order_by_code(codes + 1)[np.count_nonzero(codes < 0) :]
        values, codes = values.take(order, axis=1), codes[order]
        present = ~np.isnan(values)
        n = self._count(present, codes, n_groups)
        self.n_missing: Ints = np.repeat(sizes, self._width) - n
        self.evidence = Evidence(n.copy(), settings)
        self._screen(columns, n, self._count(np.isinf(values), codes, n_groups))

        units = grid.units_for(values, settings.resolution) if units is None else units
        self._units: Floats = np.tile(units, n_groups)
        self.approximate = (settings.resolution is not None) & ~np.isnan(self._units)
        self._keys = np.zeros(len(n), np.uint64)
        if self.approximate.any():
            self._keys = np.repeat(rounding.group_keys(groups.keys), self._width)
        self._off_grid = np.zeros(len(n), np.bool_)
        self._coarseness: Floats = np.full(len(n), np.nan)
        self._distinct_values, self._distinct_residuals, self._exact_rows = np.zeros(
            (3, len(n)), np.intp
        )

        if errors is None:
            self._test_samples(values[present], n)
        else:
            self._test_on_design(values, codes, order, errors)

    def _count(self, flags: Any, codes: Ints, n_groups: int) -> Ints:
        """How many flags are set in each cell; `codes` is sorted."""
        counts = np.zeros((n_groups, self._width), np.intp)
        if flags.any():
            sizes = np.diff(np.searchsorted(codes, np.arange(n_groups + 1)))
            starts = (np.cumsum(sizes) - sizes)[sizes > 0]
            counts[sizes > 0] = np.add.reduceat(flags, starts, axis=1, dtype=np.intp).T
        return counts.ravel()

    def _screen(self, columns: Columns, n: Ints, infinite: Ints) -> None:
        reason = phrases(n, n < LEAST_N, too_few)
        reason = np.where(infinite > 0, phrases(infinite, infinite > 0, infinite_reason), reason)
        for column, problem in columns.problems.items():
            reason[column :: self._width], self.n_missing[column :: self._width] = problem, 0
        self.evidence.reason = reason
        missing = self.n_missing.reshape(-1, self._width).sum(axis=0)
        if missing.any():
            column = int(np.flatnonzero(missing)[0])
            what = f"Column {columns.labels[[column]].tolist()[0]!r}"
            omit_missing(missing[column], what, self._settings.nan_policy)

    def _test_samples(self, values: Floats, n: Ints) -> None:
        evidence, settings = self.evidence, self._settings
        # The values run column by column, and the cells group by group.
        cell_of_run = np.arange(len(n)).reshape(-1, self._width).T.ravel()
        testable, by_run = evidence.reason == "", n[cell_of_run]
        sizes, counts = np.unique(by_run[by_run > 0], return_counts=True)
        total = int(np.ceil(counts / np.maximum(CACHE_VALUES // sizes, 1)).sum())
        batches = runs_by_size(by_run, CACHE_VALUES)
        for runs, positions in tracked(batches, total, "Testing", settings.progress):
            wanted = testable[cell_of_run[runs]]
            if wanted.any():
                sample = ErrorModel(PlainSample(positions.shape[1]))
                self._record(cell_of_run[runs[wanted]], values[positions[wanted]], sample)

        cells = np.flatnonzero(evidence.reason == "")
        if settings.method == "simulated":
            for size in tracked(sizes.tolist(), len(sizes), "Group sizes", settings.progress):
                self._judge(cells[n[cells] == size], ErrorModel(PlainSample(size)))
        elif len(cells):
            evidence.judge(cells, TabulatedNull(n[cells]))

    def _test_on_design(self, values: Floats, codes: Ints, rows: Ints, whole: ErrorModel) -> None:
        """`rows` is the design's row for each of the values, which are in order of group."""
        if len(self.evidence.n) > self._width and not whole.is_linear:
            raise InputError("by cannot be combined with the design of a multisample report.")
        patterns = list(self._patterns(values, codes))
        for cells, used in tracked(patterns, len(patterns), "Designs", self._settings.progress):
            kept = np.zeros(whole.projection.n_rows, np.bool_)
            kept[rows[used]] = True
            errors = whole if kept.all() else whole.subset(kept)
            projection = errors.projection
            if obstacle := projection.obstacle():
                self.evidence.reason[cells] = obstacle
                continue
            self._exact_rows[cells] = projection.n_rows - projection.n
            for part in slices(len(cells), CACHE_VALUES // len(used)):
                self._record(cells[part], values[np.ix_(cells[part] % self._width, used)], errors)
            self._judge(cells[self.evidence.reason[cells] == ""], errors)

    def _patterns(self, values: Floats, codes: Ints) -> Iterator[tuple[Ints, Ints]]:
        """Cells that use the same rows, and so share a design; and those rows."""
        testable = (self.evidence.reason == "").reshape(-1, self._width)
        for group in np.flatnonzero(testable.any(axis=1)):
            start, stop = np.searchsorted(codes, [group, group + 1])
            columns = np.flatnonzero(testable[group])
            present = ~np.isnan(values[columns, start:stop])
            packed = np.packbits(present, axis=1)
            _, first, pattern = np.unique(
                packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True
            )
            for place, example in enumerate(first):
                cells = group * self._width + columns[pattern == place]
                yield cells, start + np.flatnonzero(present[example])

    def _record(self, cells: Ints, responses: Floats, errors: ErrorModel) -> None:
        residuals = residuals_of(responses, errors)
        if residuals.flat.any():
            self.evidence.reason[cells[residuals.flat]] = flat_reason(errors.projection)
            if not residuals.flat.all():
                self._record(cells[~residuals.flat], responses[~residuals.flat], errors)
            return
        resolution, undo = self._settings.resolution, self.approximate[cells]
        units = self._units[cells] = precision.own_units(responses, self._units[cells], resolution)
        self._off_grid[cells] = grid.off_grid(responses, resolution)
        self._coarseness[cells] = grid_notes.coarseness_of(units, residuals)
        values_are_residuals = errors.is_plain and not undo.any()
        if not values_are_residuals:
            self._distinct_values[cells] = grid_notes.count_distinct(np.sort(responses, axis=1))
        if undo.any():
            responses[undo] = rounding.unround(
                responses[undo],
                units[undo],
                errors,
                self._keys[cells[undo]],
                self._settings.seed,
            )
            residuals = residuals_of(responses, errors)
        batch = Batch(residuals.values, residuals.noise)
        self.evidence.record(cells, batch)
        self._distinct_residuals[cells] = grid_notes.distinct_residuals(batch)
        if values_are_residuals:
            self._distinct_values[cells] = self._distinct_residuals[cells]

    def _judge(self, cells: Ints, errors: ErrorModel) -> None:
        if len(cells):
            self.evidence.judge(cells, null_for(errors, self._settings.tests, self._settings))

    def notes(self) -> Texts:
        """What to say about each cell that was tested."""
        n, tested = self.evidence.n, self.evidence.reason == ""
        undone = tested & self.approximate
        counts = self._distinct_values, self._distinct_residuals
        coarse = grid_notes.distorts(self._settings, n, self._coarseness, *counts)
        return joined(
            np.where(tested, self._design_note, "").astype(object),
            grid_notes.repeated_values(n, self._distinct_values, self._units),
            grid_notes.coarse_grid(self._units, tested & ~undone & coarse),
            grid_notes.off_grid(self._units, tested & self._off_grid),
            grid_notes.unrounded(self._units, undone),
            grid_notes.too_coarse(self._coarseness, undone),
            phrases(
                self._exact_rows, self._exact_rows > 0, "rows of leverage one left out: {:,}".format
            ),
        )
