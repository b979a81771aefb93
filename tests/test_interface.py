"""The public interface is a promise: these pins may grow, but never change or shrink."""

import inspect
import subprocess
import sys

import numpy as np
import pytest
from conftest import ROOT
from public import CALLABLES, PUBLIC, members, parameters

import residnorm
from residnorm._inputs.options import Options

TABLE = ["statistic", "zscore", "pvalue", "pvalue_classical", "method", "n", "note"]
REMEDIES = ["how", "formula", "causes_after", "note"]
ESTIMATES = ["estimate", "lower", "upper", "pvalue", "robust_lower", "robust_upper"]
ESTIMATES += [
    "robust_pvalue",
    "robust_df",
    "with_terms",
    "without_rows",
    "vif",
    "changed",
    "finding",
]
INFLUENCE = ["leverage", "studentized", "cooks_distance", "term", "dfbetas", "apart"]
GROUPS = ["n", "mean", "std", "skewness", "shapiro_wilk", "pvalue", "pvalue_adjusted"]


def signature(name, function):
    bare = [p.replace(annotation=p.empty) for p in parameters(function)]
    return f"{name}{inspect.Signature(bare)}"


def interface():
    for name, item in PUBLIC.items():
        if not inspect.isclass(item):
            yield signature(name, item)
            continue
        yield f"{name}({', '.join(base.__name__ for base in item.__bases__)})"
        for member in (f"{name}.{member}" for member in members(item)):
            yield signature(member, CALLABLES[member]) if member in CALLABLES else member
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
        (
            report.checks,
            ["check"],
            ["pvalue", "flagged", "term", "effect", "allows_for", "finding"],
        ),
        (report.impact(), ["interval", "term"], ["below", "above", "coverage"]),
        (report.remedies(), ["remedy"], REMEDIES),
        (residnorm.diagnose(np.exp(regression.x)).remedies(), ["remedy"], REMEDIES),
        (report.estimates(), ["term"], ESTIMATES),
        (report.influence(), [None], INFLUENCE),
        (regression.normality.multisample("y", by="g").groups, ["g"], GROUPS),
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


def test_both_kinds_of_groupby_have_the_pinned_accessor(regression):
    for groupby in (regression.groupby("g"), regression.groupby("g")["y"]):
        assert type(groupby.normality) is PUBLIC["GroupBy.normality"]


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
        "residnorm._adapters.registry",
        "residnorm._advice.remedies.candidates",
        "residnorm._report.plots",
    }


@pytest.mark.parametrize("order", ["residnorm, dask.dataframe", "dask.dataframe, residnorm"])
def test_the_dask_accessor_appears_in_either_order_of_import(order):
    assert run(f"import {order}; print(hasattr(dask.dataframe.DataFrame, 'normality'))") == ["True"]
