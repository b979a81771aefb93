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


def assert_tests(frame, formula, fit, base=None):
    """The formula gives the rows and the residuals of this fit. It can use `base`."""
    before = frame.copy()
    ours = frame.normality.diagnose(formula, **QUICK)
    assert_frame_equal(frame, before)
    y, x = np.asarray(fit.model.endog, float), np.asarray(fit.model.exog, float)
    hat = x @ np.linalg.pinv(x, 1e-11)
    # A report has no residual for a row that is fitted exactly.
    free = hat.diagonal() < 1 - 1e-8
    assert ours.residuals.index.equals(fit.model.data.row_labels[free]), formula
    assert_allclose(ours.residuals, (y - hat @ y)[free], rtol=0, atol=1e-5, err_msg=formula)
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
    for _ in range(cases):
        frame, plain, formula = random_case(rng)
        fit = statsmodels_fit(frame, formula)
        try:
            if fit is None:
                # Then the reference is statsmodels on the complete rows, in NumPy's dtypes.
                rows = frame.normality.diagnose(formula, **QUICK).residuals.index
                used = [name for name in frame if re.search(rf"\b{name}\b", formula)]
                whole = frame[used].notna().all(axis=1)
                if not whole.loc[rows].all() or re.search("shift|rank|min", formula):
                    continue
                fit = smf.ols(formula, plain[whole]).fit()
            assert_tests(frame, formula, fit)
            compared += 1
        except InputError as error:
            # The engine cannot read a nullable term outside I() and C(), as docs/input.md lists.
            if not re.search(r"(BooleanDtype|has dtype string).* in C\(\)", str(error)):
                raise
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
        ("age", "Int64", "age + I(age**2) + I(age > 25)"),
        ("age", "int64[pyarrow]", "np.log(age)"),
        ("dose", "Float64", "np.log(dose - 2) + I(dose > 3)"),
        ("dose", "Sparse[float]", "dose + I(dose**2)"),
        ("age", "Int64", "C(age // 10)"),
        ("treated", "bool[pyarrow]", "I(treated * dose)"),
        ("arm", "string[pyarrow]", "I((arm != '2') * dose)"),
        ("arm", "string", "dose + I(arm == '1')"),
        ("site", "string", "site"),
        ("date", "datetime64[ns]", "C(date.dt.month)"),
        ("date", "datetime64[ns]", "C(date.dt.month_name())"),
    ],
)
def test_a_missing_value_loses_its_row_and_nothing_else(frame, column, dtype, term):
    with np.errstate(invalid="ignore"):
        fit = smf.ols(f"y ~ {term}", frame.drop(3)).fit()
    is_sparse = dtype.startswith("Sparse")
    frame[column] = gap(frame[column] if is_sparse else frame[column].astype(dtype)).astype(dtype)
    assert 3 not in assert_tests(frame, f"y ~ {term}", fit).residuals.index


@pytest.mark.parametrize("term", ["center(age)", "np.where(age > 25, 1, 0)"])
def test_a_term_that_cannot_take_a_missing_value_says_to_drop_the_rows(frame, term):
    fit = smf.ols(f"y ~ {term}", frame.drop(3)).fit()
    frame["age"] = gap(frame.age.astype("Int64"))
    with pytest.raises(InputError, match=re.escape("df.dropna(subset=['age'])")):
        frame.normality.diagnose(f"y ~ {term}")
    assert_tests(frame.dropna(subset=["age"]), f"y ~ {term}", fit)


def test_a_spline_of_a_column_with_a_gap(frame, engine):
    fit = smf.ols("y ~ bs(dose, df=4)", frame.drop(3)).fit()
    frame["dose"] = gap(frame.dose)
    if engine == "patsy":
        with pytest.raises(InputError, match=re.escape("df.dropna(subset=['dose'])")):
            frame.normality.diagnose("y ~ bs(dose, df=4)")
        frame = frame.dropna(subset=["dose"])
    assert_tests(frame, "y ~ bs(dose, df=4)", fit)


def test_a_gap_among_repeated_labels_loses_one_row(frame):
    frame = frame.assign(dose=gap(frame.dose)).set_axis(np.arange(N) % 7)
    formula = "y ~ dose + C(arm)"
    assert assert_tests(frame, formula, smf.ols(formula, frame.dropna()).fit()).n == N - 1


def in_other_forms(frame):
    k = frame.arm.astype(int)
    frame = frame.assign(k=k, exact=frame.arm.map(Decimal), wait=pd.to_timedelta(k, "D"))
    frame["text"], frame["boxed"] = frame.dose.astype(str), k.astype(object)
    frame["large"], frame["key"] = k * 10**6, k + 2**60
    return frame.assign(small=k.astype("uint8"), short=(k * 1e12).astype("float32"))


