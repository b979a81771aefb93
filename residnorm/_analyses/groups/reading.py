"""Groups are read here, from values with their labels, or from one sample for each group."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats, Ints
from residnorm._base.errors import InputError, counted
from residnorm._fit.groups import Sampled
from residnorm._fit.regressors import Factor
from residnorm._inputs.frames import read_columns
from residnorm._inputs.groups import GroupKeys
from residnorm._inputs.labels import (
    aligned,
    combined_codes,
    example_rows,
    factor_codes,
    split_factors,
)
from residnorm._inputs.values import (
    has_labels,
    omit_missing,
    read_sample,
    refuse_huge,
    refuse_infinite,
)

_WAYS = (
    "Give each value's group (groups=, or by= on the accessor), or else one sample for each "
    "group: the columns of a frame, or a list or dict of samples."
)


def read_sampled(values: Any, groups: Any, nan_policy: str) -> Sampled:
    """Read values and their groups. With no `groups`, each column or item is a group."""
    notes: tuple[str, ...] = ()
    if groups is None:
        x, labels, factor, notes = _from_samples(values)
        assert factor.levels is not None
        subject, order = "The sample", np.arange(len(factor.levels))
    else:
        x, labels, subject = read_sample(values, "The sample")
        factor, order = _factor_of(groups, values if has_labels(values) else x)
    present = ~np.isnan(x) & (factor.codes >= 0)
    notes += omit_missing(np.count_nonzero(~present), subject, nan_policy)
    refuse_infinite(x[present], subject)
    refuse_huge(x[present], subject)
    return Sampled(
        values=x[present],
        labels=labels[present],
        factor=factor.on(present),
        order=order,
        subject=subject,
        notes=notes,
        positions=np.flatnonzero(present),
        n_given=len(x),
    )


def _factor_of(groups: Any, values: Any) -> tuple[Factor, Ints]:
    """Combine one or more keys into a factor, and find the order in which to show its levels."""
    if isinstance(groups, GroupKeys):
        codes = pd.Series(groups.codes).where(groups.codes >= 0).factorize()[0]
        places = groups.codes[example_rows(codes)]
        keys, order = [key.iloc[places] for _, key in groups.keys.items()], np.argsort(places)
    else:
        given = [aligned(key, values, "groups", "values") for key in split_factors(groups)]
        codes = combined_codes([factor_codes(key, "groups") for key in given])
        keys = [key.iloc[example_rows(codes)] for key in given]
        order = np.lexsort([_ranks(key) for key in reversed(keys)])
    names = ["group" if key.name is None else key.name for key in keys]
    levels: pd.Index[Any] = (
        pd.MultiIndex.from_arrays(keys, names=names)
        if len(keys) > 1
        else pd.Index(keys[0], name=names[0], tupleize_cols=False)
    )
    return Factor(" × ".join(map(str, names)), codes, levels), order


def _ranks(key: "pd.Series[Any]") -> Ints:
    try:
        return pd.factorize(key, sort=True)[0]
    except TypeError:  # labels that cannot be compared stay in the order of the rows
        return np.arange(len(key))


def _from_samples(samples: Any) -> tuple[Floats, "pd.Index[Any]", Factor, tuple[str, ...]]:
    """Put the samples end to end, and label each value by its group and its row in that sample."""
    notes: tuple[str, ...] = ()
    if isinstance(samples, pd.DataFrame):
        columns = read_columns(samples, None)
        if columns.problems:
            raise InputError(f"{next(iter(columns.problems.values()))}.")
        if skipped := samples.shape[1] - len(columns.labels):
            notes = (f"Left out {counted(skipped, 'column')} of other things than numbers.",)
        levels, kind = columns.labels, "numeric column"
        parts = [(column, samples.index) for column in columns.values]
    else:
        (levels, parts), kind = _items(samples), "sample"
    if len(levels) < 2:
        raise InputError(
            f"Several groups are needed; got {counted(len(levels), kind)}. {_WAYS} "
            "For a single sample, use diagnose."
        )
    values, indexes = zip(*parts, strict=True)
    levels = levels.rename("group" if levels.name is None else levels.name)
    codes = np.repeat(np.arange(len(levels)), [len(part) for part in values])
    places, rows = indexes[0].append(list(indexes[1:])).to_flat_index().factorize()
    # As plain objects, a row's number and a group's label are not taken for times.
    rows = rows if rows.dtype.kind in "Mm" else rows.astype(object)
    labels = pd.MultiIndex(
        [levels.astype(object), rows],  # type: ignore[list-item]
        [codes, places],  # type: ignore[list-item]
        names=[levels.name, None if indexes[0].name == levels.name else indexes[0].name],
    )
    return np.concatenate(values), labels, Factor(str(levels.name), codes, levels), notes


def _items(samples: Any) -> tuple["pd.Index[Any]", list[tuple[Floats, "pd.Index[Any]"]]]:
    if isinstance(samples, Mapping):
        keys, items = list(samples), list(samples.values())
    elif isinstance(samples, list | tuple | Iterator):
        items = list(samples)
        names = [item.name if isinstance(item, pd.Series) else None for item in items]
        keys = names if len({*names} - {None}) == len(items) else list(range(len(items)))
    else:
        hint = ""
        if isinstance(samples, np.ndarray) and samples.ndim == 2:
            hint = " For its columns pass pd.DataFrame(values), and for its rows list(values)."
        raise InputError(
            f"The groups are missing; got only {type(samples).__name__}. {_WAYS}{hint}"
        )
    for key, item in zip(keys, items, strict=True):
        if not pd.api.types.is_list_like(item):
            raise InputError(f"Item {key!r} is not a sample, but {item!r:.40}. {_WAYS}")
    parts = [
        read_sample(item, f"Sample {key!r}")[:2] for key, item in zip(keys, items, strict=True)
    ]
    return pd.Index(keys, tupleize_cols=False), parts
