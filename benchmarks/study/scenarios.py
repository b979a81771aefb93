"""The scenarios are fits with known faults. Several have shapes that no check's basis contains."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import signal, special

import residnorm

ERRORS: dict[str, Callable[[np.random.Generator, int], Any]] = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "t4": lambda rng, n: rng.standard_t(4, n) / np.sqrt(2),
    "lognormal": lambda rng, n: (rng.lognormal(size=n) - np.exp(0.5)) / 2.161,
}


@dataclass
class Data:
    """y = signal + errors, to be fitted by a constant (or absorbed factors) and `x`."""

    x: Any
    signal: Any
    errors: Any
    absorb: Any = None
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def exog(self) -> pd.DataFrame:
        columns = pd.DataFrame(self.x).add_prefix("x")
        return columns if self.absorb is not None else columns.assign(const=1.0)

    def report(self, rng: np.random.Generator) -> residnorm.Report:
        design = residnorm.Design.from_exog(self.exog, absorb=self.absorb)
        return quick_report(rng, self.signal + self.errors, design=design, **self.options)


def quick_report(rng: np.random.Generator, source: Any, **options: Any) -> residnorm.Report:
    """Each trial has a null of its own, so few draws add no shared error."""
    return residnorm.diagnose(source, tests="core", n_resamples=199, rng=rng, **options)


def _plain(rng: np.random.Generator, n: int, errors: str, p: int = 3) -> Data:
    x = rng.standard_normal((n, p))
    return Data(x, x @ np.linspace(1, 0.5, p), ERRORS[errors](rng, n), None, {"time": np.arange(n)})


def _skewed(rng: np.random.Generator, n: int, errors: str) -> Data:
    data = _plain(rng, n, errors)
    data.x = np.exp(data.x)
    data.signal = data.x.sum(axis=1)
    return data


def _trend(rng: np.random.Generator, n: int, errors: str) -> Data:
    data = _plain(rng, n, errors, 2)
    data.x = np.c_[np.arange(n) / n, signal.lfilter([0.6], [1, -0.8], data.x[:, 1])]
    data.signal = data.x @ [3, 1]
    return data


def _groups(rng: np.random.Generator, n: int, errors: str) -> Data:
    data, group = _plain(rng, n, errors, 1), rng.permutation(n) % 4
    data.x, data.signal = np.c_[data.x, np.eye(4)[group, 1:]], data.signal + group
    return data


def _clusters(rng: np.random.Generator, n: int, errors: str) -> Data:
    data, cluster = _plain(rng, n, errors), np.arange(n) // 10
    data.x[:, 2] = rng.standard_normal(n)[cluster]
    data.signal, data.options = data.x.sum(axis=1), {"cluster": cluster}
    return data


def _panel(rng: np.random.Generator, n: int, errors: str, periods: int = 5) -> Data:
    unit, year = np.divmod(np.arange(n), periods)
    effects = rng.standard_normal(n)[unit]
    x = rng.standard_normal((n, 2)) + effects[:, None]
    absorb = pd.DataFrame({"unit": unit, "year": year})
    return Data(x, x @ [1, -0.5] + effects + year / 3, ERRORS[errors](rng, n), absorb)


def _unequal_panel(rng: np.random.Generator, n: int, errors: str) -> Data:
    data = _panel(rng, n, errors)
    unit = np.repeat(np.arange(n), rng.choice([2, 2, 3, 6, 20], n))[:n]
    data.absorb = pd.DataFrame({"unit": unit, "year": pd.Series(unit).groupby(unit).cumcount()})
    data.signal = data.x @ [1, -0.5] + rng.standard_normal(n)[unit]
    data.options, data.absorb = {"time": data.absorb["year"]}, data.absorb[["unit"]]
    return data


DESIGNS: dict[str, Callable[[np.random.Generator, int, str], Data]] = {
    "3 regressors": _plain,
    "skewed regressors": _skewed,
    "trend and persistent regressor": _trend,
    "4 groups and a slope": _groups,
    "clusters of 10": _clusters,
    "60 regressors": lambda rng, n, errors: _plain(rng, n, errors, 60),
    "panel of 5 periods": _panel,
    "panel of unequal units": _unequal_panel,
}


def _mean(shape: Callable[[Any], Any]) -> Callable[[Data, np.random.Generator], None]:
    def add(data: Data, rng: np.random.Generator) -> None:
        data.signal = data.signal + shape(data.x)

    return add


def _spread(shape: Callable[[Any], Any]) -> Callable[[Data, np.random.Generator], None]:
    def scale(data: Data, rng: np.random.Generator) -> None:
        data.errors = data.errors * shape(data.x)

    return scale


def _autoregressive(rho: float) -> Callable[[Data, np.random.Generator], None]:
    def correlate(data: Data, rng: np.random.Generator) -> None:
        periods = len(data.errors) if data.absorb is None else data.absorb["year"].nunique()
        series = data.errors.reshape(-1, periods).copy()
        series[:, 0] /= np.sqrt(1 - rho**2)
        data.errors = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], series).ravel()

    return correlate


def _moving_average(data: Data, rng: np.random.Generator) -> None:
    data.errors = signal.lfilter([1, 0.7], [1], data.errors)


def _seasonal(data: Data, rng: np.random.Generator) -> None:
    data.errors = signal.lfilter([1], np.r_[1, np.zeros(11), -0.6], data.errors)


def _shared(data: Data, rng: np.random.Generator) -> None:
    data.errors = data.errors + rng.standard_normal(len(data.errors))[data.options["cluster"]]


def _garch(data: Data, rng: np.random.Generator) -> None:
    variance = 1.0
    for row, shock in enumerate(data.errors):
        data.errors[row] = shock * np.sqrt(variance)
        variance = 0.05 + 0.25 * data.errors[row] ** 2 + 0.7 * variance


def _unit_spreads(data: Data, rng: np.random.Generator) -> None:
    data.errors = data.errors * rng.lognormal(0, 0.6, len(data.errors))[data.absorb["unit"]]


_FOURFOLD = _spread(lambda x: np.exp(0.35 * x[:, 0]))
_PARABOLA = _mean(lambda x: 0.5 * x[:, 0] ** 2)
_BASE, _PANEL, _TREND = "3 regressors", "panel of 5 periods", "trend and persistent regressor"

#: Each has a design, its true causes with normal errors, and what makes them.
SCENARIOS: dict[str, tuple[str, set[str], list[Callable[[Data, np.random.Generator], None]]]] = {
    "parabola": (_BASE, {"mean"}, [_PARABOLA]),
    "sine": (_BASE, {"mean"}, [_mean(lambda x: 1.5 * np.sin(3 * x[:, 1]))]),
    "step in the mean": (_BASE, {"mean"}, [_mean(lambda x: 3.0 * (x[:, 0] > 0.4))]),
    "kink": (_BASE, {"mean"}, [_mean(lambda x: 2 * np.abs(x[:, 0] - 0.3))]),
    "log of a skewed regressor": (
        "skewed regressors",
        {"mean"},
        [_mean(lambda x: 3 * np.log(x[:, 0]))],
    ),
    "interaction": (_BASE, {"mean"}, [_mean(lambda x: 0.6 * x[:, 0] * x[:, 2])]),
    "curved trend": (_TREND, {"mean"}, [_mean(lambda x: 10 * x[:, 0] ** 2)]),
    "spread grows fourfold": (_BASE, {"variance"}, [_FOURFOLD]),
    "spread follows the mean": (
        _BASE,
        {"variance"},
        [_spread(lambda x: np.exp(0.3 * x @ [1, 0.75, 0.5]))],
    ),
    "V-shaped spread": (_BASE, {"variance"}, [_spread(lambda x: 0.4 + np.abs(x[:, 1]))]),
    "step in the spread": (_BASE, {"variance"}, [_spread(lambda x: 1 + 2 * (x[:, 0] > 0.5))]),
    "spreads 1, 1, 2, 3": (
        "4 groups and a slope",
        {"variance"},
        [_spread(lambda x: 1 + x[:, 2] + 2 * x[:, 3])],
    ),
    "GARCH": (_BASE, {"variance"}, [_garch]),
    "AR(1), 0.9": (_TREND, {"dependence"}, [_autoregressive(0.9)]),
    "MA(1)": (_TREND, {"dependence"}, [_moving_average]),
    "seasonal AR": (_BASE, {"dependence"}, [_seasonal]),
    "clusters share half": ("clusters of 10", {"dependence"}, [_shared]),
    "parabola and spread": (_BASE, {"mean", "variance"}, [_PARABOLA, _FOURFOLD]),
    "parabola and AR(1)": (_BASE, {"mean", "dependence"}, [_PARABOLA, _autoregressive(0.6)]),
    "AR(1) and spread": (_BASE, {"variance", "dependence"}, [_autoregressive(0.6), _FOURFOLD]),
    "clusters and spread": ("clusters of 10", {"variance", "dependence"}, [_FOURFOLD, _shared]),
    "60 regressors, parabola": ("60 regressors", {"mean"}, [_PARABOLA]),
    "60 regressors, spread": ("60 regressors", {"variance"}, [_FOURFOLD]),
    "panel, parabola": (_PANEL, {"mean"}, [_PARABOLA]),
    "panel, spread": (_PANEL, {"variance"}, [_FOURFOLD]),
    "panel, units' own spreads": (_PANEL, {"variance"}, [_unit_spreads]),
    "panel, AR(1)": (_PANEL, {"dependence"}, [_autoregressive(0.6)]),
}


def scenario(rng: np.random.Generator, name: str, n: int, errors: str = "normal") -> Data:
    """A design by its name, or a scenario by its."""
    design, _, faults = SCENARIOS.get(name, (name, set(), []))
    data = DESIGNS[design](rng, n, errors)
    for fault in faults:
        fault(data, rng)
    return data


def _missing_slopes(rng: np.random.Generator, n: int) -> residnorm.Report:
    """Subjects of ten days each, with the variances of the sleep study (Belenky et al. 2003)."""
    subject, day = np.divmod(np.arange(n), 10)
    y = rng.normal(250, 25, n)[subject] + rng.normal(10, 6, n)[subject] * day + rng.normal(0, 25, n)
    return quick_report(rng, sm.MixedLM(y, sm.add_constant(day), subject).fit())


def _irregular_times(rng: np.random.Generator, n: int) -> residnorm.Report:
    """The correlation falls to 1/e over three mean gaps."""
    data, gaps = _plain(rng, n, "normal"), rng.exponential(size=n)
    for row, kept in enumerate(np.exp(-gaps[1:] / 3), 1):
        data.errors[row] = kept * data.errors[row - 1] + np.sqrt(1 - kept**2) * data.errors[row]
    data.options = {"time": gaps.cumsum()}
    return data.report(rng)


def _shared_dates(rng: np.random.Generator, n: int) -> residnorm.Report:
    """Five rows a date, and a random walk over the dates."""
    data, date = _plain(rng, n, "normal"), np.arange(n) // 5
    data.errors += rng.standard_normal(n).cumsum()[date]
    data.options = {"time": date}
    return data.report(rng)


def _period_effects(rng: np.random.Generator, n: int) -> residnorm.Report:
    """A panel of ten years with unit effects alone, whose errors and one regressor share shocks."""
    data, (unit, year) = _plain(rng, n, "normal"), np.divmod(np.arange(n), 10)
    data.x[:, 0] += rng.standard_normal(10)[year]
    data.signal = data.x.sum(axis=1) + rng.standard_normal(n)[unit]
    data.errors += 0.7 * rng.standard_normal(10)[year]
    data.absorb, data.options = pd.DataFrame({"unit": unit}), {"time": year}
    return data.report(rng)


def _unequal_trials(rng: np.random.Generator, n: int) -> residnorm.Report:
    """A quasi-binomial fit to 8 to 69 trials a row, which have a correlation of 0.2."""
    trials, x = rng.integers(8, 70, n), rng.uniform(1.5, 4.7, n)
    chance = special.expit(1.5 - 0.55 * x)
    shares = rng.binomial(trials, rng.beta(4 * chance, 4 * (1 - chance))) / trials
    model = sm.GLM(shares, sm.add_constant(x), sm.families.Binomial(), var_weights=trials)
    return quick_report(rng, model.fit(scale="X2"))


#: Scenarios with a fit or times of their own: the true causes, and what gives a report on n rows.
OTHER_SCENARIOS: dict[str, tuple[set[str], Callable[[np.random.Generator, int], Any]]] = {
    "missing random slopes": ({"dependence"}, _missing_slopes),
    "irregular times": ({"dependence"}, _irregular_times),
    "shared dates": ({"dependence"}, _shared_dates),
    "panel, missing period effects": ({"mean"}, _period_effects),
    "unequal trials": ({"variance"}, _unequal_trials),
}
