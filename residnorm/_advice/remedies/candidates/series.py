"""A model of a series can take more lags, a seasonal part, or a model of its spread."""

from residnorm._advice.estimates.lags import LONGEST_SHORT_LAG
from residnorm._advice.remedies.candidates.dependence import correlated_lags
from residnorm._advice.remedies.remedy import Remedy
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import FITTED
from residnorm._fit.recipe import Estimator, Recipe

# A shorter series seldom tells the parameters of its spread apart.
_LEAST_ROWS_FOR_GARCH = 100


def for_dependence(diagnosis: Diagnosis) -> list[Remedy]:
    lags, season, found = correlated_lags(diagnosis), diagnosis.findings["dependence"].season, []
    if season:
        found.append(Remedy(f"a seasonal part of period {season}", Recipe(season=season)))
    if short := max((lag for lag in lags if lag <= LONGEST_SHORT_LAG and lag != season), default=0):
        name = "another autoregressive lag" if short == 1 else f"{short} more autoregressive lags"
        found.append(Remedy(name, Recipe(lags=tuple(range(1, short + 1)))))
        found.append(Remedy("another moving-average term", Recipe(max_lag=1)))
    return found


def for_spread(diagnosis: Diagnosis) -> list[Remedy]:
    """Heavy tails in a series are most often a changing spread too."""
    variance, shape = diagnosis.findings["variance"], diagnosis.findings["shape"]
    drifts = variance.term != FITTED if variance.flagged else shape.tails > 0
    if not drifts or diagnosis.plain.n_fit < _LEAST_ROWS_FOR_GARCH:
        return []
    return [garch(diagnosis, "It is fitted to this model's errors.")]


def garch(diagnosis: Diagnosis, note: str) -> Remedy:
    """With Student's errors, if the tails stay heavy when the spread is allowed for."""
    keywords = (("dist", '"t"'),) if diagnosis.findings["shape"].tails > 0 else ()
    recipe = Recipe(estimator=Estimator.GARCH, keywords=keywords)
    return Remedy("a GARCH model", recipe, f"{note} Needs the arch package.")


def for_innovations(diagnosis: Diagnosis) -> list[Remedy]:
    """This and the next two are for a fit of the arch package."""
    student = Remedy("Student's t errors", Recipe(keywords=(("dist", '"t"'),)))
    skewed = Remedy("skewed t errors", Recipe(keywords=(("dist", '"skewt"'),)))
    if diagnosis.fit.assumed:
        return [skewed]
    return [skewed, student] if diagnosis.findings["shape"].skew else [student, skewed]


def for_volatility(diagnosis: Diagnosis) -> list[Remedy]:
    terms = {"q": "another GARCH lag", "o": "an asymmetric term", "p": "another ARCH lag"}
    return [Remedy(name, Recipe(keywords=((order, "{0} + 1"),))) for order, name in terms.items()]


def for_mean_lags(diagnosis: Diagnosis) -> list[Remedy]:
    lag = diagnosis.findings["dependence"].lag
    return [Remedy(f"lags up to {lag} in the mean", Recipe(lags=(lag,)))]
