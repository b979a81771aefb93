"""A new check is one folder and one line in a list, and so is a new source of residuals."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT

PRELUDE = """
import json, pickle, numpy as np, pandas as pd, statsmodels.formula.api as smf, residnorm
rng = np.random.default_rng(0)
def shown(report):
    pickle.loads(pickle.dumps(report)).summary(), report.sentence(), report.impact()
    titles = [ax.get_title() for ax in report.plot("overview")]
    return dict(
        causes=report.causes, text=str(report), titles=titles, pvalue=report.pvalue,
        checks=report.checks.pvalue.to_dict(), remedies=list(report.remedies().index),
        allows_for=report.checks.allows_for["shape"],
    )
"""


def with_example(tmp_path, layer, folder, module, entry, script):
    """What the script gives in a copy of the package that has the example."""
    pytest.importorskip("matplotlib")
    package = Path(shutil.copytree(ROOT / "residnorm", tmp_path / "residnorm"))
    shutil.copytree(ROOT / "tests" / "examples" / folder, package / layer / folder)
    registry = package / layer / "registry.py"
    imported = f"from residnorm.{layer}.{folder}.{module} import {entry.removesuffix('()')}\n"
    listed = registry.read_text().replace("] = (\n", f"] = (\n    {entry},\n", 1)
    registry.write_text(imported + listed)
    command = [sys.executable, "-c", f"{PRELUDE}{script}\nprint(json.dumps(found))"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert not done.returncode, done.stderr
    return json.loads(done.stdout)


def test_a_new_check(tmp_path):
    script = """
df = pd.DataFrame({"x": rng.normal(size=120), "lot": np.arange(120) % 6, "g": np.arange(120) // 12})
df["clean"] = df.x + rng.normal(size=120)
df["y"], df["k"] = df.clean + 6 * (df.lot == 0), rng.poisson(np.exp(3 + (df.lot == 0)))
fit, clean = smf.ols("y ~ x", df).fit(), smf.ols("clean ~ x", df).fit()
found = {
    "least squares": shown(residnorm.diagnose(fit, batch="lot")),
    "accessor": shown(df.normality.diagnose("y ~ x", batch=df.lot)),
    "counts": shown(residnorm.diagnose(smf.poisson("k ~ x", df).fit(disp=0), batch="lot")),
    "mixed": shown(residnorm.diagnose(smf.mixedlm("y ~ x", df, groups="g").fit(), batch="lot")),
    "clean": shown(residnorm.diagnose(clean, batch="lot")),
    "without": shown(residnorm.diagnose(fit)),
    "F": smf.ols("clean ~ x + C(lot)", df).fit().compare_f_test(clean)[1],
}"""
    found = with_example(tmp_path, "_checks", "batch", "check", "Batch()", script)
    for name in ("least squares", "accessor", "counts", "mixed"):
        assert "batch" in found[name]["causes"] and "batch" in found[name]["allows_for"], name
        assert "a batch effect" in found[name]["text"]
        assert found[name]["titles"][-1].startswith("Batch: the batches hold")
    assert found["least squares"]["remedies"] == ["a robust fit"]
    assert found["clean"]["checks"]["batch"] == pytest.approx(found["F"])
    assert "batch" not in found["without"]["checks"]


def test_a_new_source_of_residuals(tmp_path):
    script = """
draws = rng.gamma(2, size=(999, 200))
found = {
    "right": shown(residnorm.diagnose((rng.gamma(2, size=200), draws))),
    "wrong": shown(residnorm.diagnose((rng.normal(2, 0.8, size=200).clip(0.1), draws))),
}"""
    found = with_example(tmp_path, "_sources", "draws", "source", "Drawn", script)
    assert found["right"]["causes"] == [] and found["wrong"]["causes"] == ["shape"]
    assert "no evidence against the model" in found["right"]["text"]
