"""This is the one ordered list of the explanations."""

from collections.abc import Callable
from typing import TypeAlias

from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.explanation import Explanation
from residnorm._explanations import (
    drift,
    left_out,
    modes,
    piles,
    rounding,
    row_order,
    rows,
    weights,
)

_Finder: TypeAlias = Callable[[Diagnosis], Explanation | None]
#: Each is sought unless one of those beside it was found, since those would imitate it.
EXPLANATIONS: dict[_Finder, tuple[_Finder, ...]] = {
    weights.explain: (),
    rows.explain: (),
    piles.explain: (),
    rounding.explain: (piles.explain,),
    modes.explain: (rows.explain, piles.explain, rounding.explain),
    left_out.explain: (),
    drift.explain: (),
    row_order.explain: (rows.explain, left_out.explain),
}


def explanations_of(diagnosis: Diagnosis) -> list[Explanation]:
    found: dict[_Finder, Explanation] = {}
    for explain, yields_to in EXPLANATIONS.items():
        if found.keys().isdisjoint(yields_to) and (explanation := explain(diagnosis)):
            found[explain] = explanation
    return list(found.values())
