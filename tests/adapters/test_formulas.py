"""A formula means on the accessor what it means in statsmodels, on either engine."""

import re
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import residnorm
from residnorm import InputError, NotTestableError
from residnorm._adapters.formulas.formula import evaluate

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
QUICK = {"tests": "core", "n_resamples": 19}
N = 60


@pytest.fixture(params=["patsy", "formulaic"], autouse=True)
def engine(request, monkeypatch):
    if hasattr(statsmodels.formula, "options"):
        pytest.importorskip(request.param)
        monkeypatch.setattr(statsmodels.formula.options, "formula_engine", request.param)
    elif request.param != "patsy":
        pytest.skip("this statsmodels knows only patsy")
    return request.param


def plain_frame(rng):
    return pd.DataFrame(
        {
            "y": rng.normal(10, 1, N),
            "dose": rng.uniform(1, 5, N),
            "age": rng.integers(18, 40, N),
            "treated": rng.random(N) < 0.5,
            "arm": pd.Series(rng.choice(["1", "2", "3"], N), dtype=object),
            "site": pd.Series(rng.choice(["north", "south", "west"], N), dtype=object),
            "date": pd.Timestamp("2020") + pd.to_timedelta(rng.integers(0, 120, N), "D"),
        }
    )


@pytest.fixture
def frame(rng):
    return plain_frame(rng)


def gap(column, rows=(3,)):
    return column.mask(np.isin(np.arange(len(column)), rows))


def assert_tests(frame, formula, fit, **namespace):
    """The formula gives the rows, the response and the column space of this fit."""
    ours = evaluate(frame, formula, namespace)
    assert frame.index[ours.rows].equals(fit.model.data.row_labels), formula
    assert_allclose(ours.response, np.asarray(fit.model.endog, float), 1e-6, err_msg=formula)
    hats = [x @ np.linalg.pinv(x, 1e-11) for x in (ours.exog, np.asarray(fit.model.exog, float))]
    assert_allclose(*hats, atol=1e-5, err_msg=formula)
    return ours


DTYPES = {
    "y": ["float64", "Float64", "float32", "double[pyarrow]"],
    "dose": ["float64", "Float64", "float32", "double[pyarrow]"],
    "age": ["int64", "Int64", "float64", "int32", "UInt16", "int64[pyarrow]"],
    "treated": ["bool", "boolean", "bool[pyarrow]"],
    "arm": ["object", "string", "category", "string[pyarrow]"],
    "site": ["object", "string", "category"],
    "date": ["datetime64[ns]", "datetime64[s]"],
}
RESPONSES = ["y", "np.log(y)", "I(y - dose)", "I(y / age)", "Q('y')"]
TERMS = [
    *("dose", "age", "treated", "site", "C(arm)", "C(age // 10)", "C(treated)", "dose:treated"),
    *("I(treated * dose)", "I(arm == '1')", "I(age > 25)", "C(date.dt.month)", "I(age**2)"),
    *("np.log(dose)", "dose * site", "I(~treated)", "I((age > 25) & treated)", "I(age % 2)"),
    *("I((arm != '2') * dose)", "arm.isin(['1', '3'])", "dose.fillna(0)", "dose.isna()"),
    *("dose.shift(1)", "site.str.len()", "I(date > '2020-02-15')", "C(site, Sum):dose"),
    *("np.maximum(age, 30)", "dose.rank()", "I(age.astype(str).str[0] == '2')", "site.str[0]"),
    *("C(site, Treatment('west'))", "I((date - date.min()).dt.days)", "dose.round()"),
]


