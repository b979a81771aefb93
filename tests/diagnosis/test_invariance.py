"""The same data get the same findings, however they are arranged, named or scaled."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import residnorm
from residnorm._checks.mean.curves import missing_terms

QUICK = {"tests": "core", "n_resamples": 19}
TERMS = ["size", "dose", "I(dose**2)", "code", "north", "treated", "south", "kind"]
NUMERIC = ["y", "size", "dose", "code", "north", "treated", "south"]


def faulty_frame(seed, n):
    """With a skewed magnitude, ties, codes, hand-made dummies, and faults chosen by the seed."""
    rng = np.random.default_rng(seed)
    region, code = rng.choice(3, n, p=[0.2, 0.3, 0.5]), rng.choice(12, n, p=np.arange(3, 15) / 102)
    frame = pd.DataFrame(
        {
            "size": rng.lognormal(size=n),
            "dose": rng.normal(size=n).round(1),
            "code": code + 100,
            "north": 1.0 * (region == 0),
            "south": 1.0 * (region == 1),
            "treated": 1.0 * (rng.random(n) < 0.6),
            "kind": rng.choice(list("abc"), n),
        }
    )
    means = [
        2 * np.log(frame["size"]),
        2.0 * (frame.dose > 0.4),
        rng.normal(size=12)[code],
        frame.dose * region,
    ]
    spreads = [frame["size"] ** 0.4, 1 + region, 0.5 + frame.dose.abs()]
    return frame.assign(y=means[seed % 4] + spreads[seed % 3] * rng.standard_t(8, n))


def findings(frame, terms=TERMS):
    report = residnorm.diagnose(f"y ~ {' + '.join(terms)}", frame, **QUICK)
    found = report._diagnosis.findings
    strengths = [np.log(found[check].pvalue) for check in ("mean", "variance")]
    sizes = [found[check].effect for check in ("mean", "variance")]
    return [
        *strengths,
        *sizes,
        stats.kurtosis(report._diagnosis.residuals_under(report._diagnosis.model)[0]),
    ]


@pytest.mark.parametrize(("seed", "n"), [(0, 300), (1, 300), (2, 300), (3, 300), (5, 9000)])
def test_order_names_signs_and_units_change_no_finding(seed, n):
    frame, rng = faulty_frame(seed, n), np.random.default_rng(seed)
    renamed = [term.replace("code", "school") for term in TERMS]
    given = findings(frame)
    assert np.isfinite(given).all()
    for changed in [
        findings(frame.sample(frac=1, random_state=seed).reset_index(drop=True)),
        findings(frame, TERMS[::-1]),
        findings(frame.rename(columns={"code": "school"}), renamed),
        findings(frame.assign(**{name: frame[name] * rng.choice([-1, 1]) for name in NUMERIC})),
        findings(frame.assign(**{name: frame[name] * -rng.lognormal(0, 3) for name in NUMERIC})),
    ]:
        assert_allclose(changed, given, rtol=1e-4)


@pytest.mark.parametrize("unit", [1, -0.37])
def test_codes_of_unequal_groups_are_found_under_any_name_and_unit(unit, rng):
    clinic = rng.choice(20, 800, p=np.arange(1, 21) / 210)
    y = 0.5 * rng.normal(size=20)[clinic] + rng.normal(size=800)
    report = residnorm.diagnose("y ~ clinic", pd.DataFrame({"y": y, "clinic": clinic * unit}))
    assert report.checks.pvalue["mean"] < 1e-10


def test_a_large_fit_allows_for_correlated_curves_with_a_column_each(rng):
    """What they left would pass for unequal variance, or for a shape."""
    n = 20_000
    a, noise, b = rng.normal(size=(3, n))
    frame = pd.DataFrame({"a": a, "c": 0.8 * a + 0.6 * noise, "b": b})
    frame["y"] = np.sin(2 * a) + np.abs(frame.c) + 0.3 * a * b + rng.normal(size=n)
    report = residnorm.diagnose("y ~ a + b + c", frame, alpha=0.001)
    model = report._diagnosis.model
    assert report.causes == ("mean",)
    assert len(model.allowed.terms.columns) <= 8
    assert np.std(model.residuals) * model.unit == pytest.approx(1, abs=4 / np.sqrt(2 * n))
    involved = {tuple(part.name for part in term.parts) for term in missing_terms(model)}
    assert involved >= {("a",), ("c",), ("a", "b")}


def test_a_curve_is_found_among_more_regressors_than_are_tested(rng, monkeypatch):
    monkeypatch.setattr("residnorm._checks.mean.terms._VALUES_TESTED", 1)
    x = pd.DataFrame(rng.normal(size=(1500, 30))).add_prefix("x").assign(const=1.0)
    checks = residnorm.diagnose(np.cos(3 * x.x17) / 2 + rng.normal(size=1500), design=x).checks
    assert checks.term["mean"] == "x17"
    assert checks.pvalue["mean"] < 1e-6
