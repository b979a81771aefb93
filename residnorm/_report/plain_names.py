"""A pile, rounding or a few rows is named as such, in place of the check that it fails."""

from residnorm._base.errors import counted
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.plain_names import Pile


def pile_text(pile: Pile) -> str:
    end = "floor" if pile.is_floor else "ceiling"
    return f"{pile.share:.0%} of the values pile up at a {end} of {pile.value:g}"


def plain_name(diagnosis: Diagnosis, check: str) -> str:
    causes = diagnosis.causes
    if diagnosis.piles and check == ("shape" if "shape" in causes else causes[0]):
        return pile_text(diagnosis.piles[0])
    if check == "shape" and diagnosis.rounded:
        return f"rounding to {diagnosis.rounded.unit:.6g}"
    if check == "shape" and diagnosis.outlying:
        rows = diagnosis.outlying
        return ("chiefly " if rows.dominant else "") + counted(len(rows.labels), "outlying row")
    return ""
