"""This is the one list of the checks: the assumptions of a fit that a report can test.

A layer that needs something of each check, such as its words or its plot, keeps one record for
each under these names. `tests/test_structure.py` fails if a record is missing.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Check:
    """A check is one assumption of a fit, and how it stands to the others."""

    name: str
    #: It is judged in turn with the others so marked, each allowing for those that are flagged.
    is_searched: bool = False
    #: Every report has a row for it, if only to say why it was not checked.
    is_in_every_report: bool = True
    #: Standard errors that allow for unequal variance allow for its fault.
    is_about_spread: bool = False


#: In the order of a report's rows.
CHECKS = {
    check.name: check
    for check in (
        Check("mean", is_searched=True),
        Check("variance", is_searched=True, is_about_spread=True),
        Check("dependence", is_searched=True),
        Check("dispersion", is_in_every_report=False, is_about_spread=True),
        Check("zeros", is_in_every_report=False),
        Check("shape"),
    )
}
SEARCHED = tuple(name for name, check in CHECKS.items() if check.is_searched)
IN_EVERY_REPORT = tuple(name for name, check in CHECKS.items() if check.is_in_every_report)
