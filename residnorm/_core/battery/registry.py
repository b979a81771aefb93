"""Every test is listed here, with the named sets that users can ask for."""

import copyreg
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy

from residnorm._base.arrays import Floats
from residnorm._base.errors import InputError, unknown_name
from residnorm._core.battery import (
    correlation,
    dagostino,
    distance,
    moments,
    robust,
    royston,
    scaling,
)
from residnorm._core.battery.batch import Batch
from residnorm._core.battery.entry import Classical, Test, chi_squared, normal, upper_tail

_BOTH_MOMENTS = "skewness and kurtosis"
_ANY_DEPARTURE = "any departure"
_REAL_LINE = (-math.inf, math.inf)


def _chi_squared_test(
    name: str, kernel: Any, reference: str, df: int = 2, classical_from: int = 4, **details: Any
) -> Test:
    defaults: dict[str, Any] = {"detects": _BOTH_MOMENTS, "scaling": scaling.chi_squared(df)}
    classical = chi_squared(df, max(classical_from, details.get("least_n", 0)))
    return Test(
        name, kernel, "upper", reference=reference, classical=classical, **defaults | details
    )


def _correlation_test(name: str, kernel: Any, reference: str, **details: Any) -> Test:
    defaults: dict[str, Any] = {"least_n": 3, "support": (0, 1), "scaling": scaling.correlation(2)}
    return Test(name, kernel, "lower", _ANY_DEPARTURE, reference, **defaults | details)


def _doubled_pvalue(smaller: Floats, n: int) -> tuple[Floats, Floats]:
    lower = np.minimum(2 * smaller, 1.0)
    return lower, 1 - lower


def _itself(statistic: Floats, n: int) -> Floats:
    return statistic


_OMNIBUS = (
    Test(
        "skewness",
        moments.skewness,
        "both",
        "asymmetry",
        "D'Agostino (1970)",
        least_n=3,
        classical=normal(moments.skewness_deviate, 8),
        zscore=moments.skewness_deviate,
        support=_REAL_LINE,
        scaling=scaling.SKEWNESS,
        outlier_degree=3,
    ),
    Test(
        "kurtosis",
        moments.kurtosis,
        "both",
        "heavy or light tails",
        "Anscombe and Glynn (1983)",
        classical=normal(moments.kurtosis_deviate, 5),
        zscore=moments.kurtosis_deviate,
        support=(1, math.inf),
        scaling=scaling.KURTOSIS,
        outlier_degree=4,
    ),
    _chi_squared_test(
        "dagostino_pearson",
        moments.dagostino_pearson,
        "D'Agostino and Pearson (1973)",
        least_n=8,
        outlier_degree=6,
    ),
    _chi_squared_test(
        "jarque_bera", moments.jarque_bera, "Jarque and Bera (1987)", outlier_degree=8
    ),
    _chi_squared_test("urzua", moments.urzua, "Urzúa (1996)", outlier_degree=8),
    _chi_squared_test(
        "doornik_hansen",
        moments.doornik_hansen,
        "Doornik and Hansen (2008)",
        least_n=8,
        outlier_degree=6,
    ),
    _chi_squared_test(
        "gel_gastwirth",
        moments.gel_gastwirth,
        "Gel and Gastwirth (2008)",
        detects="skewness and heavy tails",
        scaling=scaling.STEADY,
        outlier_degree=10,
        period=2,
    ),
    _chi_squared_test(
        "bontemps_meddahi_36",
        moments.bontemps_meddahi_36,
        "Bontemps and Meddahi (2005)",
        df=4,
        detects="moments 3 to 6",
        outlier_degree=16,
    ),
    _chi_squared_test(
        "hosking", robust.hosking, "Hosking (1990)", detects="L-skewness and L-kurtosis"
    ),
    Test(
        "brys_bonett_seier",
        robust.log_brys_bonett_seier,
        "lower",
        "robust skewness and tail weight",
        "Romão, Delgado and Costa (2010)",
        least_n=6,
        classical=Classical(_doubled_pvalue, 6),
        support=(0, 1),
        scaling=scaling.BRYS_BONETT_SEIER,
        logged=True,
        cost=10,
        period=4,
        rounding_tolerance=0.3,
    ),
    _chi_squared_test(
        "x_apd",
        moments.x_apd,
        "Desgagné and Lafaye de Micheaux (2018)",
        classical_from=10,
        detects="second-power skewness and kurtosis",
    ),
    _correlation_test(
        "shapiro_wilk",
        correlation.shapiro_wilk,
        "Shapiro and Wilk (1965); Royston (1992)",
        classical=normal(correlation.shapiro_wilk_deviate, 3, 5000, sign=-1),
        zscore=correlation.shapiro_wilk_deviate,
    ),
    Test(
        "dagostino_d",
        dagostino.statistic,
        "both",
        "tail weight, and strong skewness",
        "D'Agostino (1971)",
        least_n=3,
        classical=normal(dagostino.deviate, 50),
        zscore=dagostino.standardized,
        support=(0, 1),
        scaling=scaling.DAGOSTINO_D,
    ),
    Test(
        "anderson_darling",
        distance.anderson_darling,
        "upper",
        _ANY_DEPARTURE,
        "Anderson and Darling (1954)",
        least_n=3,
        classical=upper_tail(distance.anderson_darling_pvalue, 8),
        rounding_tolerance=0.5,
    ),
)

