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
    #: Only its name suggested that it is a time, so only the check of dependence may use it.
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
            keys, rows = self._keys[self.order], np.full(len(self.steps), -1)
            if lag <= self.steps.max():
                place = np.searchsorted(keys, keys - lag)
                rows[self.order] = np.where(keys[place] == keys - lag, self.order[place], -1)
            self._earlier[lag] = rows
        return self._earlier[lag]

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
    def of_occasions(self) -> "Timeline":
        """With one row for each occasion."""
        return self.on(self.order[self.occasions.grouping.starts])

    def on(self, rows: Ints) -> "Timeline":
        return replace(
            self,
            steps=self.steps[rows],
            times=self.times[rows],
            units=self.units and self.units.on(rows),
            clock=None if self.clock is None else self.clock[rows],
        )


def read_times(name: str, values: "pd.Series[Any]", candidates: list[Factor]) -> Timeline:
    """Repeated times need units: the first candidate within which none repeats."""
    if missing := int(values.isna().sum()):
        raise InputError(f"{name} has {counted(missing, 'missing time')}. Fill or drop those rows.")
    numbers, is_date = _as_numbers(name, values)
    codes, distinct = pd.factorize(numbers, sort=True)
    if len(distinct) < 2:
        raise InputError(f"{name} has one value only, so it puts the rows in no order.")
    step = float(np.median(np.diff(distinct)))
    steps, times = _steps(np.asarray(distinct), step)[codes], pd.Index(values)
    seasons = _seasons(step, is_date)
    for units in [None] if len(distinct) == len(numbers) else candidates:
        line = Timeline(name, steps, times, units, seasons)
        if not line.is_shared:
            return line if units is None else _with_neighbours(line, units)
    example = values[values.duplicated().to_numpy()].iloc[0]
    raise InputError(
        f"{name} has repeated times, such as {example}, and no known factor tells those rows "
        "apart. For a panel, name its units with cluster=; each unit may have a time once."
    )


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


def _steps(distinct: Floats, step: float) -> Ints:
    """Regular times keep their gaps; irregular ones count as neighbours."""
    gaps = np.diff(distinct) / step
    if np.mean(np.abs(gaps - 1) < 0.15) < 0.9:
        return np.arange(len(distinct))
    return np.append(0, np.rint(gaps).clip(1, 1000).astype(np.intp).cumsum())


def _seasons(step: float, is_date: bool) -> tuple[int, ...]:
    if is_date:
        return next((s for days, s in _SEASONS.items() if abs(step / days - 1) < 0.05), ())
    # R writes the months of a series as twelfths of a year.
    return next(((s,) for s in (4, 12, 52) if abs(step * s - 1) < 0.02), USUAL_SEASONS)


def _with_neighbours(line: Timeline, units: Factor) -> Timeline:
    """Where each unit has times of its own, its rows are counted off in their order."""
    if np.count_nonzero(line.earlier(1) >= 0) >= (len(line.steps) - units.size) / 2:
        return line
    grouping, steps = units.grouping, np.empty_like(line.steps)
    steps[line.order] = np.arange(len(steps)) - np.repeat(grouping.starts, grouping.sizes)
    return Timeline(line.name, steps, line.times, units, ())
