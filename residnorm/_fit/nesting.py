"""Two factors are nested if one's levels lie within the other's, and otherwise crossed."""

from residnorm._base.arrays import pair_codes
from residnorm._fit.regressors import Factor


def is_nested(inner: Factor, outer: Factor) -> bool:
    """Whether each level of `inner` lies within one of `outer`."""
    return inner.fixes(outer.codes)


def are_same(first: Factor, second: Factor) -> bool:
    """Whether they put the rows into the same groups."""
    return first is second or (first.size == second.size and is_nested(first, second))


def cells_of(first: Factor, second: Factor) -> Factor:
    """A level for each pair of their levels that occurs."""
    pairs = pair_codes(first.codes, second.codes)
    return Factor(f"{second.name} within {first.name}", Factor.of("", pairs).codes)
