"""Each statistic against R, SciPy, statsmodels or its definition."""

import numpy as np
import pytest
from conftest import reference, reference_sample
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.stats import diagnostic, stattools

import residnorm
from residnorm._core.battery import robust
from residnorm._core.battery.batch import Batch

FROM_R = reference("statistics")


def table_of(x, tests="all"):
    return residnorm.diagnose(x, tests=tests, n_resamples=19).table


def medcouple_by_definition(x):
    if not len(x):
        return np.nan
    z = np.sort(x) - np.median(x)
    upper, lower = z[z >= 0][:, None], z[z <= 0]
    with np.errstate(invalid="ignore"):
        kernel = (upper + lower) / (upper - lower)
    if ties := np.sum(z == 0):
        places = np.arange(ties)
        kernel[:ties, -ties:] = np.sign(places[:, None] + places - (ties - 1))
    return np.median(kernel)


def medcouples_by_definition(x):
    below, above = x[x < np.median(x)], x[x > np.median(x)]
    return np.array([1, -1, 1]) * [medcouple_by_definition(part) for part in (x, below, above)]


@pytest.mark.parametrize("sample", FROM_R["sample"].unique())
def test_against_r(sample):
    data = reference_sample(sample)
    expected = FROM_R[FROM_R["sample"] == sample].set_index("test")
    report = residnorm.diagnose(data, tests="all", n_resamples=19)
    medcouple = robust.medcouples(Batch(report.residuals.to_numpy()[None]))[0, 0]
    assert_allclose(medcouple, expected.statistic["medcouple"], rtol=1e-7)

    expected = expected.drop("medcouple")
    table = report.table.loc[expected.index]
    assert_allclose(table.statistic, expected.statistic, rtol=1e-8)
    known = expected.pvalue_classical.dropna().drop("bontemps_meddahi_36")
    assert_allclose(table.pvalue_classical[known.index], known, rtol=1e-5)


def test_bontemps_meddahi_36_has_four_degrees_of_freedom_where_power_uses_two():
    rows = FROM_R[FROM_R.test == "bontemps_meddahi_36"]
    assert_allclose(rows.pvalue_classical, stats.chi2.sf(rows.statistic, 2), rtol=1e-5)
    null = residnorm.null_distribution("bontemps_meddahi_36", n=100_000)
    assert abs(null.ppf(0.5) - stats.chi2.median(4)) < 0.1
    row = table_of(reference_sample("nile")).loc["bontemps_meddahi_36"]
    assert_allclose(row.pvalue_classical, stats.chi2.sf(row.statistic, 4))


@pytest.mark.filterwarnings("ignore:.*kurtosistest")
@pytest.mark.parametrize("n", [8, 11, 12, 20, 57, 400, 5000])
def test_against_scipy(n, rng):
    x = rng.gumbel(size=n)
    table = table_of(x)
    for name, column, result in [
        ("skewness", "zscore", stats.skewtest(x)),
        ("kurtosis", "zscore", stats.kurtosistest(x)),
        ("dagostino_pearson", "statistic", stats.normaltest(x)),
        ("jarque_bera", "statistic", stats.jarque_bera(x)),
    ]:
        assert_allclose(table.loc[name, [column, "pvalue_classical"]].tolist(), result, rtol=1e-8)
    # Older SciPy computes W in single precision.
    assert_allclose(table.statistic["shapiro_wilk"], stats.shapiro(x)[0], rtol=2e-5)
    assert_allclose(
        np.log(table.pvalue_classical["shapiro_wilk"]), np.log(stats.shapiro(x)[1]), 1e-3
    )
    assert_allclose(table.statistic["filliben"], stats.probplot(x)[1][2])
    assert_allclose(table.statistic["anderson_darling"], diagnostic.normal_ad(x)[0])
    assert_allclose(table.statistic["lilliefors"], diagnostic.lilliefors(x)[0])
    fitted = stats.norm(x.mean(), x.std(ddof=1))
    assert_allclose(
        table.statistic["cramer_von_mises"], stats.cramervonmises(x, fitted.cdf).statistic
    )


@pytest.mark.parametrize("n", [3, 4, 5, 6, 7])
def test_shapiro_wilk_in_the_smallest_samples(n, rng):
    x = rng.exponential(size=n)
    row = table_of(x).loc["shapiro_wilk"]
    assert_allclose([row.statistic, row.pvalue_classical], stats.shapiro(x), rtol=1e-4)


