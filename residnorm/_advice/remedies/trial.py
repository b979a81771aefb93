"""A trial is one remedy, refitted and diagnosed."""

import json
import math
from dataclasses import dataclass
from typing import Any

from residnorm._advice.remedies.running import RefitError, Runner, has_converged
from residnorm._base.arrays import lazy
from residnorm._base.errors import counted
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.remedy import Remedy
from residnorm._fit.refitter import NoRefitError, Refit

COLUMNS = ("how", "formula", "causes_after", "note")
OPTIMISTIC = "P-values after a choice made on the same data are optimistic."
FAILS = "It fails here, with"
_UNTRIED = "Not tried, to save time."


@dataclass(frozen=True, eq=False)
class Trial:
    """A trial is a remedy with its refit. Without `after`, `remark` says why it is unchecked."""

    remedy: Remedy
    refit: Refit | None
    after: Diagnosis | None = None
    remark: str = ""

    def __getstate__(self) -> dict[str, Any]:
        # A refit holds the user's objects, which need not pickle.
        return {**vars(self), "refit": None}

    @lazy
    def causes(self) -> tuple[str, ...] | None:
        """The causes of the refit that its standard errors do not handle."""
        if self.after is None:
            return None
        return tuple(cause for cause in self.after.causes if not self.after.handles(cause))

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
        notes = [self.remedy.note, self.remark]
        if (after := self.after) is not None:
            if flagged := " and ".join(after.handled):
                notes.append(f"A new report still flags the {flagged}, as handled.")
            if self.misleads:
                notes.append("Weights estimated from so few rows distort a new report's verdict.")
            notes += [
                f"The {f.check} check still finds weak evidence (p = {f.pvalue:.3f})."
                for f in after.findings.values()
                if not f.flagged and f.pvalue <= after.settings.alpha
            ]
        if (refit := self.refit) is None:
            return None, None, self.causes, " ".join(filter(None, [*notes, OPTIMISTIC]))
        how = refit.how or f"report.refit({json.dumps(self.remedy.name, ensure_ascii=False)})"
        return (
            how,
            refit.formula,
            self.causes,
            " ".join(filter(None, [*notes, refit.caveat, OPTIMISTIC])),
        )


def trial_of(runner: Runner, remedy: Remedy, is_affordable: bool = True) -> Trial:
    try:
        refit = runner.refit_for(remedy.recipe)
    except NoRefitError as error:
        return Trial(remedy, None, remark=f"Make this change yourself, since {error}.")
    if not is_affordable:
        return Trial(remedy, refit, remark=_UNTRIED)
    recipe = remedy.recipe
    try:
        result = runner.fitted(refit)
        if not has_converged(result):
            return Trial(remedy, refit, remark="It does not converge here.")
        if recipe.claims_no_shape:
            return Trial(remedy, refit, remark="This kind of fit claims no distribution to check.")
        after = runner.diagnosed(result, refit, recipe)
    except RefitError as error:
        return Trial(remedy, refit, remark=f"{FAILS} {error}.")
    lost = len(runner.diagnosis.fit.observations.labels) - len(after.fit.observations.labels)
    if lost > 0 and recipe.keeps_rows and not (recipe.season or recipe.unweighted):
        remark = f"It loses {counted(lost, 'row')}, and so cannot be compared."
        return Trial(remedy, refit, remark=remark)
    return Trial(remedy, refit, after)
