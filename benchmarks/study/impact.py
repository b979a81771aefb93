"""This part sets `Report.impact()` beside the coverage that refitting on fresh errors gives."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy
import statsmodels.api as sm

import residnorm
from study.trials import generator, normal, show

_DESIGNS, _RESPONSES, _REPORTS = 200, 60, 40
_REMARK = (
    f"True: {_DESIGNS} designs with {_RESPONSES} responses each. Estimated: {_REPORTS} reports. "
    "Five times as many for the series of 100."
)

Draw = Callable[[np.random.Generator, Any], Any]
# The mean of the errors is zero, so that the intercept has a true value.
SHAPES: dict[str, Draw] = {
    "normal": normal,
    "lognormal": lambda rng, size: (rng.lognormal(size=size) - np.exp(0.5)) / 2.16,
    "exponential": lambda rng, size: rng.exponential(size=size) - 1,
    "t3": lambda rng, size: rng.standard_t(3, size) / np.sqrt(3),
    "t5": lambda rng, size: rng.standard_t(5, size) * np.sqrt(0.6),
}


@dataclass(frozen=True)
class Case:
    """`units` series of `length` rows. The regressor shares the errors' kind of dependence."""

    units: int
    length: int = 1
    shape: str = "normal"
    #: log σ is this times the regressor.
    spread: float = 0.0
    lags: tuple[float, ...] = ()
    #: The variances of the units' and the periods' effects.
    shared: tuple[float, float] = (0.0, 0.0)
    #: The standard deviation of the units' own slopes.
    slopes: float = 0.0
    cov_type: str = "nonrobust"
    options: dict[str, Any] = field(default_factory=dict)
    use_t: bool | None = None
    absorbed: bool = False
    is_sample: bool = False


def _errors(rng: np.random.Generator, case: Case, shape: str, count: int) -> Any:
    burn_in = 60 * bool(case.lags)
    values = SHAPES[shape](rng, (count, case.units, burn_in + case.length))
    if case.lags:
        values = scipy.signal.lfilter([1], [1, *-np.array(case.lags)], values)[..., burn_in:]
    values += np.sqrt(case.shared[0]) * normal(rng, (count, case.units, 1))
    values += np.sqrt(case.shared[1]) * normal(rng, (count, 1, case.length))
    return values.reshape(count, -1)


def _fitted(rng: np.random.Generator, case: Case, count: int) -> tuple[Any, Any]:
    """Responses on one design, and the fit of the first. Every coefficient is truly zero."""
    x = _errors(rng, case, "normal", 1)[0]
    x /= x.std()
    unit, time = np.divmod(np.arange(len(x)), case.length)
    effects = np.eye(case.units)[unit] if case.absorbed else np.ones((len(x), 1))
    exog = effects if case.is_sample else np.column_stack([effects, normal(rng, len(x)), x])
    responses = np.exp(case.spread * x) * _errors(rng, case, case.shape, count)
    if case.slopes:
        responses += case.slopes * x * normal(rng, (count, case.units))[:, unit]
    options = dict(case.options)
    if case.cov_type == "cluster":
        options["groups"] = np.column_stack([unit, time]) if case.shared[1] else unit
    model = sm.OLS(responses[0], exog)
    return model.fit(cov_type=case.cov_type, cov_kwds=options, use_t=case.use_t), responses


def _variances(case: Case, weights: Any, residuals: Any, leverage: Any) -> Any:
    """Of one coefficient, up to a constant factor."""
    scores = weights * residuals
    if case.cov_type == "nonrobust":
        return np.sum(residuals**2, axis=1)
    if case.cov_type == "HAC":
        kernel = 2 * (1 - np.arange(case.options["maxlags"] + 1) / (case.options["maxlags"] + 1))
        lagged = (w * np.sum(scores[:, k:] * scores[:, :-k], 1) for k, w in enumerate(kernel) if k)
        return np.sum(scores**2, axis=1) + sum(lagged)
    if case.cov_type == "cluster":
        table = scores.reshape(-1, case.units, case.length)
        sums = [table.sum(axis=2), table.sum(axis=1), scores]
        units, times, cells = (np.sum(s**2, axis=1) / (1 - 1 / max(s.shape[1], 2)) for s in sums)
        return units + (times - cells) * bool(case.shared[1])
    return np.sum(scores**2 / (1 - leverage) ** {"HC2": 1, "HC3": 2}.get(case.cov_type, 0), axis=1)


def true_tails(rng: np.random.Generator, case: Case, level: float) -> Any:
    """Below and above, on one design: for its first coefficient, its last, and new values."""
    fit, responses = _fitted(rng, case, _RESPONSES)
    exog, inverse = fit.model.exog, fit.model.pinv_wexog
    estimates, leverage = responses @ inverse.T, np.sum(exog * inverse.T, axis=1)
    residuals, tails = responses - estimates @ exog.T, []
    with np.errstate(invalid="ignore"):
        half_widths = np.diff(fit.conf_int(1 - level))[:, 0] / 2
        for place in (0, -1):
            variances = np.maximum(_variances(case, inverse[place], residuals, leverage), 0)
            # statsmodels' interval for the first response gives the constant factor.
            limits = half_widths[place] * np.sqrt(variances / variances[0])
            tails.append([np.mean(sign * estimates[:, place] > limits) for sign in (1, -1)])
    errors = np.roll(responses, 1, axis=0) - estimates @ exog.T
    errors /= np.sqrt(np.outer(np.sum(residuals**2, axis=1) / fit.df_resid, 1 + leverage))
    limit = scipy.stats.t.isf((1 - level) / 2, fit.df_resid)
    tails = np.where(np.isfinite(half_widths[[0, -1], None]), tails, np.nan)
    return [*tails, [np.mean(errors < -limit), np.mean(errors > limit)]]


