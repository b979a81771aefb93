"""A fit's times and clusters are read from the options, or found in what it already knows."""

import re
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from residnorm._base.errors import InputError, unknown_name
from residnorm._fit import kinds
from residnorm._fit.fit import Fit
from residnorm._fit.regressors import Factor, named_factor
from residnorm._fit.timeline import Timeline, read_times
from residnorm._inputs.frames import is_label, one_column
from residnorm._inputs.labels import combined_codes
from residnorm._inputs.values import as_series

#: The name of a column or an index level, or one value for each row.
RowValues: TypeAlias = str | int | ArrayLike | None

ROW_ORDER = "row order"
_TIME_NAME = re.compile(
    r"(^|[\W_])(t|time|date|year|yr|quarter|month|week|day|period|wave|visit)s?($|[\W_\d])", re.I
)


def with_ordering(fit: Fit, time: RowValues = None, cluster: RowValues = None) -> Fit:
    """The fit with the `time` and `cluster` options, which are checked now."""
    if cluster is not None:
        fit = replace(fit, clusters=named_factor(values_for(fit, cluster, "cluster"), "cluster"))
    if time is not None:
        values = values_for(fit, time, "time")
        fit = replace(fit, time=_timeline(fit, str(values.name), values))
    return fit


def _timeline(fit: Fit, name: str, values: "pd.Series[Any]") -> Timeline:
    named = fit.clusters if fit.random is None else fit.random.groups
    return read_times(name, values, _possible_units(fit), named)


def values_for(fit: Fit, key: Any, what: str) -> "pd.Series[Any]":
    """A column, an index level or an array, on the rows of the fit. It always has a name."""
    origin, labels = fit.origin, fit.observations.labels
    frame, positions = origin.frame, origin.positions
    if origin.lost_frame and (isinstance(key, pd.Series) or not pd.api.types.is_list_like(key)):
        raise InputError(
            f"{what} cannot be matched to the fit's rows: {origin.lost_frame}. Fit the model "
            f"again, or pass {what} as an array in the order of the fit."
        )
    if frame is not None and positions is not None and is_label(frame, key):
        return one_column(frame, key).iloc[positions]
    if not pd.api.types.is_list_like(key):
        if key in labels.names:
            return pd.Series(labels.get_level_values(key))
        if key in (fit.regressors.names or ()):
            return pd.Series(
                fit.regressors.columns[(fit.regressors.names or ()).index(key)], name=key
            )
        known = [*(() if frame is None else frame.columns), *filter(None, labels.names)]
        if not known:
            raise InputError(
                f"{what}={key!r} names a column, but these data have none. Pass its values."
            )
        raise unknown_name(f"{what} column", key, known)

    if (
        frame is not None
        and isinstance(key, list)
        and 0 < len(key) < len(labels)
        and all(is_label(frame, k) for k in key)
    ):
        raise InputError(
            f"{what} takes one column, not a list. Check each in turn, as with {what}={key[0]!r}."
        )
    values = as_series(key, what)
    values = values.rename(what) if values.name is None else values
    as_given = frame is not None and values.index.equals(frame.index)
    is_labelled = origin.keeps_labels and (frame is not None or fit.observations.has_labels)
    if isinstance(key, pd.Series) and is_labelled and not as_given:
        if values.index.equals(labels):
            return values
        comparable = values.index.is_unique and values.index.nlevels == labels.nlevels
        if comparable and ((found := values.index.get_indexer_for(labels)) >= 0).all():
            return values.iloc[found]
        if len(values) in (len(labels), origin.n_given):
            raise InputError(
                f"The row labels of {what} and the data differ and cannot be aligned. Give them "
                f"the same labels, or pass {what} as an array to match by position."
            )
    if positions is not None and len(values) == origin.n_given:
        return values.iloc[positions]
    if len(values) != len(labels):
        raise InputError(
            f"{what} has {len(values):,} values, but the data have "
            f"{max(origin.n_given, len(labels)):,} rows. Give one value for each row."
        )
    return values