def random_case(rng):
    """A frame of mixed dtypes with gaps, the NumPy frame it came from, and a formula."""
    plain = plain_frame(rng)
    plain.index = [plain.index, rng.permutation(N), [f"r{i}" for i in range(N)]][rng.integers(3)]
    frame = plain.astype({name: str(rng.choice(dtypes)) for name, dtypes in DTYPES.items()})
    for name, column in frame.items():
        if column.dtype not in ("bool", "int64", "int32") and rng.random() < 0.4:
            frame[name] = gap(column, rng.choice(N, 3))
    terms = " + ".join(rng.choice(TERMS, rng.integers(1, 4), replace=False))
    return frame, plain, f"{rng.choice(RESPONSES)} ~ {terms}{rng.choice(['', '', ' - 1'])}"


def statsmodels_fit(frame, formula):
    """None where statsmodels fails, or takes pd.NA for a value, as docs/input.md lists."""
    if frame.arm.dtype == "string" and frame.arm.hasnans and re.search("arm [=!]=", formula):
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            fit = smf.ols(formula, frame).fit()
    except Exception:
        return None
    return None if any("<NA>]" in name for name in fit.model.exog_names) else fit


def test_the_accessor_and_statsmodels_agree(rng):
    pytest.importorskip("pyarrow")
    compared, cases = 0, 60
    for case in range(cases):
        frame, plain, formula = random_case(rng)
        before, fit = frame.copy(), statsmodels_fit(frame, formula)
        if fit is None:
            # Then the reference is statsmodels on the complete rows, in NumPy's dtypes.
            ours = evaluate(frame, formula)
            whole = frame[list(ours.variables)].notna().all(axis=1)
            if len(ours.rows) > whole.sum() or re.search("shift|rank|min", formula):
                continue
            fit = smf.ols(formula, plain[whole]).fit()
        compared += 1
        assert_tests(frame, formula, fit)
        assert_frame_equal(frame, before)
        if case % 15 == 0:
            report = frame.normality.diagnose(formula, **QUICK)
            assert_allclose(report.residuals, residnorm.diagnose(fit, **QUICK).residuals, atol=1e-4)
    assert compared > 0.75 * cases


@pytest.mark.parametrize(
    ("column", "dtype", "term"),
    [
        ("treated", "boolean", "I(treated * dose)"),
        ("treated", "object", "I(treated * dose)"),
        ("treated", "boolean", "treated:dose"),
        ("treated", "boolean", "I(~treated)"),
        ("age", "Int64", "I(age > 25)"),
        ("age", "Int64", "I(age * age > 625)"),
        ("age", "Int64", "np.where(age > 25, 1, 0)"),
        ("age", "Int64", "C(age // 10)"),
        ("treated", "bool[pyarrow]", "I(treated * dose)"),
        ("arm", "string[pyarrow]", "I((arm != '2') * dose)"),
        ("age", "Int64", "bs(age, df=4)"),
        ("dose", "Float64", "center(dose)"),
        ("arm", "string", "dose + I(arm == '1')"),
        ("site", "string", "site"),
        ("date", "datetime64[ns]", "C(date.dt.month)"),
        ("date", "datetime64[ns]", "C(date.dt.month_name())"),
    ],
)
def test_a_missing_value_loses_its_row_and_nothing_else(frame, column, dtype, term):
    fit = smf.ols(f"y ~ {term}", frame.drop(3)).fit()
    frame[column] = gap(frame[column].astype(dtype))
    assert_tests(frame, f"y ~ {term}", fit)
    assert frame.normality.diagnose(f"y ~ {term}", **QUICK).n == N - 1


