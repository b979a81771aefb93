"""The next step is followed for three rounds, as in the calibration study."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from study import advice
from study.trials import generator

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize(
    "name",
    [
        "step in the mean",
        "parabola and spread",
        "parabola and AR(1)",
        "seasonal AR",
        "clusters and spread",
        "panel, spread",
        "Poisson, overdispersed",
    ],
)
def test_advice_runs_and_never_repeats_itself(name):
    run = advice.followed(generator(name), name)
    assert run["faults"] == []


@pytest.mark.parametrize(("name", "run"), [("AR(1) and spread", 4), ("V-shaped spread", 31)])
def test_a_term_is_not_advised_again_where_its_finding_stays(name, run):
    """These runs of the study keep a finding after its interaction, or its trend, is added."""
    assert advice.followed(generator("followed", (name,), run), name)["faults"] == []


def test_a_repeated_change_is_noticed(monkeypatch):
    fit = advice.regression(generator(), "parabola")[0]
    monkeypatch.setattr("residnorm.Report.refit", lambda *_: fit)
    assert advice.follow(fit, n_resamples=99)[-1].fault.startswith("already there")


@pytest.mark.parametrize("name", ["parabola", "spread grows fourfold", "AR(1), 0.9"])
def test_one_plain_fault_nearly_always_gets_a_step(name):
    firsts = [advice.followed(generator(name, run), name)["first"] for run in range(8)]
    assert firsts.count("no change") <= stats.binom.isf(0.001, 8, 0.15)


@pytest.mark.parametrize(("name", "gain"), [("V-shaped spread", -0.02), ("AR(1), 0.9", 0.3)])
def test_advice_lowers_no_coverage(name, gain):
    runs = pd.concat(advice.followed(generator(name, run), name)["covered"] for run in range(10))
    changes = runs.drop(columns=0).sub(runs[0], axis=0)
    assert (changes.mean() + 3 * changes.sem() >= gain).all()


@pytest.mark.parametrize("name", ["right, correlation 0.9", "right, one path"])
def test_a_right_forecast_keeps_its_coverage(name):
    runs = np.array([advice.followed_forecast(generator(name, run), name) for run in range(20)])
    assert runs[:, 1].mean() >= runs[:, 0].mean() - 0.02