@pytest.mark.parametrize(
    ("term", "same_as", "is_noted"),
    [
        ("I(arm == '1')", "I(k == 1)", False),
        ("C(arm.replace({'3': '2'}))", "I(k == 1)", False),
        ("arm.map({'1': 0.0, '2': 1.0, '3': 7.0})", "I(k - 1 + 5 * (k == 3))", False),
        ("C(arm)", "C(k)", False),
        ("C(key)", "C(k)", False),
        ("I(key - 1152921504606846976)", "k", False),
        ("I(large**4 / 1e24)", "I(k**4)", False),
        ("I(date - date.min())", "I(date.dt.day_of_year)", False),
        ("arm", "k", True),
        ("I(arm * 2)", "k", True),
        ("I(arm + arm)", "k", True),
        ("np.log(arm)", "np.log(k)", True),
        ("I((arm == '1') * np.log(text.astype(float)))", "I((k == 1) * np.log(dose))", False),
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
    frame = in_other_forms(frame)
    ours = assert_tests(frame, f"y ~ {term}", smf.ols(f"y ~ {same_as}", frame).fit())
    assert any("read as numbers" in note for note in ours.notes) == is_noted


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("arm + C(arm)", "'arm' both as numbers and as it is"),
        ("wait + I(wait.dt.days)", "'wait' both as numbers and as it is"),
        ("I(key * (key > 0))", "'key' both as numbers and as it is"),
        ("I(arm > 1)", "'arm' as object.*convert with astype"),
        ("arm.replace({'3': '2'})", r"For a factor, write C\(arm.replace"),
        ("dose.astype(object)", "gives numbers as text, objects or categories"),
        ("dose.sort_values()", "under the frame's labels and in its order"),
    ],
)
def test_a_term_with_two_meanings_is_an_error(frame, term, message):
    with pytest.raises(InputError, match=message):
        in_other_forms(frame).normality.diagnose(f"y ~ {term}")


def test_a_term_cannot_change_the_frame(frame):
    def zeroed(column):
        column.iloc[0] = 0
        return column

    before = frame.copy()
    frame.normality.diagnose("y ~ zeroed(dose) + zeroed(age)", **QUICK)
    assert_frame_equal(frame, before)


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
        ordered.rename(index=str).normality.diagnose("I(y - base) ~ dose")


def test_an_outside_series_by_position(frame, rng):
    base, ordered = pd.Series(rng.normal(size=N)), frame.sort_values("dose")
    fit = smf.ols("y ~ base", ordered.assign(base=base.to_numpy())).fit()
    assert_tests(ordered, "y ~ base.to_numpy()", fit, base=base)
    with pytest.raises(InputError, match=r"base.reindex\(df.index\)"):
        ordered.normality.diagnose("y ~ base.shift(1)")


def test_the_code_sees_the_frames_own_labels(frame):
    panel = frame.set_index("site")
    fit = smf.ols("y ~ m", panel.assign(m=panel.groupby("site").dose.transform("mean"))).fit()
    assert_tests(panel, "y ~ I(dose.groupby(level='site').transform('mean'))", fit)
    fit = smf.ols("I(y - dose) ~ age", panel).fit()
    assert_tests(panel, "I(y - base) ~ age", fit, base=frame.dose)
    part = frame.iloc[::2]
    fit = smf.ols("I(y - dose) ~ age", part).fit()
    with pytest.raises(InputError, match=r"reindex\(df.index\)"):
        assert_tests(part, "I(y - base) ~ age", fit, base=frame.dose)
    assert_tests(part, "I(y - base) ~ age", fit, base=frame.dose.reindex(part.index))


def test_names_and_the_callers_namespace(frame):
    def halved(x):
        return x / 2

    label = "dose in mg"
    frame[label], frame["µg"] = frame.dose**2, frame.dose**3
    formula = "np.log(y) ~ site + halved(dose) + C(age // 10) + Q(label) + µg"
    fit = smf.ols("np.log(y) ~ site + dose + C(age // 10) + I(dose**2) + I(dose**3)", frame).fit()
    assert_allclose(residnorm.diagnose(formula, frame, **QUICK).residuals, fit.resid, atol=1e-9)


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
        frame.normality.diagnose(formula, **QUICK)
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
    assert note in " ".join(notes) if note else not re.search("formula|term", " ".join(notes))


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
        ("y ~ .", "cannot be evaluated"),
        ("y ~ Q('dos')", "Did you mean 'dose'"),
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
    assert "as numbers" not in " ".join(assert_tests(frame, f"y ~ {column}", fit).notes)


def test_levels_that_look_partly_like_numbers(frame):
    frame["children"] = frame.arm.replace("3", "3+")
    with pytest.raises(InputError, match=r"'3\+'.* in C\(\)"):
        frame.normality.diagnose("y ~ children")
    for term in ("C(children)", "I(children == '3+')"):
        assert_tests(frame, f"y ~ {term}", smf.ols(f"y ~ {term}", frame).fit())


def test_no_complete_row(frame):
    with pytest.raises(NotTestableError, match="every row"):
        frame.assign(dose=np.nan).normality.diagnose("y ~ dose")