@pytest.mark.parametrize(
    ("term", "same_as", "is_noted"),
    [
        ("I(arm == '1')", "I(k == 1)", False),
        ("arm.replace({'3': '2'})", "I(k == 1)", False),
        ("arm.map({'1': 0.0, '2': 1.0, '3': 7.0})", "I(k - 1 + 5 * (k == 3))", False),
        ("C(arm)", "C(k)", False),
        ("k.astype(str)", "C(k)", False),
        ("arm", "k", True),
        ("I(arm * 2)", "k", True),
        ("I(arm + arm)", "k", True),
        ("np.log(arm)", "np.log(k)", True),
        ("I((arm == '1') * np.log(text))", "I((k == 1) * np.log(dose))", True),
        ("I(arm > 1)", "I(k > 1)", True),
        ("arm.shift(1)", "k.shift(1)", True),
        ("boxed", "k", True),
        ("np.log(exact)", "np.log(k)", False),
        ("I(exact**2)", "I(k**2)", False),
        ("np.log(wait)", "np.log(k)", False),
        ("I(wait.dt.days)", "k", False),
        ("I(small * 100 - 150)", "k", False),
        ("I(k**-1)", "I(1 / k)", False),
        ("I(short**4 / 1e48)", "I(k**4)", False),
    ],
)
def test_numbers_in_other_forms(frame, term, same_as, is_noted):
    k = frame.arm.astype(int)
    frame = frame.assign(k=k, exact=frame.arm.map(Decimal), wait=pd.to_timedelta(k, "D"))
    frame["text"], frame["boxed"] = frame.dose.astype(str), k.astype(object)
    frame = frame.assign(small=k.astype("uint8"), short=(k * 1e12).astype("float32"))
    ours = assert_tests(frame, f"y ~ {term}", smf.ols(f"y ~ {same_as}", frame).fit())
    assert any("read as numbers" in note for note in ours.notes) == is_noted


@pytest.mark.parametrize(
    "formula",
    [
        "I(y - base) ~ dose",
        "y ~ base",
        "y ~ center(base)",
        "y ~ C(base > 0)",
        "y ~ np.where(base > 0, 1, 0)",
        "y ~ bs(base, df=4)",
    ],
)
def test_an_outside_series_is_aligned_by_label(frame, formula, rng):
    base = pd.Series(rng.normal(size=N))
    ordered = frame.sort_values("dose")
    assert_tests(ordered, formula, smf.ols(formula, ordered.assign(base=base)).fit(), base=base)
    with pytest.raises(InputError, match="the frame"):
        evaluate(ordered.rename(index=str), "I(y - base) ~ dose", {"base": base})


def test_the_code_sees_the_frames_own_labels(frame):
    panel = frame.set_index("site")
    fit = smf.ols("y ~ m", panel.assign(m=panel.groupby("site").dose.transform("mean"))).fit()
    assert_tests(panel, "y ~ I(dose.groupby(level='site').transform('mean'))", fit)
    fit = smf.ols("I(y - dose) ~ age", panel).fit()
    assert_tests(panel, "I(y - base) ~ age", fit, base=frame.dose)
    part = frame.iloc[::2]
    fit = smf.ols("I(y - dose) ~ age", part).fit()
    assert_tests(part, "I(y - base) ~ age", fit, base=frame.dose)


def test_names_and_the_callers_namespace(frame):
    def halved(x):
        return x / 2

    formula = "np.log(y) ~ site + treated + halved(dose) + C(age // 10) + bs(age, df=3)"
    first, fit = evaluate(frame, formula), smf.ols(formula, frame).fit()
    assert sorted(first.columns) == sorted(fit.model.exog_names)
    assert_allclose(first.exog, fit.model.data.orig_exog[list(first.columns)].astype(float))
    assert first.response_name == "np.log(y)"
    assert first.namespace == {"halved": halved}
    assert set(first.variables) == {"y", "site", "treated", "dose", "age"}
    later = evaluate(frame, "np.sqrt(y) ~ halved(dose)", first.namespace)
    assert_allclose(later.exog[:, 1], frame.dose / 2)


