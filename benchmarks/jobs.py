"""The data and the jobs that speed.py and growth.py time."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from study import real_fits

import residnorm

Job = Callable[[], object]

REAL_FORMULAS = {
    "AER::CPS1988": "np.log(wage) ~ experience + I(experience**2) + education + ethnicity",
    "ggplot2::diamonds": "np.log(price) ~ np.log(carat) + cut + color + clarity",
}


def draw_and_sort() -> None:
    """This is the floor."""
    rng = np.random.default_rng(0)
    for _ in range(100):
        rng.standard_normal((100, 1000)).sort(axis=1)


def regression(n: int, p: int, faulty: bool = False) -> tuple[Any, Any]:
    """The faults are a curve, unequal variance and heavy tails."""
    rng = np.random.default_rng(0)
    exog = np.c_[np.ones(n), rng.normal(size=(n, p - 1))]
    if not faulty:
        return exog.sum(axis=1) + rng.normal(size=n), exog
    errors = np.exp(0.35 * exog[:, 2]) * rng.standard_t(5, n)
    return exog.sum(axis=1) + exog[:, 1] ** 2 / 2 + errors, exog


@functools.lru_cache(maxsize=1)
def ols_fit(n: int, p: int, faulty: bool = False) -> Any:
    return sm.OLS(*regression(n, p, faulty)).fit()


def fitting_again(fit: Any) -> Job:
    return lambda: sm.OLS(fit.model.endog, fit.model.exog).fit()


def real_fit(dataset: str, copies: int = 1) -> Any:
    """Each further copy of the rows gets a little noise in its response, so as to be no repeat."""
    frame, formula = real_fits.load(dataset), REAL_FORMULAS[dataset]
    if copies > 1:
        frame = pd.concat([frame] * copies, ignore_index=True)
        response = formula.removeprefix("np.log(").partition(")")[0]
        frame[response] *= np.random.default_rng(0).lognormal(0, 0.02, len(frame))
    return smf.ols(formula, frame).fit()


def report(fit: Any) -> Job:
    return lambda: residnorm.diagnose(fit, progress=False).summary()


def grouped(groups: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    keys = rng.permutation(np.repeat(np.arange(groups), rng.integers(8, 201, groups)))
    return pd.DataFrame({"g": keys, "y": rng.normal(size=len(keys))})


def panel(n: int, firms: int = 0) -> pd.DataFrame:
    """Units of about five rows, in ten periods, or at firms with a tenth of the rows away."""
    rng = np.random.default_rng(0)
    units = n // 5
    unit = rng.permutation(np.r_[np.tile(range(units), 2), rng.integers(0, units, n - 2 * units)])
    other = rng.integers(0, firms or 10, n)
    if firms:
        other = np.where(rng.random(n) < 0.1, other, rng.integers(0, firms, units)[unit])
    frame = pd.DataFrame(rng.normal(size=(n, 4)), columns=["y", "a", "b", "c"])
    frame["y"] += frame.a + frame.b + rng.normal(size=units)[unit] + np.sin(other)
    return frame.assign(unit=unit, **{"firm" if firms else "period": other})


def panel_report(frame: pd.DataFrame) -> Job:
    absorb = list(frame.columns[-2:])
    return lambda: frame.normality.diagnose("y ~ a + b + c", absorb=absorb).summary()


def panel_fit(frame: pd.DataFrame) -> Job:
    import pyfixest

    def fit() -> object:
        with warnings.catch_warnings(action="ignore"):
            return pyfixest.feols("y ~ a + b + c | " + " + ".join(frame.columns[-2:]), frame)

    return fit


def misspecified(n: int) -> Job:
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(0, 2, n), "z": rng.normal(size=n)})
    frame["y"] = 3 * frame.x**2 + frame.z + 2**frame.x * rng.normal(size=n) / 2
    return lambda: frame.normality.diagnose("y ~ x + z").summary()


def dense_sums(exog: Any) -> list[float]:
    """The sums in equations (7) to (9) of Anscombe and Glynn, by n × n matrix products."""
    u = np.linalg.qr(exog)[0]
    q = np.eye(len(u)) - u @ u.T
    d, squares = np.diag(q), q * q
    qdq, spread = (q * d) @ q, squares @ d
    second = [d @ d, d @ spread, np.vdot(squares, squares)]
    third = [d @ (q * qdq) @ d, spread @ spread, np.vdot(qdq, squares * q)]
    return [*second, *third, np.vdot(squares @ squares, squares)]


def simulation(n: int, p: int, tests: str) -> Job:
    y, exog = regression(n, p)
    return lambda: (
        residnorm.diagnose(
            y, design=exog, tests=tests, method="simulated", n_resamples=9999, progress=False
        ).table
    )
