"""A finding is the result of one check, and its words are what a report says of it."""

import math
from dataclasses import dataclass
from enum import Enum

from residnorm._core.families.regression import Regression
from residnorm._diagnosis.formatting import label_text
from residnorm._fit.recipe import FITTED

#: The `reason` for a model with no room left.
NOTHING_LEFT = "nothing is left after the other findings"
#: The `term` of extra variance that goes with a binomial's numbers of trials.
TRIALS = "the number of trials"
#: The `term` of a spread that follows the errors before it, and of one that follows a forecast's.
RECENT_ERRORS, CLAIMED_SCALE = "recent errors", "the claimed scale"


@dataclass(frozen=True, kw_only=True)
class Finding:
    """A finding says what one check saw. If nothing could be tested, `reason` says why."""

    check: str
    pvalue: float = math.nan
    #: The p-value lies past the simulated range, and is an upper bound.
    is_bound: bool = False
    flagged: bool = False
    #: The departure that it came nearest to seeing. Each check has its own patterns.
    pattern: Enum | None = None
    #: Where the departure is: a regressor, a product of two, a factor, or the fitted values.
    term: str = ""
    effect: float = math.nan
    #: For serial dependence, the lag with the strongest correlation.
    lag: int = 0
    #: For serial dependence, a period at which the correlation clearly peaks, if any.
    season: int = 0
    #: For an interaction, the names of its two variables or factors.
    factors: tuple[str, ...] = ()
    #: The rows of a cluster are alike, whatever their order.
    is_within_clusters: bool = False
    #: For slopes that differ, the clusters that they differ between.
    between: str = ""
    #: For the shape, the departure in the words of `Report.shape`.
    shape: str = ""
    #: The same as signs: -1 for left-skewed or light-tailed, 1 for right-skewed or heavy-tailed.
    skew: int = 0
    tails: int = 0
    #: For a generalized model, the refit on which the dispersion or the zeros were judged.
    judged: Regression | None = None
    #: Where extra variance grows with the trials, the correlation of two trials in one row.
    correlation: float = math.nan
    #: A check whose fault would explain this one's evidence nearly as well.
    confounded_with: str = ""
    #: In a mixed model, the part that it is about.
    part: str = ""
    allows_for: tuple[str, ...] = ()
    reason: str = ""

    @property
    def tested(self) -> bool:
        return not math.isnan(self.pvalue)

    @property
    def term_text(self) -> str:
        return f"the {FITTED}" if self.term == FITTED else label_text(self.term)


@dataclass(frozen=True, kw_only=True)
class Words:
    """These are the phrases in which a report speaks of one finding that was tested."""

    #: The departure as a clause, and any figure to put in brackets after it.
    seen: str
    figure: str = ""
    #: The departure as a noun, for the headline.
    cause: str
    #: The finding's row, if the check passes.
    unseen: str
    #: For a paper: the test's name, what follows "found", and what follows "no evidence of".
    method: str
    found: str = ""
    absent: str = ""
    #: Its figures are not the fit's own, so the report names the faults that they allow for.
    names_allowances: bool = False
    #: A clause with the fit's own figure, where that differs.
    as_fitted: str = ""
