"""A pile of values at a floor or a ceiling fails the checks, and no new scale can spread it."""

from residnorm._base.errors import counted
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.explanation import Explanation
from residnorm._diagnosis.remedy import Remedy
from residnorm._fit.recipe import Recipe


def explain(diagnosis: Diagnosis) -> Explanation | None:
    if not (piles := diagnosis.piles):
        return None
    notes = tuple(
        f"{counted(pile.count, 'value')} ({pile.share:.0%}) are exactly {pile.value:g}, the "
        f"{'least' if pile.is_floor else 'greatest'}. No transformation can spread such a pile."
        for pile in piles
    )
    if not diagnosis.causes:
        return Explanation(notes=notes)
    values = " or ".join(f"{pile.value:g}" for pile in piles)
    note = (
        "This is the part for the other rows. The second part is a logit of whether the response "
        f"is {values}. If the pile hides values beyond it, fit a censored (Tobit) model."
    )
    remedies = [
        Remedy("a two-part model", Recipe(piles=tuple(pile.value for pile in piles)), note),
        *diagnosis.other_families(),
    ]
    return Explanation(
        cause=f"a pile of values at {piles[0].value:g}",
        phrase=piles[0].text,
        is_in_the_values=True,
        clause=f"in all, {piles[0].text}",
        notes=notes,
        remedies=tuple(remedies) if diagnosis.fit.kind.can_change_family else (),
        leads=True,
    )
