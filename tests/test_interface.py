"""The public interface is a promise: these pins may grow, but never change or shrink."""

import dataclasses
import inspect
import subprocess
import sys

import pandas as pd
import pytest
from conftest import ROOT

import residnorm
from residnorm._accessors.partitioned import PartitionedNormality
from residnorm._inputs.options import Options

TABLE = ["statistic", "zscore", "pvalue", "pvalue_classical", "method", "n", "note"]
ACCESSORS = {
    "DataFrame.normality": pd.DataFrame.normality,
    "Series.normality": pd.Series.normality,
    "dask.DataFrame.normality": PartitionedNormality,
}


def signature(name, function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def interface():
    for name, item in ({n: getattr(residnorm, n) for n in residnorm.__all__} | ACCESSORS).items():
        if not inspect.isclass(item):
            yield signature(name, item)
            continue
        yield f"{name}({', '.join(base.__name__ for base in item.__bases__)})"
        fields = (
            [f.name for f in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
        )
        for member in sorted(m for m in {*vars(item), *fields} if not m.startswith("_")):
            value = getattr(item, member, None)
            is_method = inspect.isfunction(value) or inspect.ismethod(value)
            yield signature(f"{name}.{member}", value) if is_method else f"{name}.{member}"
    yield "options: " + ", ".join(sorted(Options.__annotations__))
    for name, tests in residnorm.available_tests().groupby("set"):
        yield f"{name}: " + ", ".join(tests.index)


def test_names_and_signatures():
    assert list(interface()) == (ROOT / "tests" / "interface.txt").read_text().splitlines()


def test_output_columns(regression):
    report = residnorm.diagnose(regression.y)
    summary = ["n", "n_missing", "skewness", "kurtosis", "pvalue", "pvalue_adjusted", "reject"]
    catalogue = ["set", "detects", "tail", "least_n", "most_n", "classical_least_n"]
    for table, index, columns in [
        (report.table, ["test"], TABLE),
        (report.outliers, [None], ["residual", "studentized", "pvalue"]),
        (report.qq(), [None], ["expected", "observed", "lower", "upper"]),
        (
            residnorm.multisample(regression.y, regression.g, approach="wilk_shapiro").table,
            ["test"],
            TABLE,
        ),
        (regression.normality.test(), ["column", "test"], TABLE),
        (regression.normality.summary(by="g"), ["g", "column"], [*summary, "shape", "note"]),
        (
            residnorm.power("dagostino_1971", n=5, n_trials=2),
            ["distribution", "n", "alpha", "test"],
            ["power", "stderr"],
        ),
        (residnorm.available_tests(), ["test"], [*catalogue, "classical_most_n", "reference"]),
    ]:
        assert (list(table.index.names), list(table.columns)) == (index, columns)


def run(code):
    return subprocess.check_output([sys.executable, "-c", code], text=True).split()


def test_importing_loads_nothing_heavy():
    loaded = set(run("import residnorm, sys; print(*sys.modules)"))
    assert "residnorm" in loaded
    assert not loaded & {
        "statsmodels",
        "scipy.stats",
        "scipy.special",
        "matplotlib",
        "dask",
        "tqdm",
    }


@pytest.mark.parametrize("order", ["residnorm, dask.dataframe", "dask.dataframe, residnorm"])
def test_the_dask_accessor_appears_in_either_order_of_import(order):
    assert run(f"import {order}; print(hasattr(dask.dataframe.DataFrame, 'normality'))") == ["True"]
