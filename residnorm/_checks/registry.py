"""This is the one list of the checks."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from residnorm._checks.check import Check, SearchedCheck
from residnorm._checks.dependence.check import Correlation
from residnorm._checks.dispersion.check import Dispersion
from residnorm._checks.mean.check import Mean
from residnorm._checks.shape.check import Shape
from residnorm._checks.variance.check import Variance
from residnorm._checks.zeros.check import Zeros
from residnorm._fit.fit import Fit

#: In the order of a report's rows.
CHECKS: tuple[Check, ...] = (
    Mean(),
    Variance(),
    Correlation(),
    Dispersion(),
    Zeros(),
    Shape(),
)
CHECK_OPTIONS = tuple(name for check in CHECKS for name in check.options)


def searched_checks(fit: Fit) -> list[SearchedCheck]:
    """The checks of this fit that take turns in the search, in their order."""
    own = (check for check in CHECKS if isinstance(check, SearchedCheck) and check.applies(fit))
    return sorted(own, key=lambda check: check.turn)


def with_options(fit: Fit, options: Mapping[str, Any]) -> Fit:
    """The fit with the checks' own options, which are validated now. None counts as not given."""
    for check in CHECKS:
        if given := {n: options[n] for n in check.options if options.get(n) is not None}:
            origin = replace(fit.origin, check_options={**fit.origin.check_options, **given})
            fit = replace(check.with_options(fit, **given), origin=origin)
    return fit
