"""For a model of a series: more lags, a seasonal part, or a model of the spread."""

from residnorm._advice.remedies.recipe import Estimator, Recipe, Remedy
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import FITTED, Pattern

_LEAST_ROWS_FOR_GARCH = 100


def for_dependence(diagnosis: Diagnosis) -> list[Remedy]:
    time, finding = diagnosis.fit.time, diagnosis.findings["dependence"]
    serial = diagnosis.model.allowed.serial
    lags = (finding.lag, *(() if serial is None else serial.lags))
    seasons = () if time is None else time.seasons
    season = max((lag for lag in lags if lag in seasons), default=0)
    found = []
    if season and (finding.pattern is Pattern.SEASONAL or season > 8):
        found.append(Remedy(f"a seasonal part of period {season}", Recipe(season=season)))
    if short := max((lag for lag in lags if lag < (season if found else 9)), default=0):
        name = "another autoregressive lag" if short == 1 else f"{short} more autoregressive lags"
        found.append(Remedy(name, Recipe(lags=tuple(range(1, short + 1)))))
        found.append(Remedy("another moving-average term", Recipe(max_lag=1)))
    return found


def for_spread(diagnosis: Diagnosis) -> list[Remedy]:
    """Heavy tails in a series are most often a changing spread too."""
    variance, shape = diagnosis.findings["variance"], diagnosis.findings["shape"]
    drifts = variance.term != FITTED if variance.flagged else "heavy" in shape.shape
    if not drifts or diagnosis.plain.n_fit < _LEAST_ROWS_FOR_GARCH:
        return []
    note = "It is fitted to this model's errors. Needs the arch package."
    return [Remedy("a GARCH model", Recipe(estimator=Estimator.GARCH), note)]


def for_innovations(diagnosis: Diagnosis) -> list[Remedy]:
    """This and the next two are for a fit of the arch package."""
    student = Remedy("Student's t errors", Recipe(keywords=(("dist", '"t"'),)))
    skewed = Remedy("skewed t errors", Recipe(keywords=(("dist", '"skewt"'),)))
    is_skewed = "skewed" in diagnosis.findings["shape"].shape
    return (
        [skewed] if diagnosis.fit.assumed else [skewed, student] if is_skewed else [student, skewed]
    )


def for_volatility(diagnosis: Diagnosis) -> list[Remedy]:
    terms = {"q": "another GARCH lag", "o": "an asymmetric term", "p": "another ARCH lag"}
    return [Remedy(name, Recipe(keywords=((order, "{0} + 1"),))) for order, name in terms.items()]


def for_mean_lags(diagnosis: Diagnosis) -> list[Remedy]:
    lag = diagnosis.findings["dependence"].lag
    return [Remedy(f"lags up to {lag} in the mean", Recipe(lags=(lag,)))]