def test_statistics_without_an_outside_implementation_follow_their_definitions(rng):
    n = 41
    x = np.sort(rng.gamma(3, size=n))
    z, table = stats.zscore(x), table_of(x)
    skewness, kurtosis = stats.skew(x), stats.kurtosis(x, fisher=False)
    c3 = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    b2, k2 = np.mean(z * abs(z)), np.mean(z**2 * np.log(abs(z)))
    w = medcouples_by_definition(x) - [0, 0.199, 0.199]
    v = [[1.25, 0.323, -0.323], [0.323, 2.62, -0.0123], [-0.323, -0.0123, 2.62]]
    brys = n * w @ np.linalg.solve(v, w)
    expected = {
        "urzua": skewness**2 * (n + 1) * (n + 3) / (6 * (n - 2))
        + (kurtosis - 3 * (n - 1) / (n + 1)) ** 2 / c3,
        "x_apd_asymptotic": n * b2**2 / (3 - 8 / np.pi)
        + 8 * n * (k2 - (2 - np.log(2) - np.euler_gamma) / 2) ** 2 / (3 * np.pi**2 - 28),
        "de_wet_venter": np.corrcoef(x, stats.norm.ppf(np.arange(1, n + 1) / (n + 1)))[0, 1] ** 2,
        "studentized_range": np.ptp(x) / x.std(ddof=1),
        "brys_hubert_struyf": brys,
        "brys_bonett_seier": min(stats.chi2.sf(brys, 3), table.pvalue_classical["bonett_seier"]),
    }
    assert_allclose(table.statistic[list(expected)], list(expected.values()))
    assert_allclose(table.pvalue_classical["brys_bonett_seier"], 2 * expected["brys_bonett_seier"])


def test_l_moment_ratios_follow_their_definition(rng):
    x = np.sort(rng.exponential(size=15))
    b = [np.mean(special.comb(np.arange(15), k) / special.comb(14, k) * x) for k in range(4)]
    l2, l3, l4 = (
        2 * b[1] - b[0],
        6 * b[2] - 6 * b[1] + b[0],
        20 * b[3] - 30 * b[2] + 12 * b[1] - b[0],
    )
    assert_allclose(np.ravel(robust.l_moment_ratios(Batch(x[None]))), [l3 / l2, l4 / l2])


@pytest.mark.parametrize("n", [5, 33, 700])
def test_hosking_constants_standardize_normal_samples(n, rng):
    values = robust.hosking(Batch(rng.normal(size=(5000, n))))
    assert abs(values.mean() - 2) < 4 * stats.sem(values)


def test_medcouple_of_known_cases(rng):
    assert_allclose(robust.medcouples(Batch(np.array([[1.0, 2, 7, 9, 10]])))[0, 0], -1 / 3)
    x = rng.poisson(4, 301).astype(float)
    assert_allclose(robust.medcouples(Batch(x[None]))[0, 0], stattools.medcouple(x), atol=1e-12)


@given(
    st.integers(6, 400), st.sampled_from([0, 0.01, 0.3, 2]), st.floats(0.1, 3), st.integers(0, 99)
)
def test_medcouples_equal_the_quadratic_definition(n, unit, skew, seed):
    x = np.random.default_rng(seed).lognormal(0, skew, (5, n))
    x = np.round(x / unit) if unit else x
    x = x[np.ptp(x, axis=1) > 0]
    if len(x):
        expected = [medcouples_by_definition(row) for row in x]
        assert_allclose(robust.medcouples(Batch(x)), expected, atol=1e-7)


def test_medcouple_ties_survive_the_rounding_of_a_fit(rng):
    groups = np.repeat(np.arange(8), 10)
    errors = np.tile([-3.0, -2, -1, 0, 0, 0, 0, 1, 1, 4], 8)
    design = residnorm.Design.one_way(groups)
    statistics = [
        residnorm.diagnose(y, design=design, tests="brys_hubert_struyf").table.statistic.item()
        for y in (errors, errors / 3 + 1e7 * rng.normal(size=8)[groups])
    ]
    assert_allclose(*statistics, rtol=1e-6)


def test_a_value_on_a_class_boundary_goes_up():
    # Six classes; the values at the mean belong to the fourth.
    x = np.array([-5.0, -4, -1, -1, 0, 0, 0, 1, 1, 2, 7])
    counts = np.bincount((6 * stats.norm.cdf(x / x.std(ddof=1))).astype(int), minlength=6)
    assert_allclose(table_of(x / 7 + 0.1).statistic["pearson_chi2"], stats.chisquare(counts)[0])


def test_available_tests_lists_the_named_sets(rng):
    tests = residnorm.available_tests()
    assert tests["set"].value_counts().to_dict() == {"core": 4, "omnibus": 10, "all": 12}
    x = rng.normal(size=30)
    assert list(table_of(x).index) == list(tests.index)
    assert len(table_of(x, "omnibus")) == 14
    assert list(table_of(x, ["urzua", "hosking"]).index) == ["urzua", "hosking"]
