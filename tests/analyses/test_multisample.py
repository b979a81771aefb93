"""Many small groups."""

import itertools

import numpy as np
import pandas as pd
import pytest
from conftest import assert_level
from numpy.testing import assert_allclose
from scipy import stats

import residnorm
from residnorm._verdict.groups.sarkadi import psi

APPROACHES = ["pooled", "sarkadi", "wilk_shapiro"]
SIZES = np.tile(np.arange(3, 11), 3)
GROUPS = np.repeat(np.arange(len(SIZES)), SIZES)


def unequal_groups(rng, errors=None):
    errors = rng.normal(size=len(GROUPS)) if errors is None else errors
    spreads = rng.permutation(np.geomspace(1, 5, len(SIZES)))
    return rng.normal(0, 10, len(SIZES))[GROUPS] + spreads[GROUPS] * errors


def test_sarkadi_reference_values():
    # Computed independently from the paper's formulas.
    values = pd.Series([4.1, 5.3, 3.8, 6.0, 4.9], index=list("abcde"), name="y")
    common = residnorm.sarkadi(values, [0] * 5, equal_var=True, shuffle=False)
    separate = values.normality.sarkadi(by=[0] * 5, shuffle=False)
    assert_allclose(common, [-0.74472136, 0.45527864, -1.04472136, 1.15527864])
    assert_allclose(separate, [-0.88498191, 0.21656584, -1.16036885])
    assert (list(separate.index), separate.name) == (list("abc"), "y")
    assert_allclose(psi(np.array(1.7), 6), 1.7494336345)


def test_psi_keeps_its_far_tails():
    x = np.array([1e-8, 1e12])
    chi_squared = psi(x, 5) ** 2
    assert_allclose(stats.chi2.cdf(chi_squared[0], 3), stats.f.cdf(2 * x[0] ** 2 / 3, 3, 1))
    assert_allclose(stats.chi2.sf(chi_squared[1], 3), stats.f.sf(2 * x[1] ** 2 / 3, 3, 1))


@pytest.mark.parametrize("equal_var", [True, False])
@pytest.mark.parametrize("size", [3, 6])
def test_sarkadi_gives_independent_standard_normal_values(equal_var, size, rng):
    r = 20_000
    spreads = 1 if equal_var else rng.lognormal(size=(r, 1))
    # Sorted groups would bias the result if the values given up were not chosen at random.
    values = np.sort(rng.normal(0, 9, (r, 1)) + spreads * rng.normal(size=(r, size)))
    result = residnorm.sarkadi(values.ravel(), np.repeat(range(r), size), equal_var=equal_var)
    y = rng.permuted(result.to_numpy().reshape(r, size - 2 + equal_var), axis=1)
    assert stats.kstest(y.ravel(), "norm").pvalue > 1e-4
    for i, j in itertools.combinations(range(y.shape[1]), 2):
        for power in (1, 2):
            assert abs(np.corrcoef(y[:, i] ** power, y[:, j] ** power)[0, 1]) < 4 / np.sqrt(r)


