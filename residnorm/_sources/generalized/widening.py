"""A wider family allows for extra spread or extra zeros. This tells which of the two is there.

Each imitates the other. So the one whose family is likelier goes first, and the other is judged
allowing for it. If both then stand, the first must also stand allowing for the second.
"""

import math
from dataclasses import replace

import numpy as np
import scipy

from residnorm._checks.dispersion import pearson
from residnorm._checks.variance import spread
from residnorm._checks.zeros import count
from residnorm._checks.zeros.count import zero_counts
from residnorm._core.families.discrete import Counts, Discrete, Proportions
from residnorm._core.families.regression import Regression
from residnorm._core.nulls.tails import SMALLEST_PVALUE
from residnorm._diagnosis.finding import TRIALS, Finding
from residnorm._fit.recipe import FITTED
from residnorm._inputs.options import Settings
from residnorm._sources.generalized import bootstrap

# In log-likelihood: a ratio of seven to one.
_DECISIVE = 2.0
_EXCESSES = (pearson.Pattern.OVERDISPERSED, count.Pattern.EXTRA_ZEROS)
#: No family here has less spread or fewer zeros than the Poisson or the binomial.
BEYOND_ALLOWING = {
    "dispersion": "the underdispersion would distort it",
    "zeros": "the lack of zeros would distort it",
}


def judge(
    fit: Regression, checks: tuple[str, ...], settings: Settings
) -> tuple[dict[str, Finding], Regression, str]:
    """The findings; the fit allowing for the flagged ones; and any that it cannot allow for."""
    if (other := _likelier_growth(fit, settings.alpha)) is not None:
        growth, regrown = other
        found = bootstrap.tests(regrown, checks, settings) if checks else {}
        if not any(finding.flagged for finding in found.values()):
            found = {c: replace(f, allows_for=("variance",)) for c, f in found.items()}
            return found | {"variance": growth}, regrown, ""
    found, wide, beyond = _spread_and_zeros(fit, checks, settings)
    own = found.get("dispersion")
    if own is not None and own.flagged and (correlation := _correlation_of_trials(wide)):
        found["dispersion"] = replace(own, term=TRIALS, correlation=correlation)
    return found, wide, beyond


def _likelier_growth(fit: Regression, alpha: float) -> tuple[Finding, Regression] | None:
    """The other form of a fit's extra variance, with the finding on it, if that fits better.

    A quasi-likelihood takes the extra variance for a constant multiple, and the usual negative
    binomial has it grow with the mean. The wrong form shows as too few zeros, or too many.
    """
    family = fit.family
    if not isinstance(family, Discrete) or not family.is_mixed or family.is_inflated:
        return None
    if not family.free:
        return None
    plain = replace(family, scale=1.0, free=frozenset())
    if isinstance(plain, Counts):
        plain = replace(plain, power=3 - plain.power if "alpha" in family.free else 2.0)
    elif not np.ptp(plain.weights):
        return None
    other = fit.under(plain.freeing("alpha", fit.response, fit.mean))
    assert isinstance(other.family, Discrete)
    # A form that held both would gain no less, so its chi-square bounds the p-value.
    own = fit if "alpha" in family.free else _at_likeliest_scale(fit)
    gain = max(_log_likelihood(other) - _log_likelihood(own), 0)
    pvalue = max(float(scipy.special.ndtr(-math.sqrt(2 * gain))), SMALLEST_PVALUE)
    if pvalue > alpha or not gain:
        return None
    ratios = np.sqrt(other.family.variance(other.mean) / family.variance(other.mean))
    low, high = np.quantile(ratios, [0.025, 0.975])
    is_count = isinstance(other.family, Counts)
    falls = isinstance(other.family, Counts) and other.family.power == 1
    finding = Finding(
        check="variance",
        pvalue=pvalue,
        flagged=pvalue <= alpha / 3,  # its share, beside the mean and the dependence
        pattern=spread.Pattern.FALLS if falls else spread.Pattern.GROWS,
        term=FITTED if is_count else TRIALS,
        effect=float(high / low),
        correlation=_correlation_of_trials(other) or math.nan,
    )
    return finding, other