_FURTHER = (
    _chi_squared_test(
        "bontemps_meddahi_34",
        moments.bontemps_meddahi_34,
        "Bontemps and Meddahi (2005)",
        outlier_degree=8,
    ),
    _chi_squared_test(
        "brys_hubert_struyf",
        robust.brys_hubert_struyf,
        "Brys, Hubert and Struyf (2007)",
        df=3,
        detects="robust skewness and tail weight",
        least_n=6,
        scaling=scaling.STEADY,
        cost=10,
        period=4,
        rounding_tolerance=0.3,
    ),
    Test(
        "bonett_seier",
        moments.bonett_seier,
        "both",
        "heavy or light tails",
        "Bonett and Seier (2002)",
        classical=normal(_itself, 4),
        zscore=_itself,
        support=_REAL_LINE,
        scaling=scaling.BONETT_SEIER,
    ),
    _chi_squared_test(
        "x_apd_asymptotic",
        moments.x_apd_asymptotic,
        "Desgagné and Lafaye de Micheaux (2018)",
        detects="second-power skewness and kurtosis",
        outlier_degree=4,
    ),
    _correlation_test(
        "shapiro_wilk_1982",
        royston.statistic,
        "Royston (1982)",
        most_n=royston.MOST_N,
        classical=normal(royston.deviate, 3, royston.MOST_N, sign=-1),
        zscore=royston.deviate,
        scaling=scaling.ROYSTON,
    ),
    _correlation_test(
        "shapiro_francia",
        correlation.shapiro_francia,
        "Shapiro and Francia (1972)",
        classical=normal(correlation.shapiro_francia_deviate, 5, 5000, sign=-1),
        zscore=correlation.shapiro_francia_deviate,
    ),
    _correlation_test(
        "filliben", correlation.filliben, "Filliben (1975)", scaling=scaling.correlation(1)
    ),
    _correlation_test("de_wet_venter", correlation.de_wet_venter, "de Wet and Venter (1972)"),
    Test(
        "cramer_von_mises",
        distance.cramer_von_mises,
        "upper",
        _ANY_DEPARTURE,
        "Stephens (1974)",
        least_n=3,
        classical=upper_tail(distance.cramer_von_mises_pvalue, 8),
        rounding_tolerance=0.5,
    ),
    Test(
        "lilliefors",
        distance.lilliefors,
        "upper",
        _ANY_DEPARTURE,
        "Lilliefors (1967)",
        classical=upper_tail(distance.lilliefors_pvalue, 5),
        support=(0, 1),
        scaling=scaling.LILLIEFORS,
        needs_every_rank=True,
        rounding_tolerance=0.05,
    ),
    Test(
        "pearson_chi2",
        distance.pearson_chi2,
        "upper",
        _ANY_DEPARTURE,
        "Pearson (1900)",
        classical=upper_tail(
            lambda x2, n: scipy.special.chdtrc(distance.class_count(n) - 3, x2), 4
        ),
        scaling=scaling.PEARSON,
        step=distance.pearson_step,
        needs_every_rank=True,
        rounding_tolerance=0.05,
    ),
    Test(
        "studentized_range",
        distance.studentized_range,
        "both",
        "outliers or short tails",
        "David, Hartley and Pearson (1954)",
        least_n=3,
        scaling=scaling.RANGE,
    ),
)

