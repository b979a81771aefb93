"""Everything that a user can reach, under the name that they reach it by."""

import dataclasses
import inspect

import pandas as pd

import residnorm
from residnorm._accessors.grouped import GroupedNormality
from residnorm._accessors.partitioned import PartitionedNormality
from residnorm._inputs.options import option_names

ACCESSORS = {
    "DataFrame.normality": pd.DataFrame.normality,
    "Series.normality": pd.Series.normality,
    "dask.DataFrame.normality": PartitionedNormality,
    "GroupBy.normality": GroupedNormality,
}
PUBLIC = {name: getattr(residnorm, name) for name in residnorm.__all__} | ACCESSORS


def members(owner):
    fields = [f.name for f in dataclasses.fields(owner)] if dataclasses.is_dataclass(owner) else []
    return sorted(name for name in {*vars(owner), *fields} if not name.startswith("_"))


def parameters(function):
    return [p for p in inspect.signature(function).parameters.values() if p.name != "self"]


def keywords(function):
    """With those behind **options."""
    named = [p.name for p in parameters(function) if p.kind is not p.VAR_KEYWORD]
    return named + option_names(inspect.unwrap(function))


CALLABLES = {name: item for name, item in PUBLIC.items() if not inspect.isclass(item)} | {
    f"{name}.{member}": getattr(item, member)
    for name, item in PUBLIC.items()
    if inspect.isclass(item)
    for member in members(item)
    if inspect.isfunction(value := getattr(item, member, None)) or inspect.ismethod(value)
}