@pytest.mark.parametrize(
    ("transform", "statistic", "pvalue"),
    [(np.asarray, -3.658696, 0.0001267509), (np.log, 0.240172, 0.5949015)],
)
def test_wilk_shapiro_against_envstats(transform, statistic, pvalue):
    # From the documentation of the R package EnvStats 3.1.0.
    values = [58.8, 1, 262, 56, 8.7, 19, 81.5, 331, 14, 64.4]
    values += [39, 151, 27, 21.4, 578, 3.1, 942, 85.6, 10, 637]
    report = residnorm.multisample(transform(values), np.arange(20) // 5, approach="wilk_shapiro")
    row = report.table.loc["wilk_shapiro"]
    assert_allclose([row.statistic, row.pvalue_classical], [statistic, pvalue], rtol=1e-5)
    assert report.pvalue == row.pvalue


@pytest.mark.slow
@pytest.mark.parametrize("approach", APPROACHES)
@pytest.mark.parametrize("rounded", [False, True])
def test_level_with_separate_variances(approach, rounded, rng):
    pvalues = []
    for trial in range(600):
        values = unequal_groups(rng)
        options = {"approach": approach, "tests": "core", "n_resamples": 59, "rng": trial}
        pvalues.append(
            residnorm.multisample(values.round() if rounded else values, GROUPS, **options).pvalue
        )
    assert_level(pvalues)
    assert_level(pvalues, alpha=0.5)


@pytest.mark.parametrize("approach", APPROACHES)
def test_skewed_groups_are_detected(approach, rng):
    frame = pd.DataFrame(
        {"y": unequal_groups(rng, rng.lognormal(0, 1.5, len(GROUPS))), "g": GROUPS}
    )
    report = frame.normality.multisample("y", by="g", approach=approach, tests="core")
    assert report.reject
    assert "24 groups with separate variances" in report.summary()


@pytest.mark.parametrize("equal_var", [True, False])
@pytest.mark.parametrize("rounded", [False, True])
def test_pooling_ignores_row_order_labels_and_units(equal_var, rounded, rng):
    values, order = unequal_groups(rng), rng.permutation(len(GROUPS))
    values = values.round() if rounded else values
    first, second = (
        residnorm.multisample(y, g, equal_var=equal_var, n_resamples=199).table[
            ["statistic", "pvalue"]
        ]
        for y, g in [(values, GROUPS), (1e100 * (values[order] + 3), -GROUPS[order])]
    )
    assert_allclose(first, second, rtol=1e-7)


def test_pooled_values_and_their_exact_moments(rng):
    values = pd.Series(unequal_groups(rng))
    report = residnorm.multisample(values, GROUPS, n_resamples=99)
    assert_allclose(report.residuals, values.groupby(GROUPS).transform(stats.zscore))
    b2 = (report.design.residuals(rng.normal(size=(len(GROUPS), 20_000))) ** 4).mean(axis=0)
    moments = report.kurtosis.moments
    for power, expected in enumerate([0, 1, moments.sqrt_beta1], start=1):
        sample = ((b2 - moments.mean) / np.sqrt(moments.variance)) ** power
        assert abs(sample.mean() - expected) < 4 * stats.sem(sample)


def test_unusable_groups_are_left_out_and_counted(rng):
    values = np.r_[unequal_groups(rng), 1, 2, 3, 5, 5, 5, 5, 9]
    groups = np.r_[GROUPS, 50, 50, 51, 52, 52, 52, 52, np.nan]
    expected = [
        "Left out 1 row with missing values.",
        "Left out 2 groups with fewer than 3 values (3 rows).",
        "Left out 1 group with constant values (4 rows).",
    ]
    assert residnorm.multisample(values, groups, n_resamples=99).notes[:3] == expected
    assert residnorm.sarkadi(values, groups).attrs["notes"] == expected
    with pytest.raises(residnorm.NotTestableError, match="no group has at least 3"):
        residnorm.multisample([1, 2, 3, 4], [0, 0, 1, 1])


def test_ties_never_give_infinite_values():
    values, groups = [1, 4, 2, 2, 3, 9, 4, 6], [0] * 4 + [1] * 4
    assert np.isfinite(residnorm.sarkadi(values, groups, shuffle=False)).sum() == 4
    as_given = residnorm.sarkadi(values, groups, shuffle=False, resolution=None)
    assert list(as_given.index) == [4, 5]
    assert "1 group where ties" in as_given.attrs["notes"][-1]


def test_groups_narrower_than_the_unit_get_a_note(rng):
    values = unequal_groups(rng)
    report = residnorm.multisample((values / 2).round(), GROUPS, n_resamples=99)
    assert any("under half a rounding unit" in note for note in report.notes)
    assert "too coarse" not in report.summary()
    coarse = residnorm.multisample((values / 6).round(), GROUPS, n_resamples=99)
    assert coarse.summary().startswith("The values are too coarse")


def test_a_binary_response_is_not_taken_for_a_rounded_one(rng):
    report = residnorm.multisample(rng.integers(0, 2, 600), np.arange(600) % 5, n_resamples=99)
    assert report.reject
    assert "two distinct values" in report.notes[0]


def test_mixed_precision_gets_a_note(rng):
    values = unequal_groups(rng).round()
    assert not any("are tied" in note for note in residnorm.sarkadi(values, GROUPS).attrs["notes"])
    notes = residnorm.sarkadi(values, GROUPS, resolution=0.01).attrs["notes"]
    assert any("are tied" in note for note in notes)


@pytest.mark.parametrize("rounding", ["{:.3g}", "by group"])
def test_level_when_groups_keep_different_decimals(rounding, rng):
    groups, samples = np.repeat(np.arange(60), 4), []
    for trial in range(750):
        if rounding == "by group":
            values = rng.normal(50, 2, len(groups))
            values = np.where(groups % 2, values.round(), values.round(2))
        else:
            values = 10 ** rng.uniform(0, 3, 60)[groups] * rng.normal(1, 0.01, len(groups))
            values = [float(rounding.format(value)) for value in values]
        samples.append(residnorm.sarkadi(values, groups, rng=trial).reset_index(drop=True))
    # These are the values that approach="sarkadi" tests, and one table tests them all at once.
    pvalues = pd.concat(samples, axis=1).normality.summary().pvalue
    # A shift that doubled the rate at 5% would show more clearly still at the higher levels.
    for alpha in (0.05, 0.2, 0.5):
        assert_level(pvalues, alpha)
    report = residnorm.multisample(values, groups, approach="sarkadi", tests="core", rng=trial)
    assert_allclose(report.pvalue, pvalues.iloc[-1])
    assert any("fewer decimals" in note for note in report.notes)


def test_one_precision_is_not_taken_for_several(rng):
    values = unequal_groups(rng).round(1)
    assert_allclose(
        residnorm.sarkadi(values, GROUPS), residnorm.sarkadi(values, GROUPS, resolution=0.1)
    )


@pytest.mark.parametrize("top", [10, 100])
def test_scores_piled_at_both_ends_are_not_taken_for_coarser_ones(top, rng):
    scores, groups = rng.normal(top / 2, top, 600).round().clip(0, top), np.arange(600) // 3
    report = residnorm.multisample(scores, groups, tests="core", n_resamples=199)
    assert report.reject
    assert not any("fewer decimals" in note for note in report.notes)


def test_significant_digits_with_a_stray_value_in_a_lower_decade(rng):
    groups = np.repeat(np.arange(200), 4)
    raw = np.geomspace(1.1, 900, 200)[groups] * rng.normal(1, 0.01, len(groups))
    values = np.r_[0.996, 1, 1.01, 1.02, [float(f"{value:.3g}") for value in raw[4:]]]
    assert abs(residnorm.sarkadi(values, groups)).max() < stats.norm.isf(1e-4 / len(groups))
    assert residnorm.multisample(values, groups, approach="wilk_shapiro").pvalue > 1e-3


def test_storage_error_and_group_offsets_are_not_called_off_grid(rng):
    single = rng.normal(2e4, 5, len(GROUPS)).round(2).astype(np.float32)
    offset = unequal_groups(rng).round() + rng.uniform(size=len(SIZES))[GROUPS]
    notes = residnorm.diagnose(single, resolution=0.01).notes
    notes += residnorm.sarkadi(offset, GROUPS, resolution=1).attrs["notes"]
    assert not any("does not lie on a grid" in note for note in notes)


def test_ratings_whose_lowest_points_go_unused_are_no_coarse_gauge(rng):
    groups = np.repeat(range(20), 5)
    for _ in range(5):
        ratings = rng.choice([3, 4, 5], 100, p=[0.2, 0.3, 0.5])
        report = residnorm.multisample(ratings, groups, tests="core", n_resamples=199)
        lowest = residnorm.multisample(ratings - 2, groups, tests="core", n_resamples=199)
        assert report.pvalue == lowest.pvalue
        assert report.causes == lowest.causes
        assert not report.summary().startswith("The gauge")