TESTS = {test.name: test for test in _OMNIBUS + _FURTHER}
VERDICT = tuple(TESTS[name] for name in ("shapiro_wilk", "x_apd", "kurtosis"))
CORE = tuple(test for test in _OMNIBUS if test in VERDICT or test.name == "skewness")
SETS = {"core": CORE, "omnibus": _OMNIBUS, "all": _OMNIBUS + _FURTHER}


def select(tests: object) -> tuple[Test, ...]:
    """The tests that a `tests` option names."""
    names = [tests] if isinstance(tests, str) or not isinstance(tests, Iterable) else list(tests)
    if not names:
        raise InputError("tests is empty. Name a test, or one of 'core', 'omnibus' and 'all'.")
    chosen: list[Test] = []
    for name in names:
        if not isinstance(name, str) or (name not in SETS and name not in TESTS):
            raise _unknown_test(name)
        chosen += SETS[name] if name in SETS else [TESTS[name]]
    return tuple(dict.fromkeys(chosen))


# What other software calls a test, in lower case and without punctuation or the word "test".
_OTHER_NAMES = {
    "anderson_darling": ("ad", "anderson", "normalad", "a2"),
    "lilliefors": ("ks", "kolmogorov", "kolmogorovsmirnov", "ksnormal", "lillie", "lf"),
    "shapiro_francia": ("sf", "sfrancia", "rj", "ryanjoiner"),
    "shapiro_wilk": ("sw", "w", "shapiro", "swilk", "wilk"),
    "jarque_bera": ("jb", "bowmanshenton"),
    "cramer_von_mises": ("cvm", "cramer"),
    "dagostino_pearson": ("k2", "normal", "dp", "omni"),
    "doornik_hansen": ("dh",),
    "gel_gastwirth": ("rjb", "robustjarquebera"),
    "urzua": ("ajb", "alm", "adjustedjarquebera"),
    "filliben": ("ppcc",),
    "pearson_chi2": ("chi2", "chisq", "chisquare", "chisquared", "pearson"),
    "kurtosis": ("b2", "anscombe", "anscombeglynn"),
    "skewness": ("skew", "agostino"),
    "bonett_seier": ("geary", "bonett"),
}
_KINSHIP = {
    "lilliefors": ", the Kolmogorov–Smirnov test for an estimated mean and variance",
    "shapiro_francia": ", whose statistic is the square of Ryan and Joiner's",
}


def _unknown_test(name: object) -> InputError:
    spelt = "".join(filter(str.isalnum, str(name).lower())).replace("test", "")
    for meant, others in _OTHER_NAMES.items():
        if spelt in others:
            hint = f"Did you mean {meant!r}{_KINSHIP.get(meant, '')}?"
            return InputError(f"Unknown test {name!r}. {hint}")
    return unknown_name("test", name, [*SETS, *TESTS])


def _registered(name: str) -> Test:
    return TESTS[name]


# Tests are compared by identity, so a pickle holds only the name.
copyreg.pickle(Test, lambda test: (_registered, (test.name,)))


def with_core(tests: Iterable[Test]) -> tuple[Test, ...]:
    """The tests, and those that the verdict and the description of shape need."""
    return tuple(dict.fromkeys([*tests, *CORE]))


def compute(batch: Batch, tests: Iterable[Test]) -> dict[str, Floats]:
    return {test.name: test.values(batch) for test in tests}
