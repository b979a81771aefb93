"""An explanation is a plainer account of what the checks saw, such as rounding or two modes."""

from dataclasses import dataclass

from residnorm._diagnosis.remedy import Remedy


@dataclass(frozen=True, kw_only=True)
class Explanation:
    """This is what a report says and proposes for one explanation. Any part may be empty."""

    #: The check that it accounts for. Its remedies come before that check's own.
    check: str = ""
    #: A noun that takes the place of the shape in the headline, and a phrase for the check's row.
    cause: str = ""
    phrase: str = ""
    #: It lies in the recorded values themselves, and so can cause any check to fail.
    is_in_the_values: bool = False
    #: With it allowed for, the errors pass for normal.
    restores_normality: bool = False
    #: A clause for a paper.
    clause: str = ""
    notes: tuple[str, ...] = ()
    remedies: tuple[Remedy, ...] = ()
    #: Its remedies come before all others.
    leads: bool = False
