"""docs/reference.md names all of the public interface, truly, and nothing else."""

import re

import numpy as np
import pytest
from conftest import ROOT
from public import CALLABLES, PUBLIC, keywords, members, parameters

import residnorm
from residnorm._inputs.options import Options
from residnorm._report.plots import KINDS

_PARTS = re.split(
    r"^## `?([\w ]+)`?\n", (ROOT / "docs/reference.md").read_text("utf-8"), flags=re.M
)
SECTIONS = dict(zip(_PARTS[1::2], _PARTS[2::2], strict=True))


def spans(text):
    """Each piece of code that is a whole name, with its arguments if it is a call."""
    pattern = r'[."]?(\w+)"?(?:\((.*)\)|=.*)?'
    found = [re.fullmatch(pattern, span) for span in re.findall(r"`([^`]+)`", text)]
    return [match.groups() for match in found if match]


def names(text):
    return {name for name, _ in spans(text)}


def table(section, heading):
    """The rows of the table whose first column has this heading."""
    body = SECTIONS[section].split(f"| {heading} |", 1)[1].split("\n\n")[0]
    return [row.strip("| ").split(" | ") for row in body.splitlines()[2:]]


def listed(section, heading):
    return names(" ".join(row[0] for row in table(section, heading)))


def paragraph(section, start):
    (text,) = (text for text in SECTIONS[section].split("\n\n") if text.startswith(start))
    return text


def text_on(owner):
    """Where the members of a class are described, or for "" the functions."""
    rows = {
        "": table("Functions", "call"),
        "DataFrame.normality": table("The accessor", "on a DataFrame"),
        "Report": table("Report", "member"),
    }
    if owner in rows:
        return " ".join(row[0] for row in rows[owner])
    results = {name.strip("`"): text for name, text in table("Small results", "class")}
    (mixin,) = (text for call, text in rows[""] if call.startswith("`with_normality("))
    return (results | {"Design": SECTIONS["Design"], "NormalityMixin": mixin})[owner]


CLASSES = [name for name, item in PUBLIC.items() if isinstance(item, type)]
ERRORS = {name for name in CLASSES if issubclass(PUBLIC[name], Exception)}
DESCRIBED_AS_THE_FRAME = {
    "Series.normality": "A Series",
    "GroupBy.normality": "`df.groupby",
    "dask.DataFrame.normality": "A Dask",
}
OWNERS = sorted({*CLASSES} - ERRORS - {*DESCRIBED_AS_THE_FRAME})


def test_the_tables_list_exactly_what_there_is():
    assert listed("Functions", "call") == {*PUBLIC} - {*CLASSES}
    assert listed("Options", "option") == {*Options.__annotations__, "time", "cluster"}
    assert listed("The accessor", "on a DataFrame") == {*members(PUBLIC["DataFrame.normality"])}
    assert listed("Report", "member") == {*members(residnorm.Report)}
    assert listed("Plots", "`kind`") == {*KINDS, "overview"}
    assert listed("Errors", "error") == ERRORS - {"ResidnormError"}
    sets = {name.strip('`"'): names(tests) for name, tests in table("Tests", "set")}
    assert sets == {name: {*t.index} for name, t in residnorm.available_tests().groupby("set")}


@pytest.mark.parametrize("owner", OWNERS)
def test_every_member_is_named(owner):
    assert {*members(PUBLIC[owner])} <= names(text_on(owner))


@pytest.mark.parametrize("owner", DESCRIBED_AS_THE_FRAME)
def test_the_other_accessors_name_their_methods(owner):
    text = paragraph("The accessor", DESCRIBED_AS_THE_FRAME[owner])
    methods = {name.rpartition(".")[2] for name in CALLABLES if ".normality." in name}
    assert names(text) & methods == {*members(PUBLIC[owner])}


@pytest.mark.parametrize("name", [n for n in CALLABLES if n.rpartition(".")[0] in ["", *OWNERS]])
def test_calls_show_every_argument_and_its_true_default(name):
    owner, _, own = name.rpartition(".")
    function, shown = CALLABLES[name], set()
    defaults = {p.name: p.default for p in parameters(function)}
    calls = [call for n, call in spans(text_on(owner)) if n == own and call is not None]
    assert calls
    for call in calls:
        for argument, default in re.findall(r"(?:^|, )(\w+)(?:=([^,]+))?", call):
            shown.add(argument)
            assert not default or eval(default) == defaults[argument], argument
    expected = {*keywords(function)}
    if name == "diagnose":  # its first argument goes by what it holds
        shown = shown - {"fit", "values", "formula", "estimator"} | {"source"}
    assert expected - listed("Options", "option") <= shown <= expected


def test_output_columns_and_checks_are_named(regression):
    report = residnorm.diagnose(np.exp(regression.x))
    assert listed("Report", "column of `table`") == {*report.table}
    assert listed("Checks", "column") == {*report.checks}
    assert listed("Checks", "check") == {*report.checks.index, "dispersion", "zeros"}
    assert listed("Estimates", "column") == {*report.estimates()}
    assert listed("Remedies", "column") == {*report.remedies()}
    for frame in (report.impact(), report.outliers, report.qq(), report.influence(), report.groups):
        assert {*frame} <= names(SECTIONS["Report"])
    assert {*regression.normality.summary()} <= names(SECTIONS["The accessor"])
