"""Tell extra spread from extra zeros, and find the family that allows for what is there.

Each imitates the other. So the one whose family is likelier goes first, and the other is judged
allowing for it. If both then stand, the first must also stand allowing for the second.
"""

from dataclasses import replace

import numpy as np

from residnorm._core.families.discrete import Counts, Discrete
from residnorm._core.families.regression import Regression
from residnorm._diagnosis.dispersion import counts
from residnorm._diagnosis.finding import Finding, Pattern
from residnorm._inputs.options import Settings

# In log-likelihood: a ratio of seven to one.
_DECISIVE = 2.0
_EXCESSES = (Pattern.OVERDISPERSED, Pattern.EXTRA_ZEROS)
#: No family here has less spread or fewer zeros than the Poisson or the binomial.
BEYOND_ALLOWING = {
    "dispersion": "the underdispersion would distort it",
    "zeros": "the lack of zeros would distort it",
}


def judge(
    fit: Regression, checks: tuple[str, ...], settings: Settings
) -> tuple[dict[str, Finding], Regression, str]:
    """The findings; the fit allowing for the flagged ones; and any that it cannot allow for."""
    found = counts.tests(fit, checks, settings) if checks else {}
    flagged = [finding for finding in found.values() if finding.flagged]
    if not flagged:
        return found, fit, ""
    wider = {finding.check: _allowing(fit, finding) for finding in flagged}
    possible = [check for check, wide in wider.items() if wide is not None]
    if not possible:
        first = min(flagged, key=lambda finding: (finding.pvalue, finding.check != "dispersion"))
        if found.get("zeros") in flagged and not counts.zero_counts(fit)[0]:
            first = found["zeros"] if counts.zero_counts(fit)[1] > 0.1 * len(fit.mean) else first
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
            found[lead] = replace(found[lead], rival=other)
        return found, fits[lead], ""
    if (both := _allowing(fits[lead], found[other])) is None:
        return found, fits[lead].under(replace(fits[lead].family, free=frozenset({"scale"}))), other
    if other in fits:
        found[lead] = _given(fits[other], lead, other, settings)
        if not found[lead].flagged:
            return found | {other: alone}, fits[other], ""
    return found, both, ""


def _given(fit: Regression, check: str, allowed: str, settings: Settings) -> Finding:
    return replace(counts.tests(fit, (check,), settings)[check], allows_for=(allowed,))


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