def estimated_tails(rng: np.random.Generator, case: Case, level: float) -> Any:
    fit = _fitted(rng, case, 1)[0]
    unit, time = np.divmod(np.arange(int(fit.nobs)), case.length)
    report = residnorm.diagnose(
        fit,
        time=time if case.lags else None,
        cluster=unit if 1 < case.units < len(unit) else None,
        n_resamples=199,
    )
    impact = report.impact(level)[["below", "above"]]
    return [*impact.loc["confidence"].to_numpy()[[0, -1]], impact.loc["prediction", "all"]]


def _trials(trial: Callable[..., Any], count: int, name: str, case: Case, level: float) -> Any:
    rng = generator(trial.__name__, name)
    count *= 5 if case.lags and case.length == 100 else 1
    with warnings.catch_warnings(record=True):  # statsmodels' negative two-way variances
        return 100 * np.array([trial(rng, case, level) for _ in range(count)])


def _mean(values: Any, digits: int = 1) -> str:
    known = values[~np.isnan(values)]
    return f"{known.mean():.{digits}f} ± {scipy.stats.sem(known):.{digits}f}"


def confidence_row(name: str) -> dict[str, str]:
    case, row = CONFIDENCE[name], {"errors and covariance": name}
    true = 100 - _trials(true_tails, _DESIGNS, name, case, 0.95).sum(axis=2)
    found = 100 - _trials(estimated_tails, _REPORTS, name, case, 0.95).sum(axis=2)
    for place, term in enumerate(["intercept", "slope"]):
        applies = not (case.is_sample if place else case.absorbed)
        row[f"{term}: true"] = _mean(true[:, place]) if applies else ""
        row[f"{term}: estimated"] = _mean(found[:, place]) if applies else ""
    return row


def prediction_row(name: str) -> dict[str, str]:
    case, row = PREDICTION[name], {"errors": name}
    true = _trials(true_tails, _DESIGNS, name, case, 0.99)[:, 2]
    found = _trials(estimated_tails, _REPORTS, name, case, 0.99)[:, 2]
    for place, side in enumerate(["below", "above"]):
        row[f"{side}: true"] = _mean(true[:, place], 2)
        row[f"{side}: estimated"] = _mean(found[:, place], 2)
    return row


def coverage() -> None:
    show("impact_confidence", [confidence_row(name) for name in CONFIDENCE], _REMARK)
    show("impact_prediction", [prediction_row(name) for name in PREDICTION])


_HAC = {"cov_type": "HAC", "options": {"maxlags": 4}}
CONFIDENCE = {
    "unequal variance, n = 100": Case(100, spread=0.5),
    "unequal variance, n = 50, HC0": Case(50, spread=0.6, cov_type="HC0"),
    "unequal variance, lognormal, n = 200, HC3": Case(200, 1, "lognormal", 0.5, cov_type="HC3"),
    "lognormal sample, n = 30": Case(30, shape="lognormal", is_sample=True),
    "t3, n = 50": Case(50, shape="t3"),
    "40 clusters of 10": Case(40, 10, shared=(1, 0)),
    "50 clusters of 20, with slopes of their own": Case(50, 20, slopes=0.5),
    "8 clusters of 25, clustered, t": Case(8, 25, shared=(0.5, 0), cov_type="cluster", use_t=True),
    "8 clusters of 400, clustered": Case(8, 400, shared=(0.5, 0), cov_type="cluster"),
    "20 × 12 crossed, clustered both ways": Case(20, 12, shared=(1, 1), cov_type="cluster"),
    "AR(1) 0.5, n = 100": Case(1, 100, lags=(0.5,)),
    "AR(1) 0.9, n = 100": Case(1, 100, lags=(0.9,)),
    "AR(1) 0.9, n = 100, HAC with 4 lags": Case(1, 100, lags=(0.9,), **_HAC),
    "AR(2) 0.5 and 0.3, n = 300": Case(1, 300, lags=(0.5, 0.3)),
    "panel of 60 × 5, AR(1) 0.8, unit effects": Case(60, 5, lags=(0.8,), absorbed=True),
    "panel of 20 × 20, AR(1) 0.8, unit effects": Case(20, 20, lags=(0.8,), absorbed=True),
    "panel of 20 × 20, AR(1) 0.8, pooled": Case(20, 20, lags=(0.8,)),
    "panel of 50 × 8, AR(1) 0.5 and clusters": Case(50, 8, lags=(0.5,), shared=(1, 0)),
}
PREDICTION = {
    **{shape: Case(400, shape=shape) for shape in ("lognormal", "exponential", "t3", "t5")},
    "unequal variance": Case(400, spread=0.5),
    "AR(1) 0.8, exponential": Case(1, 400, "exponential", lags=(0.8,)),
}