def _at_likeliest_scale(fit: Regression) -> Regression:
    """The fit at its likeliest scale, since Pearson's would handicap it in a test of likelihood."""

    def at(log_factor: float) -> Regression:
        scale = 1 + (fit.family.scale - 1) * math.exp(log_factor)
        return replace(fit, family=replace(fit.family, scale=scale))

    best = scipy.optimize.minimize_scalar(
        lambda x: -_log_likelihood(at(x)), bounds=(-3, 1), options={"xatol": 0.01}
    )
    return at(best.x)


def _correlation_of_trials(fit: Regression) -> float:
    """The correlation of a row's trials; zero unless the rows' numbers of trials differ."""
    family = fit.family
    return (
        float(family.alpha) if isinstance(family, Proportions) and np.ptp(family.weights) else 0.0
    )


def _spread_and_zeros(
    fit: Regression, checks: tuple[str, ...], settings: Settings
) -> tuple[dict[str, Finding], Regression, str]:
    found = bootstrap.tests(fit, checks, settings) if checks else {}
    flagged = [finding for finding in found.values() if finding.flagged]
    if not flagged:
        return found, fit, ""
    wider = {finding.check: _allowing(fit, finding) for finding in flagged}
    possible = [check for check, wide in wider.items() if wide is not None]
    if not possible:
        first = min(flagged, key=lambda finding: (finding.pvalue, finding.check != "dispersion"))
        if found.get("zeros") in flagged and not zero_counts(fit)[0]:
            first = found["zeros"] if zero_counts(fit)[1] > 0.1 * len(fit.mean) else first
        reason = BEYOND_ALLOWING[first.check]
        found = {c: first if c == first.check else Finding(check=c, reason=reason) for c in found}
        return found, fit.under(replace(fit.family, free=frozenset({"scale"}))), first.check

    fits = {check: wide for check, wide in wider.items() if wide is not None}
    lead = (
        max(fits, key=lambda check: _log_likelihood(fits[check])) if possible[1:] else possible[0]
    )
    if len(checks) == 1:
        return found, fits[lead], ""
    (other,) = set(checks) - {lead}
    alone, found[other] = found[other], _given(fits[lead], other, lead, settings)
    if not found[other].flagged:
        if other in fits and _log_likelihood(fits[lead]) - _log_likelihood(fits[other]) < _DECISIVE:
            found[lead] = replace(found[lead], confounded_with=other)
        return found, fits[lead], ""
    if (both := _allowing(fits[lead], found[other])) is None:
        return found, fits[lead].under(replace(fits[lead].family, free=frozenset({"scale"}))), other
    if other in fits:
        found[lead] = _given(fits[other], lead, other, settings)
        if not found[lead].flagged:
            return found | {other: alone}, fits[other], ""
    return found, both, ""


def _given(fit: Regression, check: str, allowed: str, settings: Settings) -> Finding:
    return replace(bootstrap.tests(fit, (check,), settings)[check], allows_for=(allowed,))


def _allowing(fit: Regression, finding: Finding) -> Regression | None:
    family, data = fit.family, (fit.response, fit.mean)
    if not isinstance(family, Discrete):
        return fit.under(replace(family, free=frozenset({"scale"})))
    if finding.check == "zeros":
        return fit.under(family.freeing("odds", *data)) if finding.pattern in _EXCESSES else None
    if finding.pattern not in _EXCESSES and not family.is_mixed:
        return None
    # The excess variance may go with the square of the mean, or with the mean itself.
    plain = replace(family, scale=1.0)
    options = [fit.under(plain.freeing("alpha", *data))]
    if isinstance(plain, Counts):
        options.append(fit.under(replace(plain, power=3 - plain.power).freeing("alpha", *data)))
    elif not plain.free and np.ptp(plain.weights):
        options.append(fit.under(plain.freeing("scale", *data)))
    return max(options, key=_log_likelihood)


def _log_likelihood(fit: Regression) -> float:
    assert isinstance(fit.family, Discrete)
    return float(fit.family.log_likelihood(fit.response, fit.mean).sum())
