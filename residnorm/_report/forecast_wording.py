"""Some findings read differently for forecasts, which have no terms to add or refit."""

import math

import numpy as np

from residnorm._diagnosis.dispersion.claimed_scale import TERM, share_inside
from residnorm._diagnosis.finding import Finding, Pattern
from residnorm._fit.fit import Fit

CAUSES = {
    Pattern.INTERCEPT: "a bias",
    Pattern.CURVE: "a bias that changes with the predictions",
    Pattern.OVERDISPERSED: "a claimed scale that is too small",
    Pattern.UNDERDISPERSED: "a claimed scale that is too large",
}
NO_EVIDENCE = {
    "mean": "no evidence of a bias or a pattern",
    "dispersion": "no evidence against the claimed scale",
}


def departure(fit: Fit, finding: Finding) -> str:
    """Empty where the usual words serve."""
    match finding.pattern:
        case Pattern.INTERCEPT:
            errors = fit.observations.response - fit.observations.offset
            scale = fit.observations.row_scale
            bias = np.average(errors, weights=None if scale is None else (scale / scale.max()) ** 2)
            return f"biased: the predictions average {abs(bias):.3g} too {_side(bias)}"
        case Pattern.CURVE:
            return "the bias changes with the predictions"
        case Pattern.FALLS if finding.term == TERM:
            return "the claimed scale varies more than the errors' spread does"
        case Pattern.GROWS if finding.term == TERM:
            return "the claimed scale varies less than the errors' spread does"
        case Pattern.OVERDISPERSED | Pattern.UNDERDISPERSED:
            return (
                f"the spread is {math.sqrt(finding.effect):.2f} times the claimed one; "
                f"{share_inside(fit):.0%} of the errors are inside the claimed 95% limits"
            )
    return ""


def _side(bias: float) -> str:
    return "low" if bias > 0 else "high"
