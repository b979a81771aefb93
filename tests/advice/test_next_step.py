"""The next step was tried: it runs, heads the remedies, and adds no cause."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from study import printed, real_fits
from study.real_fits import load

import residnorm

pytestmark = pytest.mark.filterwarnings("ignore")


def diagnose(*arguments, **options):
    return residnorm.diagnose(*arguments, n_resamples=199, **options)


@pytest.mark.parametrize(
    ("dataset", "formula"),
    [
        ("datasets::trees", "Volume ~ Girth + Height"),
        ("MASS::mammals", "brain ~ body"),
        ("wooldridge::wage1", "wage ~ educ + exper + tenure"),
        ("datasets::mtcars", "mpg ~ wt + hp"),
    ],
)
def test_the_textbook_fits_get_logs(dataset, formula):
    report = residnorm.diagnose(fit := smf.ols(formula, load(dataset)).fit())
    np.testing.assert_allclose(report.refit().model.endog, np.log(fit.model.endog))
    assert {*residnorm.diagnose(report.refit()).causes} <= {*report.causes}


def test_the_airline_series_gets_a_seasonal_part():
    fit = sm.tsa.ARIMA(np.log(load("datasets::AirPassengers").value), order=(0, 1, 1)).fit()
    assert diagnose(fit).refit().model.seasonal_order[-1] == 12


def test_the_sleep_study_gets_random_slopes():
    fit = smf.mixedlm("Reaction ~ Days", load("lme4::sleepstudy"), groups="Subject").fit()
    # The likelihood is that of lme4's own example (Bates and others 2015).
    assert -2 * diagnose(fit).refit().llf == pytest.approx(1743.6, abs=0.05)


def test_slopes_that_differ_between_treatments_are_offered():
    report = diagnose(smf.ols("Postwt ~ Prewt + Treat", load("MASS::anorexia")).fit())
    assert "the interaction Prewt:Treat" in report.remedies().index


def test_the_steps_of_real_fits_hold_and_leave_the_text_as_it_is():
    reports = [case.report() for case in real_fits.cases("ols", 24, most_rows=150)]
    texts = [str(report) for report in reports]
    stepped = [report for report in reports if report.next_step]
    assert stepped and all(map(printed.step_holds, stepped))
    assert [str(report) for report in reports] == texts
    assert max(len(text.splitlines()) for text in texts) <= 35


def parabola(rng, n=120):
    frame = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "e"])
    return frame.assign(y=frame.x**2 + frame.e * np.exp(frame.x / 2))


def test_weights_wait_until_the_mean_is_right(rng):
    report = diagnose(smf.ols("y ~ x", parabola(rng, 400)).fit())
    assert {"mean", "variance"} <= {*report.causes} and report.next_step == "the square of x"
    assert not report.remedies().index.str.startswith("weights").any()
    assert diagnose(report.refit()).next_step.startswith("weights")


def test_a_change_that_adds_a_cause_is_no_step(rng, monkeypatch):
    report = diagnose(smf.ols("y ~ x", parabola(rng)).fit())
    worse = diagnose(np.cumsum(rng.normal(size=100)), time=range(100))._diagnosis
    monkeypatch.setattr("residnorm._advice.remedies.running.Runner.diagnosed", lambda *_: worse)
    assert "mean" in report.causes and report.next_step is None
    with pytest.raises(residnorm.InputError, match="no next step"):
        report.refit()


def test_a_large_fit_is_not_refitted_for_printing(rng, monkeypatch):
    report = diagnose(smf.ols("y ~ x", parabola(rng, 30_000)).fit())
    monkeypatch.setattr("residnorm._advice.remedies.running.Runner.fitted", None)
    assert "remedies()" in str(report) and report.next_step is None


def test_a_saved_report_keeps_its_step(rng):
    report = diagnose(smf.ols("y ~ x", parabola(rng)).fit())
    saved = pickle.loads(pickle.dumps(report))
    assert saved.next_step == report.next_step is not None and str(saved) == str(report)
    assert saved.remedies().how.tolist() == ["residnorm.diagnose(fit)"]


def test_a_saved_report_with_nothing_to_mend_has_no_remedies(regression):
    report = diagnose("y ~ x", regression)
    assert not report.causes and pickle.loads(pickle.dumps(report)).remedies().empty


def test_a_scale_that_removes_a_cause_goes_before_one_that_only_fits_better():
    report = residnorm.diagnose("Ozone ~ Solar_R + Wind + Temp", load("datasets::airquality"))
    assert {*residnorm.diagnose(report.refit()).causes} < {*report.causes}


def test_a_remedy_keeps_the_link(rng):
    frame = pd.DataFrame({"x": rng.uniform(0, 2, 400)})
    frame["y"] = rng.negative_binomial(4, 4 / (9 + 3 * frame.x))
    family = sm.families.NegativeBinomial(sm.families.links.Identity(), alpha=1.0)
    refit = diagnose(smf.glm("y ~ x", frame, family=family).fit()).refit("estimating alpha")
    assert refit.params.x == pytest.approx(3, abs=3 * refit.bse.x)


def test_robust_errors_stay_finite_beside_singletons(rng):
    frame = pd.DataFrame({"x": rng.uniform(1, 9, 200), "g": np.r_[np.arange(190) % 5, 5:15]})
    frame["y"] = frame.x + frame.x * rng.normal(size=200)
    refit = diagnose("y ~ x", frame, absorb="g").refit("robust standard errors")
    expected = smf.ols("y ~ x + C(g)", frame[:190]).fit(cov_type="HC3")
    assert refit.bse["x"] == pytest.approx(expected.bse["x"], rel=0.1)


def test_the_refit_of_a_failed_row_raises_our_own_error():
    report = diagnose(smf.poisson("temperature ~ pressure", load("datasets::pressure")).fit(disp=0))
    table = report.remedies()
    failed = table.index[table.note.str.contains("It fails here")]
    assert len(failed)
    for name in failed:
        with pytest.raises(residnorm.InputError, match="It fails here"):
            report.refit(name)


def test_a_better_maximum_does_not_cost_the_remedies():
    schools = load("AER::MASchools").dropna(subset="score8")
    fit = smf.mixedlm("income ~ english + exptot + score8", schools, groups="expocc").fit()
    assert diagnose(fit).refit().converged
