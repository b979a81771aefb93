"""An abscissa is what residuals are plotted against: a number, a date, a factor, or a mixture."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats, Ints
from residnorm._base.errors import InputError
from residnorm._diagnosis.finding import TRIALS
from residnorm._diagnosis.model import Model
from residnorm._fit import ordering
from residnorm._fit.fit import Fit
from residnorm._fit.ordering import values_for
from residnorm._fit.recipe import FITTED
from residnorm._fit.regressors import Factor, Variable, mentioned
from residnorm._fit.timeline import Timeline

_THIRDS = ("low", "middle", "high")
# A positive variable goes on a log scale if half of its rows lie in this share of its range.
_CROWDED = 0.04


@dataclass(frozen=True, eq=False)
class Abscissa:
    """An abscissa is what a plot has on its horizontal axis.

    It has `values`, `codes` or both, on the fit's rows. NaN and -1 stand for missing ones.
    """

    name: str
    values: Floats | None = None
    #: "linear", "log", or "date" for days since 1970.
    scale: str = "linear"
    codes: Ints | None = None
    levels: "pd.Index[Any] | None" = None
    #: With both values and codes, the name of the factor.
    within: str = ""

    def on(self, rows: Any) -> "Abscissa":
        values, codes = (None if v is None else v[rows] for v in (self.values, self.codes))
        return replace(self, values=values, codes=codes)

    @property
    def known(self) -> Any:
        """An index of the rows that are not missing."""
        known = True if self.values is None else np.isfinite(self.values)
        known = known & (True if self.codes is None else self.codes >= 0)
        return slice(None) if np.all(known) else known


def of_numbers(name: str, values: Floats) -> Abscissa:
    finite = values[np.isfinite(values)]
    low, middle, high = np.quantile(finite, [0, 0.5, 1]) if len(finite) else (0, 0, 0)
    is_crowded = 0 < 30 * low < high and middle - low < _CROWDED * (high - low)
    return Abscissa(name, values, "log" if is_crowded else "linear")


def of_column(name: str, column: "pd.Series[Any]", as_labels: bool = False) -> Abscissa:
    if not as_labels:
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.start_time
        if column.dtype.kind == "M":
            seconds = column.dt.tz_localize(None).to_numpy("datetime64[us]")
            days = (seconds - np.datetime64(0, "us")) / np.timedelta64(1, "D")
            return Abscissa(name, days, "date")
        if column.dtype.kind == "m":
            return Abscissa(
                f"{name} (days)",
                np.asarray(pd.TimedeltaIndex(column) / pd.Timedelta(days=1), np.float64),
            )
        if column.dtype.kind in "iuf":
            return of_numbers(name, column.to_numpy(np.float64, na_value=np.nan))
    try:
        codes, levels = pd.factorize(column, sort=True)
    except TypeError as error:
        raise InputError(f"against must hold numbers, dates or labels: {error}.") from None
    return Abscissa(name, codes=codes, levels=pd.Index(levels, tupleize_cols=False))


def of_time(time: Timeline) -> Abscissa:
    times = pd.Series(time.times)
    if times.dtype.kind == "O" and not isinstance(times.dtype, pd.PeriodDtype):
        for convert in (pd.to_numeric, lambda t: pd.to_datetime(t, format="ISO8601", utc=True)):
            try:
                times = pd.Series(convert(times.astype(object)))
                break
            except (TypeError, ValueError):
                continue
    found = of_column("Row order" if time.name == ordering.ROW_ORDER else time.name, times)
    if found.values is None:
        return Abscissa(f"{time.name} (steps)", time.steps * 1.0)
    return replace(found, scale="linear") if found.scale == "log" else found


def of_factor(factor: Factor, fit: Fit) -> Abscissa:
    """A factor's abscissa, from the user's column if possible, since dummies lack a base level."""
    column = min(mentioned(factor.name), default="") if "(" in factor.name else factor.name
    try:
        own = of_column(factor.name, values_for(fit, column, "against"), as_labels=True)
        assert own.codes is not None and own.levels is not None
        pairs = own.codes.astype(np.int64) * len(factor.codes) + factor.codes
        if len(own.levels) == factor.size == len(pd.unique(pairs)):
            return own
    except InputError:
        pass
    levels = pd.RangeIndex(1, factor.codes.max() + 2) if factor.levels is None else factor.levels
    try:
        order = levels.argsort() if "the base level" not in levels else np.arange(len(levels))
    except TypeError:
        order = np.arange(len(levels))
    return Abscissa(factor.name, codes=np.argsort(order)[factor.codes], levels=levels[order])


def of_term(model: Model, name: str) -> Abscissa | None:
    """A term as a finding names it."""
    fit = model.fit
    if name == FITTED:
        shown = fit.kind.fitted.capitalize()
        return of_numbers(shown, model.fitted.values) if model.fitted.distinct > 1 else None
    if name == TRIALS and fit.generalized is not None:
        return of_numbers(name, fit.generalized.family.weights)
    if fit.time is not None and name == fit.time.name:
        return of_time(fit.time)
    parts: list[Variable | Factor] = [*fit.regressors.variables, *fit.regressors.factors]

    def single(part: Variable | Factor) -> Abscissa:
        return (
            of_factor(part, fit) if isinstance(part, Factor) else of_numbers(part.name, part.values)
        )

    for part in [*parts, *filter(None, [fit.clusters])]:
        if part.name == name:
            return single(part)
    by_name = {part.name: part for part in parts}
    for first in parts:
        if name.startswith(f"{first.name}:") and (
            second := by_name.get(name[len(first.name) + 1 :])
        ):
            return _crossed(single(first), single(second))
    return None


def within_units(model: Model) -> Abscissa:
    """The fitted values, less their mean in each of the model's units."""
    assert model.units is not None
    values = np.full(model.n_fit, np.nan)
    values[model.rows] = model.units.grouping.remove(model.fitted.values[model.rows])
    return Abscissa(f"Fitted values within {model.units.name}", values)


def chosen_by_user(model: Model, against: Any) -> Abscissa:
    found = of_term(model, against) if isinstance(against, str) else None
    if found is None:
        column = values_for(model.fit, against, "against")
        found = of_column(str(column.name), column)
    return found


def _crossed(first: Abscissa, second: Abscissa) -> Abscissa:
    """An interaction: a slope within each level or each third of the other, or else the cells."""
    if first.values is None:
        first, second = second, first
    if second.values is not None:
        distinct, codes = np.unique(second.values, return_inverse=True)
        levels = pd.Index([f"{value:g}" for value in distinct[:5]])
        if len(distinct) > len(levels):
            ranks = Variable("", second.values).ranks
            codes, levels = np.digitize(ranks, [-1 / 3, 1 / 3]), pd.Index(_THIRDS)
        second = Abscissa(second.name, codes=codes, levels=levels)
    if first.values is not None:
        return replace(first, codes=second.codes, levels=second.levels, within=second.name)
    assert first.codes is not None and first.levels is not None
    assert second.codes is not None and second.levels is not None
    cells = pd.Index([f"{a}, {b}" for a in second.levels for b in first.levels])
    codes = second.codes * len(first.levels) + first.codes
    return Abscissa(f"{second.name}, {first.name}", codes=codes, levels=cells)