@pytest.mark.parametrize(
    ("formula", "meant"),
    [
        ("y - dose ~ 1", "I(y - dose) ~ 1"),
        ("(y - dose) / dose ~ age", "I((y - dose) / dose) ~ age"),
        ("y**2 ~ age", "I(y**2) ~ age"),
        ("y^2 ~ age", "I(y**2) ~ age"),
        ("1 / y ~ age", "I(1 / y) ~ age"),
        ("np.log(y) - np.log(dose) ~ age", "I(np.log(y) - np.log(dose)) ~ age"),
        ("log(y) ~ sqrt(dose)", "np.log(y) ~ np.sqrt(dose)"),
        ("y ~ factor(arm)", "y ~ C(arm)"),
        ("y ~ as.factor(arm)", "y ~ C(arm)"),
        ("Strength (N/mm²) ~ dose", "y ~ dose"),
        ("y ~ Sepal.Length + class", "y ~ dose + site"),
        ("y ~ `dose in mg`", "y ~ dose"),
        ("y ~ np.log(dose in mg)", "y ~ np.log(dose)"),
    ],
)
def test_another_spelling_works_or_the_error_shows_one_that_does(frame, formula, meant):
    frame["Strength (N/mm²)"], frame["class"] = frame.y, frame.site
    frame["Sepal.Length"] = frame["dose in mg"] = frame.dose
    try:
        evaluate(frame, formula, {})
    except InputError as error:
        formula = str(error).replace("formula as: ", "it, write ").split("it, write ")[1]
    assert_tests(frame, formula, smf.ols(meant, frame).fit())


@pytest.mark.parametrize("left", ["y + dose", "cbind(y, dose)", "np.c_[y, dose]"])
def test_several_responses_point_to_summary(frame, left):
    with pytest.raises(InputError, match=r"summary\(columns, design="):
        frame.normality.diagnose(f"{left} ~ age")
    report = frame.normality.diagnose("y ~ age", **QUICK)
    table = frame.normality.summary(["y", "dose"], design=report.design, n_resamples=19)
    assert table.pvalue["y"] == report.pvalue


@pytest.mark.parametrize(
    ("terms", "note"),
    [
        ("dose + dose**2", "write I(dose**2)"),
        ("I(age^2)", "is not a power"),
        ("I(arm == 1)", "same in every row"),
        ("I(gappy > 2)", "missing in 1 row that"),
        ("(dose + age)**2 + I(dose**2) + gappy.fillna(0)", None),
    ],
)
def test_notes_on_terms_that_statsmodels_also_accepts(frame, terms, note):
    frame["gappy"] = gap(frame.dose)
    notes = assert_tests(frame, f"y ~ {terms}", smf.ols(f"y ~ {terms}", frame).fit()).notes
    assert note in notes[0] if note else not notes


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ dose", "no response"),
        ("site ~ dose", "'site' has dtype"),
        ("treated ~ dose", "'treated' has dtype"),
        ("y ~ dos", "Did you mean 'dose'"),
        ("y ~ id", "Unknown column 'id'"),
        ("y ~ smooth(dose)", "Unknown function 'smooth'"),
        ("y ~ dose.mean()", "one value"),
        ("y ~ dose +", "cannot be evaluated"),
    ],
)
def test_errors_name_the_cause(frame, formula, message):
    with pytest.raises(InputError, match=message):
        frame.normality.diagnose(formula)


@pytest.mark.parametrize("column", ["arm", "age"])
def test_an_arrow_dictionary_is_a_factor(frame, column):
    arrow = pytest.importorskip("pyarrow")
    fit = smf.ols(f"y ~ C({column})", frame.drop(3)).fit()
    coded = arrow.array(frame[column], mask=np.arange(N) == 3).dictionary_encode()
    frame[column] = pd.arrays.ArrowExtensionArray(coded)
    assert not assert_tests(frame, f"y ~ {column}", fit).notes


def test_levels_that_look_partly_like_numbers(frame):
    frame["children"] = frame.arm.replace("3", "3+")
    with pytest.raises(InputError, match=r"'3\+'.* in C\(\)"):
        evaluate(frame, "y ~ children")
    for term in ("C(children)", "I(children == '3+')"):
        assert_tests(frame, f"y ~ {term}", smf.ols(f"y ~ {term}", frame).fit())


def test_no_complete_row(frame):
    with pytest.raises(NotTestableError, match="every row"):
        frame.assign(dose=np.nan).normality.diagnose("y ~ dose")
