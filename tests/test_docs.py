"""The examples run, and the manual keeps up with the code."""

import doctest
import re
import subprocess
import sys

import matplotlib.pyplot as plt
import nbclient
import nbformat
import pytest
from conftest import ROOT

from residnorm._base import limits

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [p for p in PAGES if ">>>" in text_of(p)], ids=lambda p: p.name)
def test_examples(page):
    flags = doctest.NORMALIZE_WHITESPACE | doctest.DONT_ACCEPT_BLANKLINE
    # Blank lines inside an output would end it, so they are dropped: whitespace is ignored anyway.
    blocks = re.findall(r"```pycon\n(.*?)```", text_of(page), re.DOTALL)
    source = re.sub(r"\n+", "\n", "\n".join(blocks))
    test = doctest.DocTestParser().get_doctest(source, {}, page.name, str(page), 0)
    result = doctest.DocTestRunner(optionflags=flags).run(test)
    plt.close("all")
    assert result.attempted == text_of(page).count(">>> ")
    assert result.failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    assert "```python" not in text_of(page), "examples must be pycon blocks, which are run"
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_architecture_names_files_that_exist():
    named = re.findall(r"`([\w/*]+(?:\.py|/))`", text_of("docs/architecture.md"))
    trees = [ROOT / name for name in ("residnorm", "tests", "benchmarks", "docs")]
    files = [path for tree in trees for path in [tree, *tree.rglob("*")]]
    assert named
    assert [name for name in named if not any(file.match(name) for file in files)] == []


def test_the_limits_are_those_of_the_code():
    stated = re.findall(r"\| ([\d,]+)(?: rows)? \|$", text_of("docs/limits.md"), re.MULTILINE)
    enforced = [f"{value:,}" for name, value in vars(limits).items() if name.isupper()]
    assert sorted(stated) == sorted(enforced)


def test_the_tour(tmp_path):
    command = [sys.executable, "-m", "residnorm"]
    output = subprocess.check_output(command, cwd=tmp_path, text=True, errors="replace")
    columns, fit, remedies, groups, *papers = output.split("=" * 88)[1:]
    assert "right-skewed" in columns
    assert "The checks find unequal variance" in fit and "Next step: weights" in fit
    assert "causes\n()" in remedies
    assert "11 groups" in groups
    assert "B2Moments(" in papers[1]


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_are_stored_with_output_and_run(path):
    notebook = nbformat.read(path, as_version=4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert outputs
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
    nbclient.execute(notebook)
