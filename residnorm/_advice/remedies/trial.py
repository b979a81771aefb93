"""A trial is one remedy, refitted and diagnosed."""

import math
from dataclasses import dataclass
from typing import Any

from residnorm._advice.impact.handled import handled, handles
from residnorm._advice.remedies.remedy import Remedy
from residnorm._advice.remedies.running import LineError, Runner, has_converged
from residnorm._base.arrays import lazy
from residnorm._base.errors import counted
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit.writer import Line, UnwritableError

COLUMNS = ("how", "formula", "causes_after", "note")
OPTIMISTIC = "P-values after a choice made on the same data are optimistic."
FAILS = "It fails here, with"
_UNTRIED = "Not tried, to save time."


@dataclass(frozen=True, eq=False)
class Trial:
    """A trial is a remedy with its line. Without `after`, `remark` says why it is unchecked."""

    remedy: Remedy
    line: Line | None
    after: Diagnosis | None = None
    remark: str = ""

    @lazy
    def causes(self) -> tuple[str, ...] | None:
        """Those of the refit that its standard errors do not handle."""
        if self.after is None:
            return None
        return tuple(cause for cause in self.after.causes if not handles(self.after, cause))

    @property
    def rank(self) -> tuple[float, ...]:
        """Leaving rows out is only a comparison, and comes after every change to the model."""
        recipe = self.remedy.recipe
        if self.after is None or self.causes is None:
            return bool(recipe.dropped), math.inf, math.inf
        projection = self.after.fitted.projection
        parameters = projection.n_rows - projection.df_resid
        return bool(recipe.dropped), len(self.causes), not recipe.is_formula_only, parameters

    @property
    def misleads(self) -> bool:
        """Whether its weights, by being estimated, make the verdict reject normal errors."""
        after = self.after
        if after is None or not self.remedy.recipe.weights:
            return False
        if after.estimated_weights is not None:
            return True
        return not after.causes and after.verdict.pvalue <= after.settings.alpha

    @property
    def row(self) -> tuple[Any, ...]:
        line, notes = self.line or Line(""), [self.remedy.note, self.remark]
        if (after := self.after) is not None:
            if flagged := " and ".join(handled(after)):
                notes.append(f"A new report still flags the {flagged}, as handled.")
            if self.misleads:
                notes.append("Weights estimated from so few rows distort a new report's verdict.")
            notes += [
                f"The {f.check} check still finds weak evidence (p = {f.pvalue:.3f})."
                for f in after.findings.values()
                if not f.flagged and f.pvalue <= after.settings.alpha
            ]
        note = " ".join(filter(None, [*notes, line.caveat, OPTIMISTIC]))
        return line.how or None, line.formula, self.causes, note


def trial_of(runner: Runner, remedy: Remedy, is_affordable: bool = True) -> Trial:
    try:
        writer, line = runner.line_for(remedy.recipe)
    except UnwritableError as error:
        return Trial(remedy, None, remark=f"Make this change yourself, since {error}.")
    if not is_affordable:
        return Trial(remedy, line, remark=_UNTRIED)
    recipe = remedy.recipe
    try:
        result = runner.fitted(writer, line)
        if not has_converged(result):
            return Trial(remedy, line, remark="It does not converge here.")
        if recipe.claims_no_shape:
            return Trial(remedy, line, remark="This kind of fit claims no distribution to check.")
        after = runner.diagnosed(result, line, recipe)
    except LineError as error:
        return Trial(remedy, line, remark=f"{FAILS} {error}.")
    lost = len(runner.diagnosis.fit.observations.labels) - len(after.fit.observations.labels)
    if lost > 0 and recipe.keeps_rows and not (recipe.season or recipe.unweighted):
        remark = f"It loses {counted(lost, 'row')}, and so cannot be compared."
        return Trial(remedy, line, remark=remark)
    return Trial(remedy, line, after)
