"""A formula with data=, and the panel fits of other libraries, against the accessor."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from residnorm import InputError, diagnose
from residnorm._advice.impact.sandwich import Sandwich
from residnorm._diagnosis.coefficients import CoefficientWeights

pytestmark = pytest.mark.filterwarnings(r"ignore:(?s).*(missing values|singleton|absorbed)")
QUICK = {"tests": "core", "n_resamples": 99}


@pytest.fixture(scope="module")
def frame():
    """Unbalanced and shuffled, with a gap, and a spread that grows with x."""
    rng = np.random.default_rng(5)
    frame = pd.DataFrame({"firm": np.arange(240) // 8, "year": 2000 + np.arange(240) % 8})
    frame["x"], frame["w"] = rng.uniform(1, 4, 240), rng.integers(1, 4, 240)
    frame["site"] = rng.choice(list("abcde"), 240)
    frame["y"] = frame.x + rng.normal(size=30)[frame.firm] + frame.x**2 * rng.normal(size=240)
    frame.loc[17, "y"] = np.nan
    return frame.sample(frac=0.95, random_state=1)


def assert_same(report, expected):
    assert_allclose(report.residuals, expected.residuals, atol=1e-9)
    assert report.pvalue == pytest.approx(expected.pvalue)
    pd.testing.assert_frame_equal(report.checks.iloc[:, :5], expected.checks.iloc[:, :5])


def test_a_formula_sees_the_callers_names(frame):
    def twice(values):
        return 2 * values

    options = {"absorb": "firm", "weights": "w", "time": "year", **QUICK}
    expected = frame.normality.diagnose("y ~ x", **options)
    assert_allclose(diagnose("y ~ twice(x)", data=frame, **options).residuals, expected.residuals)
    assert_same(diagnose("y ~ x", frame, **options), expected)


def test_arguments_that_do_not_go_together(frame):
    for call, message in [
        (lambda: diagnose(), "needs a fit"),
        (lambda: diagnose("y ~ x"), "needs its frame"),
        (lambda: diagnose("y ~ x", data=frame.y), "must be a pandas DataFrame"),
        (lambda: diagnose(frame.y, frame), "use design="),
        (lambda: diagnose(frame.y, absorb=frame.firm), "absorb= goes with"),
        (lambda: diagnose(frame.y, scale=1), "goes with predicted="),
        (lambda: diagnose(frame.y, X=frame), "scikit-learn"),
        (lambda: diagnose("y ~ x", data=frame, design=frame.x), "own design"),
        (lambda: diagnose(source=frame.y), "Unknown option"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.parametrize(
    ("effects", "absorb"),
    [
        ("", None),
        ("+ EntityEffects", "firm"),
        ("+ TimeEffects", "year"),
        ("+ EntityEffects + TimeEffects", ["firm", "year"]),
        ("+ EntityEffects", ["firm", "site"]),
    ],
)
@pytest.mark.parametrize("weights", [None, "w"])
def test_panel_ols_is_the_absorbed_model(frame, effects, absorb, weights):
    rows = frame.set_index(["firm", "year"])
    model = pytest.importorskip("linearmodels").PanelOLS.from_formula(
        f"y ~ 1 + x {effects}",
        rows,
        weights=weights and rows.w,
        other_effects=rows.site.astype("category") if "site" in (absorb or ()) else None,
    )
    report = diagnose(model.fit(), **QUICK)
    expected = diagnose("y ~ x", rows, absorb=absorb, weights=weights, **QUICK)
    assert_same(report, expected)
    assert report.residuals.index.equals(expected.residuals.index)
    assert "variance" in report.causes


@pytest.mark.parametrize(
    ("formula", "terms", "absorb", "weights"),
    [
        ("y ~ x", "y ~ x", None, None),
        ("y ~ x | firm + year", "y ~ x", ["firm", "year"], "w"),
        ("y ~ np.log(x) + C(site) | firm", "y ~ C(site) + np.log(x)", "firm", None),
        ("y ~ 1 | firm", "y ~ 1", "firm", None),
    ],
)
def test_feols_is_the_absorbed_model(frame, formula, terms, absorb, weights):
    fit = pytest.importorskip("pyfixest").feols(formula, frame, weights=weights)
    expected = diagnose(terms, frame, absorb=absorb, weights=weights, **QUICK)
    assert_same(diagnose(fit, **QUICK), expected)


def test_feols_takes_a_series_by_position(frame):
    fit = pytest.importorskip("pyfixest").feols("y ~ x | firm", frame)
    by_name, by_values = (diagnose(fit, time=t, **QUICK) for t in ("year", frame.year))
    assert_same(by_values, by_name)
    assert_same(by_name, diagnose("y ~ x", frame, absorb="firm", time="year", **QUICK))


def test_frequency_weights_repeat_the_rows(frame):
    fit = pytest.importorskip("pyfixest").feols(
        "y ~ x | site", frame, weights="w", weights_type="fweights"
    )
    repeated = frame.loc[frame.index.repeat(frame.w)]
    assert_same(diagnose(fit, **QUICK), diagnose("y ~ x", repeated, absorb="site", **QUICK))


def test_feols_without_its_data(frame):
    fit = pytest.importorskip("pyfixest").feols("y ~ x | firm", frame, store_data=False)
    report = diagnose(fit, **QUICK)
    assert report.pvalue == pytest.approx(diagnose("y ~ x", frame, absorb="firm", **QUICK).pvalue)
    assert "could not look along them" in " ".join(report.notes)


def test_singletons_are_counted(frame):
    frame = frame.dropna().assign(firm=lambda f: f.firm.mask(np.arange(len(f)) == 3, 99))
    model = pytest.importorskip("linearmodels").PanelOLS.from_formula(
        "y ~ x + EntityEffects", frame.set_index(["firm", "year"]), singletons=False
    )
    expected = diagnose("y ~ x", frame, absorb="firm", **QUICK)
    for fit in (model.fit(), pytest.importorskip("pyfixest").feols("y ~ x | firm", frame)):
        report = diagnose(fit, **QUICK)
        assert_allclose(report.residuals, expected.residuals, atol=1e-9)
        assert report.notes[0].startswith("Left out 1 ") and "singleton" in report.notes[0]


def test_absorbed_slopes_and_continuous_columns(frame):
    absorbing = pytest.importorskip("linearmodels.iv.absorbing")
    slopes = absorbing.Interaction(frame[["site"]].astype("category"), frame[["x"]])
    absorb = frame[["firm", "year"]].astype({"firm": "category", "year": float})
    fit = absorbing.AbsorbingLS(
        frame.y, frame[["x"]] ** 2, absorb=absorb, interactions=slopes, weights=frame.w
    ).fit()
    expected = diagnose("y ~ I(x**2) + year + site:x", frame, absorb="firm", weights="w", **QUICK)
    assert_allclose(diagnose(fit, **QUICK).residuals, expected.residuals, atol=1e-8)


@pytest.mark.parametrize("name", ["FirstDifferenceOLS", "BetweenOLS", "RandomEffects"])
@pytest.mark.parametrize("weighted", [False, True])
def test_derived_rows_of_an_unbalanced_panel(frame, name, weighted):
    rows = frame.set_index(["firm", "year"])
    model = getattr(pytest.importorskip("linearmodels"), name)
    options = {"reweight": True} if name == "BetweenOLS" else {}
    fit = model.from_formula("y ~ x", rows, weights=rows.w if weighted else None).fit(**options)
    report = diagnose(fit, **QUICK)
    own = np.ravel(fit.wresids)
    assert_allclose(report.residuals / report.residuals.std(ddof=0), own / own.std(), atol=1e-8)
    assert ("approximate" in report.method) == (name == "RandomEffects")
    assert str(pickle.loads(pickle.dumps(report))) == str(report)


@pytest.mark.parametrize(
    ("panel", "fixest", "kind"),
    [
        ({}, {"vcov": "iid"}, "nonrobust"),
        ({"cov_type": "robust"}, {"vcov": "hetero"}, "HC1"),
        ({"cov_type": "clustered", "cluster_entity": True}, {"vcov": {"CRV1": "firm"}}, "cluster"),
        (
            {"cov_type": "kernel", "bandwidth": 2},
            {"vcov": "DK", "vcov_kwargs": {"lag": 2, "time_id": "year", "panel_id": "firm"}},
            "HAC",
        ),
    ],
)
def test_the_printed_intervals_are_known(frame, panel, fixest, kind):
    from scipy import stats

    rows = frame.set_index(["firm", "year"])
    first = pytest.importorskip("linearmodels").PanelOLS(rows.y, rows.x, entity_effects=True)
    first, second = (
        first.fit(**panel),
        pytest.importorskip("pyfixest").feols("y ~ x | firm", frame, **fixest),
    )
    for fit, interval in [(first, first.conf_int()), (second, second.confint())]:
        report = diagnose(fit, **QUICK)
        inference = report._diagnosis.fit.inference
        assert (inference.cov_type, inference.lags) == (kind, 2 * (kind == "HAC"))
        assert [c.name for c in inference.clusters] == ["firm"] * (kind == "cluster")
        width = 2 * stats.t.ppf(0.975, inference.df) * inference.standard_errors
        assert_allclose(width, np.diff(interval).ravel())
        assert ("handled" in report.checks.finding["variance"]) == (kind != "nonrobust")


@pytest.mark.parametrize(("vcov", "kind"), [("NW", "hac-panel"), ("DK", "hac-groupsum")])
def test_feols_lags_run_within_units_or_over_their_sums(vcov, kind, rng):
    firm, year = np.divmod(np.arange(120), 8)
    frame = pd.DataFrame({"firm": firm, "year": year, "x": rng.normal(size=120)})
    frame["y"] = frame.x + rng.normal(size=120)
    options = {"lag": 2, "time_id": "year", "panel_id": "firm"}
    fit = pytest.importorskip("pyfixest").feols("y ~ x", frame, vcov=vcov, vcov_kwargs=options)
    plain = diagnose(fit, **QUICK)._diagnosis.plain
    influence, sandwich = CoefficientWeights(plain), Sandwich(plain.fit.inference, plain.projection)
    variances = sandwich.variances(influence.weights(np.arange(2)), plain.residuals[None])[0]
    keys = {"groups": firm} if vcov == "NW" else {"time": year}
    expected = sm.OLS(frame.y, sm.add_constant(frame.x)).fit(
        cov_type=kind, cov_kwds={"maxlags": 2, "use_correction": False, **keys}
    )
    assert_allclose(np.sqrt(variances) * influence.units, expected.bse)


def test_the_second_of_two_index_levels_is_the_time_whatever_its_name(frame):
    expected = diagnose("y ~ x", frame, absorb="firm", time="year", **QUICK).checks
    rows = frame.set_index(["firm", "year"]).rename_axis(["firm", "round"])
    found = diagnose("y ~ x", rows, absorb="firm", **QUICK).checks
    assert found.term["dependence"] == "round"
    assert found.pvalue["dependence"] == pytest.approx(expected.pvalue["dependence"])


def test_no_other_library_is_imported():
    code = (
        "import residnorm, sys; residnorm.diagnose([1, 2, 4, 8], predicted=3); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "residnorm" in loaded
    assert not {"arch", "linearmodels", "pyfixest", "sklearn"} & set(loaded)