def discover(fit: Fit) -> tuple[Fit, str]:
    """The fit with any times and clusters that it implies; and why a time index is of no use."""
    if fit.kind == kinds.REPEATED:
        return fit, ""
    if fit.clusters is None and fit.inference.clusters:
        fit = replace(fit, clusters=fit.inference.clusters[0])
    problem = ""
    if fit.time is None:
        for name, values, is_by_name in _possible_times(fit):
            try:
                line = _timeline(fit, name, values)
            except InputError as error:
                problem = str(error).split(". ")[0]
                continue
            # A number that merely repeats may as well be a label.
            if not line.is_shared or _is_dated(line.times):
                is_guessed = is_by_name and name not in fit.observations.labels.names
                fit = replace(fit, time=replace(line, is_by_name=is_by_name, is_guessed=is_guessed))
                break
    if fit.clusters is None:
        fit = replace(fit, clusters=_implied_clusters(fit))
    return fit, problem if fit.time is None else ""


def _implied_clusters(fit: Fit) -> Factor | None:
    time = fit.time
    if time is None:
        return max(fit.regressors.absorbed, key=lambda factor: factor.size, default=None)
    if time.units is None and time.is_shared and 2 * time.occasions.size <= len(time.steps):
        return Factor.of(time.name, time.times)
    return time.units


def _is_dated(values: "pd.Index[Any]") -> bool:
    return values.dtype.kind in "Mm" or isinstance(values.dtype, pd.PeriodDtype)


def _is_named_as_time(name: object, values: "pd.Index[Any]") -> bool:
    return values.dtype.kind in "iuf" and bool(_TIME_NAME.search(str(name)))


def _possible_times(fit: Fit) -> list[tuple[str, "pd.Series[Any]", bool]]:
    """Index levels and absorbed factors that are times; and whether only a name says so."""
    labels = fit.observations.labels
    levels = [labels.get_level_values(place) for place in range(labels.nlevels)]
    sources = [(level.name, level) for level in reversed(levels)]
    sources += [
        (f.name, f.levels[f.codes]) for f in fit.regressors.absorbed if f.levels is not None
    ]
    found = [s for s in sources if _is_dated(s[1])] + [s for s in sources if _is_named_as_time(*s)]
    # The second level of a panel's index is its time, whatever its name.
    is_panel = len(levels) == 2 and levels[1].dtype.kind in "iuf" and levels[1].has_duplicates
    by_place = levels[1] if is_panel else None
    if not found and is_panel:
        found = sources[:1]
    return [
        (
            "time" if name is None else str(name),
            pd.Series(values),
            not _is_dated(values) and values is not by_place,
        )
        for name, values in found
    ]


def _possible_units(fit: Fit) -> list[Factor]:
    """What might tell apart the rows of one time, likeliest first."""
    labels = fit.observations.labels
    factors = [] if fit.clusters is None else [fit.clusters]
    if fit.random is not None:
        factors += [fit.random.groups, *fit.random.factors]
    if isinstance(labels, pd.MultiIndex):
        factors += [
            Factor(str(name or "unit"), codes.astype(np.intp), level)
            for name, codes, level in zip(labels.names, labels.codes, labels.levels, strict=True)
            if (codes >= 0).all()
        ]
        if labels.nlevels > 2:
            outer = [codes.astype(np.intp) + 1 for codes in labels.codes[:-1]]
            factors.append(Factor("unit", combined_codes(outer)))
    factors += [*fit.inference.clusters, *sorted(fit.regressors.factors, key=lambda f: -f.size)]
    return [factor for factor in factors if factor.size < len(labels)]


def in_row_order(fit: Fit) -> Timeline:
    """The rows as they come, within the fit's largest factor if that makes them a panel."""
    n = len(fit.observations.labels)
    units = fit.clusters or max(fit.regressors.factors, key=lambda f: f.size, default=None)
    if units is None or (units is not fit.clusters and units.size < 5):
        return Timeline(ROW_ORDER, np.arange(n), pd.RangeIndex(n), None, ())
    steps = np.asarray(pd.Series(units.codes).groupby(units.codes).cumcount(), np.intp)
    return Timeline(ROW_ORDER, steps, pd.Index(steps), units, ())
