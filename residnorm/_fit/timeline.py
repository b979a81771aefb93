"""A timeline puts the rows in order of time, within units if there are any."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats, Ints, lazy
from residnorm._base.errors import InputError, counted
from residnorm._fit.regressors import Factor

#: Tried when the times do not tell their frequency.
USUAL_SEASONS = (4, 7, 12, 24)
# For each length of a step, in days, the steps in its cycles.
_SEASONS = {1 / 48: (48,), 1 / 24: (24,), 1.0: (5, 7), 7.0: (52,), 30.4: (12,), 91.3: (4,)}
# Numbers in this range, at least one apart, are years, which have no season.
_YEARS = 1500, 2200
# A gap counts as one step within this share of it, so that months of 28 and 31 days both do.
_NEARLY_EVEN = 0.15
# Shares of the gaps that are one step. Over the first, the other gaps are missing times. Over the
# second, as for trading days, the times count as neighbours and can still have a season.
_EVEN_BUT_FOR_GAPS, _MOSTLY_EVEN = 0.9, 0.7
# The days of a month. A factor with no more levels may be a part of the date, and not the units.
_MOST_LEVELS_OF_A_CYCLE = 31
# In steps: longer than any lag.
_LONGEST_GAP = 1000


@dataclass(frozen=True, eq=False)
class Timeline:
    """A timeline gives each row a step. Steps count from 0, and skip where times are missing."""

    name: str
    steps: Ints
    #: The user's own times, for plots.
    times: "pd.Index[Any]"
    units: Factor | None = None
    seasons: tuple[int, ...] = USUAL_SEASONS
    #: Each row's time as a number, where the steps do not tell the gaps between the times.
    clock: Floats | None = None
    #: Only its name suggested that it is a time, which the report must say.
    is_by_name: bool = False
    #: It is such a factor of the model, and no index, so only the check of dependence uses it.
    is_guessed: bool = False

    @lazy
    def _keys(self) -> Ints:
        # The gap between two units is longer than any lag.
        stride = 2 * (int(self.steps.max()) + 1)
        return self.steps if self.units is None else self.units.codes * stride + self.steps

    @lazy
    def order(self) -> Ints:
        """The rows by unit, and then by time."""
        return np.argsort(self._keys, kind="stable")

    @lazy
    def _earlier(self) -> dict[int, Ints]:
        return {}

    def earlier(self, lag: int) -> Ints:
        """For each row, the row of its unit that is `lag` steps before it, or -1."""
        if lag not in self._earlier:
            self._earlier[lag] = self._rows_before(lag)
        return self._earlier[lag]

    def _rows_before(self, lag: int) -> Ints:
        n = len(self.steps)
        if self.units is None and np.all(np.diff(self.steps) == 1):
            return np.arange(-lag, n - lag).clip(-1)
        keys, rows = self._keys[self.order], np.full(n, -1)
        if lag <= self.steps.max():
            place = np.searchsorted(keys, keys - lag)
            rows[self.order] = np.where(keys[place] == keys - lag, self.order[place], -1)
        return rows

    @lazy
    def is_shared(self) -> bool:
        """Whether a unit has several rows at one time. Such rows are in no order."""
        keys = self._keys[self.order]
        return bool((keys[1:] == keys[:-1]).any())

    @lazy
    def occasions(self) -> Factor:
        """The rows that share a unit and a time, numbered in the timeline's order."""
        codes = np.empty(len(self.steps), np.intp)
        codes[self.order] = np.append(0, np.diff(self._keys[self.order]) > 0).cumsum()
        return Factor(self.name, codes)

    @lazy
    def periods(self) -> Factor:
        """The rows that share a time, whatever their units, numbered in order of time."""
        times = self.steps if self.clock is None else self.clock
        return Factor(self.name, pd.factorize(times, sort=True)[0])

    @lazy
    def of_occasions(self) -> "Timeline":
        """With one row for each occasion."""
        return self.on(self.order[self.occasions.grouping.starts])

    @lazy
    def gaps(self) -> Floats:
        """In its order, each row's time since its unit's last row; infinite for the first."""
        clock = self.steps * 1.0 if self.clock is None else self.clock
        gaps = np.diff(clock[self.order], prepend=-np.inf)
        if self.units is not None:
            gaps[1:][np.diff(self.units.codes[self.order]) != 0] = np.inf
        return gaps

    def on(self, rows: Ints) -> "Timeline":
        return replace(
            self,
            steps=self.steps[rows],
            times=self.times[rows],
            units=self.units and self.units.on(rows),
            clock=None if self.clock is None else self.clock[rows],
        )


