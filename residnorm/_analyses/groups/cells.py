"""Every column is tested here within every group, a batch of equal-sized cells at a time.

A cell is one column within one group. Take columns x and y in groups a, b and c:

    cell      0     1     2     3     4     5
    holds    a,x   a,y   b,x   b,y   c,x   c,y
    values    8     8     8     7     2     2

A loop over cells would spend its time in Python, so the rows are sorted by group once, which
makes each cell a run of values. Cells 0, 1 and 2 then form one 3 × 8 matrix, and each statistic
takes one pass over it. Cell 3, with a value missing, is a batch of its own. Cells 4 and 5 are too
small, and get a reason instead. The statistics are only recorded at first: the tables then judge
all cells in one call, whatever their sizes.

With a design, a null depends on which rows are used, and not only on how many. A batch is then
the columns of one group that miss the same rows: cells 0 and 1 share a simulation, and 2 and 3
each need their own.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import (
    CACHE_VALUES,
    Floats,
    Ints,
    Mask,
    Texts,
    order_by_code,
    runs_at,
    slices,
    sorted_by_code,
    starts_by_size,
)
from residnorm._base.errors import InputError
from residnorm._base.parallel import keep_freed_memory, tracked
from residnorm._base.texts import joined, phrases
from residnorm._core.battery.batch import Batch
from residnorm._core.design.error_model import ErrorModel
from residnorm._core.design.projection import LEAST_N, too_few
from residnorm._core.design.residuals import flat_reason, residuals_of
from residnorm._core.design.sample import PlainSample
from residnorm._core.nulls.choice import null_for
from residnorm._core.nulls.tabulated import TabulatedNull
from residnorm._fit.design import errors_of, read_design, whitening_notes
from residnorm._inputs.frames import Columns
from residnorm._inputs.groups import GroupKeys
from residnorm._inputs.options import Settings
from residnorm._inputs.values import infinite_reason, omit_missing
from residnorm._verdict.evidence import Evidence
from residnorm._verdict.rounding import ties
from residnorm._verdict.rounding.detect import units_for
from residnorm._verdict.rounding.grids import Grids
from residnorm._verdict.rounding.noise import noise_keys


class Cells:
    """This is the evidence for each cell, which is one column within one group.

    Cell g × (number of columns) + c is column c within group g.
    `resolutions` are the columns' rounding steps, from callers that see more rows than these.
    """

    def __init__(
        self,
        columns: Columns,
        groups: GroupKeys,
        labels: "pd.Index[Any]",
        design: Any,
        settings: Settings,
        resolutions: Floats | None = None,
    ) -> None:
        self._settings = settings
        self._width, n_groups = len(columns.labels), len(groups.keys)
        keep_freed_memory()
        # Rows with no group get code 0, and so come first.
        values, codes = columns.values, groups.codes + 1
        sizes = whole_sizes = np.bincount(codes, minlength=n_groups + 1)[1:]
        errors, self._design_note = None, ""
        if design is not None:
            design, rows, incomplete = read_design(design, labels, len(labels), "the frame")
            self._design_note = "".join(whitening_notes(design))
            omit_missing(incomplete.sum(), "The design", settings.nan_policy)
            errors, values, codes = errors_of(design), values[:, rows], codes[rows]
            sizes = np.bincount(codes, minlength=n_groups + 1)[1:]

        grouped = slice(len(codes) - int(sizes.sum()), None)
        values = sorted_by_code(values, codes)[:, grouped]
        missing = infinite = ~np.isfinite(values)
        if missing.any():
            missing, infinite = np.isnan(values), np.isinf(values)
        n = np.repeat(sizes, self._width) - self._count(missing, sizes)
        self.n_missing: Ints = np.repeat(whole_sizes, self._width) - n
        self.df_resid: Ints = n - 1
        self.evidence = Evidence(n.copy(), settings)
        self._screen(columns, n, self._count(infinite, sizes))

        resolutions = units_for(values, settings.resolution) if resolutions is None else resolutions
        keys = np.zeros(len(n), np.uint64)
        if settings.resolution is not None and not np.isnan(resolutions).all():
            keys = np.repeat(noise_keys(groups.keys), self._width)
        self._grids = Grids(np.tile(resolutions, n_groups), keys, settings)
        self.piles = self._grids.piles
        self._as_given: list[tuple[Ints, Batch]] = []
        self._exact_rows = np.zeros(len(n), np.intp)

        if errors is None:
            self._test_samples(values[~missing] if missing.any() else values.ravel(), n)
        else:
            order = order_by_code(codes)[grouped]
            self._test_on_design(values, codes[order] - 1, order, errors)
        ties.restate(self.evidence, self._as_given)
        self.approximate = self._grids.declared | self._grids.spread_ties

    def _count(self, flags: Mask, sizes: Ints) -> Ints:
        """Count the flags in each cell. Their columns must be in order of group."""
        counts = np.zeros((len(sizes), self._width), np.intp)
        if flags.any():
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
        batches = starts_by_size(by_run, CACHE_VALUES)
        for runs, starts, size in tracked(batches, total, "Testing", settings.progress):
            cells = cell_of_run[runs]
            if (wanted := testable[cells]).any():
                samples = runs_at(values, starts[wanted], size)
                self._record(cells[wanted], samples, ErrorModel(PlainSample(size)))

        cells = np.flatnonzero(evidence.reason == "")
        if settings.method == "simulated":
            for size in tracked(sizes.tolist(), len(sizes), "Group sizes", settings.progress):
                self._judge(cells[n[cells] == size], ErrorModel(PlainSample(size)))
        elif len(cells):
            evidence.judge(cells, TabulatedNull(n[cells]))

    def _test_on_design(self, values: Floats, codes: Ints, rows: Ints, whole: ErrorModel) -> None:
        """Test each cell as a response on its own rows of the design.

        The values are in order of group, and `rows` gives the design's row for each.
        """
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
            self.df_resid[cells] = projection.df_resid
            for part in slices(len(cells), CACHE_VALUES // len(used)):
                self._record(cells[part], values[np.ix_(cells[part] % self._width, used)], errors)
            self._judge(cells[self.evidence.reason[cells] == ""], errors)

    def _patterns(self, values: Floats, codes: Ints) -> Iterator[tuple[Ints, Ints]]:
        """Yield each set of cells that use the same rows, and so share a design, with the rows."""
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
        grids = self._grids
        undo = grids.declared[cells].any()
        if errors.is_plain and not undo and (batch := Batch.of_raw(responses)):
            if not ties.has_ties(batch):
                self.evidence.record(cells, batch)
                return
            grids.measure(cells, responses, responses.std(axis=1))
        else:
            residuals = residuals_of(responses, errors)
            if residuals.flat.any():
                self.evidence.reason[cells[residuals.flat]] = flat_reason(errors.projection)
                if not residuals.flat.all():
                    self._record(cells[~residuals.flat], responses[~residuals.flat], errors)
                return
            with np.errstate(over="ignore"):
                grids.measure(cells, responses, residuals.spread * residuals.scale)
            if undo:
                residuals = residuals_of(grids.restored(cells, responses, errors), errors)
            batch = Batch(residuals.values, residuals.noise)
        widths = grids.count_ties(cells, batch, responses if errors.is_plain else None)
        if widths.any():
            self._as_given.append((cells, batch))
        self.evidence.record(cells, ties.spread_out(batch, widths))

    def _judge(self, cells: Ints, errors: ErrorModel) -> None:
        if len(cells):
            self.evidence.judge(cells, null_for(errors, self._settings.tests, self._settings))

    def notes(self) -> Texts:
        """Return the notes on each cell that was tested."""
        tested = self.evidence.reason == ""
        return joined(
            np.where(tested, self._design_note, "").astype(object),
            *self._grids.notes(tested),
            phrases(
                self._exact_rows, self._exact_rows > 0, "rows of leverage one left out: {:,}".format
            ),
        )