def read_times(
    name: str, values: "pd.Series[Any]", candidates: list[Factor], named: Factor | None = None
) -> Timeline:
    """Where times repeat, the units are the first candidate within which none does.

    Failing that, rows share their times, within the units that were `named` if there are any.
    """
    if missing := int(values.isna().sum()):
        raise InputError(f"{name} has {counted(missing, 'missing time')}. Fill or drop those rows.")
    numbers, is_date = _as_numbers(name, values)
    codes, distinct = pd.factorize(numbers, sort=True)
    if len(distinct) < 2:
        raise InputError(f"{name} has one value only, so it puts the rows in no order.")
    gaps = np.diff(distinct)
    step = float(np.median(gaps))
    even_share = np.mean(np.abs(gaps / step - 1) < _NEARLY_EVEN)
    seasons = _seasons(np.asarray(distinct), step, is_date) if even_share >= _MOSTLY_EVEN else ()
    line = Timeline(name, codes, pd.Index(values), None, seasons, clock=numbers)
    if even_share >= _EVEN_BUT_FOR_GAPS:
        steps = np.append(0, np.rint(gaps / step).clip(1, _LONGEST_GAP).astype(np.intp).cumsum())
        line = replace(line, steps=steps[codes], clock=None)
    if len(distinct) == len(numbers):
        # Subjects that were seen at times of their own are a panel, though no time repeats.
        units = named or next((f for f in candidates if f.size > _MOST_LEVELS_OF_A_CYCLE), None)
        if units is None or even_share >= _MOSTLY_EVEN or not _take_turns(units, line):
            return line
        return _with_neighbours(replace(line, units=units), numbers)
    for units in candidates:
        if not (panel := replace(line, units=units)).is_shared:
            return _with_neighbours(panel, numbers)
    if named is not None and (panel := replace(line, units=named)).occasions.size >= 2 * named.size:
        return _with_neighbours(panel, numbers)
    return line


def _take_turns(units: Factor, line: Timeline) -> bool:
    """Whether the units' rows are mingled in time, and are not stretches of one series."""
    changes = np.count_nonzero(np.diff(units.codes[line.order]))
    return bool(len(line.steps) >= 2 * units.size and changes >= 2 * units.size)


def _as_numbers(name: str, values: "pd.Series[Any]") -> tuple[Floats, bool]:
    """Dates and durations in days."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        if values.dtype.ordered:
            return np.asarray(values.cat.codes, np.float64), False
        values = values.astype(values.dtype.categories.dtype)
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.start_time
    try:
        if values.dtype.kind in "OUS":
            try:
                values = pd.to_numeric(values)
            except (TypeError, ValueError):
                values = pd.to_datetime(values, format="ISO8601", utc=True)
        if values.dtype.kind in "Mm":
            return ((values - values.min()) / pd.Timedelta(days=1)).to_numpy(np.float64), True
        numbers = values.to_numpy(np.float64)
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all():
        raise InputError(
            f"{name} must hold finite numbers, dates or ordered categories; got values such as "
            f"{values.iloc[0]!r}. Convert it, for instance with pandas.to_datetime."
        )
    return numbers, False


def _seasons(distinct: Floats, step: float, is_date: bool) -> tuple[int, ...]:
    if is_date:
        return next((s for days, s in _SEASONS.items() if abs(step / days - 1) < 0.05), ())
    if step >= 1 and distinct[0] >= _YEARS[0] and distinct[-1] <= _YEARS[1]:
        return ()
    # R writes the months of a series as twelfths of a year.
    return next(((s,) for s in (4, 12, 52) if abs(step * s - 1) < 0.02), USUAL_SEASONS)


def _with_neighbours(line: Timeline, clock: Floats) -> Timeline:
    """Where each unit has times of its own, they are counted off in their order."""
    distinct = line.of_occasions
    assert distinct.units is not None
    if (
        np.count_nonzero(distinct.earlier(1) >= 0)
        >= (len(distinct.steps) - distinct.units.size) / 2
    ):
        return line
    units = distinct.units.grouping
    steps = np.arange(len(distinct.steps)) - np.repeat(units.starts, units.sizes)
    return replace(line, steps=steps[line.occasions.codes], seasons=(), clock=clock)
