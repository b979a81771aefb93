"""Each remedy's line is run and its result diagnosed, and the best are then built on."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from residnorm._adapters.quiet import quietly
from residnorm._advice.impact.handled import handled, handles
from residnorm._advice.remedies.candidates.proposal import Proposal
from residnorm._advice.remedies.reach import obstacle
from residnorm._advice.remedies.remedy import Remedy
from residnorm._advice.remedies.running import (
    LineError,
    Runner,
    attempt,
    has_converged,
    run,
)
from residnorm._base.arrays import lazy
from residnorm._base.errors import InputError, counted, unknown_name
from residnorm._base.parallel import tracked
from residnorm._core.nulls.sequential import only_deciding
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit.recipe import Estimator, Recipe
from residnorm._fit.writer import Line, UnwritableError, Writer

COLUMNS = ("how", "formula", "causes_after", "note")
OPTIMISTIC = "P-values after a choice made on the same data are optimistic."
_SAVED = "A saved report has no fit to change."
_FAILS = "It fails here, with"
_UNTRIED = "Not tried, to save time."
# For a table that can be read at a glance.
_MOST_COMBINATIONS = 3
# The likeliest changes to try on top of one trial, before turning to the best trial again.
_MOST_SEQUELS = 4
# About how long the trials may take. Those that the report names are tried whatever they cost.
_SECONDS = 3.5


@dataclass(frozen=True, eq=False)
class Trial:
    """A trial is a remedy with its line. Without `after`, `remark` says why it is unchecked."""

    remedy: Remedy
    line: Line | None
    after: Diagnosis | None = None
    remark: str = ""

    @lazy
    def causes(self) -> tuple[str, ...] | None:
        if self.after is None:
            return None
        return tuple(cause for cause in self.after.causes if not handles(self.after, cause))

    @property
    def rank(self) -> tuple[float, ...]:
        if self.after is None or self.causes is None:
            return (math.inf,)
        recipe, projection = self.remedy.recipe, self.after.fitted.projection
        parameters = projection.n_rows - projection.df_resid
        return len(self.causes), not recipe.is_formula_only, bool(recipe.dropped), parameters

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


class Remedies:
    """These are the remedies for one diagnosis. `opened` gives the diagnosis inside a Report."""

    def __init__(self, diagnosis: Diagnosis, opened: Callable[[Any], Diagnosis]) -> None:
        self._diagnosis, self._runner = diagnosis, Runner(diagnosis, opened)
        #: Those in the table, once that is made.
        self._listed: list[Remedy] = []

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_runner": None}

    @property
    def _is_saved(self) -> bool:
        return not self._diagnosis.fit.origin.n_given

    @lazy
    def table(self) -> pd.DataFrame:
        with quietly():
            proposal, settings = Proposal(self._diagnosis), self._diagnosis.settings
            search = _Search(self._diagnosis, self._runner, proposal)
            with only_deciding(settings.alpha):
                if proposal.remedies and self._is_saved:
                    note = f"{_SAVED} Its new report will have remedies."
                    again = Remedy("a new diagnosis", Recipe(), note)
                    trials = [Trial(again, Line("residnorm.diagnose(fit)"))]
                else:
                    list(tracked(search.run(), search.budget, "remedies", settings.progress))
                    trials = search.listed()
                rows = {trial.remedy.name: trial.row for trial in trials}
            self._listed = [trial.remedy for trial in trials]
            index = pd.Index(list(rows), name="remedy", dtype=object)
            return pd.DataFrame(list(rows.values()), index, list(COLUMNS), dtype=object)

    def refit(self, name: str) -> Any:
        if not (singles := Proposal(self._diagnosis).remedies) and not self._listed:
            raise InputError("This report has no remedies to refit. Any advice is in its words.")
        if self._is_saved:
            raise InputError(f"{_SAVED} Diagnose the fit again, and refit from that report.")
        # Only a combination needs the trials, which find it.
        known = {remedy.name: remedy for remedy in singles}
        if not (isinstance(name, str) and (name in known or name in self.table.index)):
            raise unknown_name("remedy", name, self.table.index)
        remedy = (known | {remedy.name: remedy for remedy in self._listed})[name]
        try:
            return run(*self._runner.line_for(remedy.recipe))
        except UnwritableError as error:
            raise InputError(f"The remedy {name!r} has no line, since {error}.") from None


class _Search:
    """This tries single changes first, and then adds a change at a time to the best so far."""

    def __init__(self, diagnosis: Diagnosis, runner: Runner, proposal: Proposal) -> None:
        self._diagnosis, self._runner, self._named = diagnosis, runner, proposal.named
        self._proposed = list(dict.fromkeys([*self._named, *proposal.remedies]))
        self._singles: list[Trial] = []
        self._combined: list[Trial] = []
        self._seen: set[Recipe | str] = set()
        self.budget = max(_affordable_trials(diagnosis), len(self._named), 1)

    def run(self) -> Iterator[tuple[str, ...] | None]:
        """Yields each trial's causes. A third of the trials are kept for combinations."""
        done, most_singles = 0, max(math.ceil(self.budget * 2 / 3), len(self._named))
        for remedy in self._proposed:
            if trial := self._trial(remedy, done < most_singles):
                self._singles.append(trial)
                if done < most_singles:
                    done += 1
                    yield trial.causes
        # Standard errors come last, as they change nothing that a later step could build on.
        open_trials = [trial for trial in self._singles if _can_be_built_on(trial)]
        while open_trials and done < self.budget and not any(map(_is_final, open_trials)):
            first = min(open_trials, key=lambda trial: trial.rank)
            open_trials.remove(first)
            for remedy in self._sequels(first)[: min(self.budget - done, _MOST_SEQUELS)]:
                if trial := self._trial(remedy, True):
                    self._combined.append(trial)
                    open_trials += filter(_can_be_built_on, [trial])
                    done += 1
                    yield trial.causes

    def _sequels(self, first: Trial) -> list[Remedy]:
        assert first.after is not None
        both = (first.remedy.then(later) for later in Proposal(first.after).remedies)
        new = (remedy for remedy in both if remedy and remedy.recipe not in self._seen)
        return [remedy for remedy in new if not obstacle(self._diagnosis, remedy.recipe)]

    def listed(self) -> list[Trial]:
        """Every single change, and the combinations that beat them all or that failed."""
        singles = [
            trial
            for trial in self._singles
            if trial.remedy in self._named or not (trial.misleads or self._is_needless(trial))
        ]
        least = min((trial.rank[:2] for trial in singles), default=(0,))
        better = [t for t in self._combined if t.rank[:2] < least and not t.misleads]
        better = sorted(better, key=lambda trial: trial.rank)[:_MOST_COMBINATIONS]
        failed = [trial for trial in self._combined if trial.remark.startswith(_FAILS)]
        return sorted(singles + better + failed, key=lambda trial: trial.rank)

    def _is_needless(self, trial: Trial) -> bool:
        """Whether it would pass for a cure only because the fit's own errors handle every cause."""
        causes, after = {*self._diagnosis.causes}, trial.after
        if after is None or not causes or causes != {*handled(self._diagnosis)}:
            return False
        return causes <= {*after.causes} and not trial.remedy.recipe.cov_type

    def _trial(self, remedy: Remedy, is_affordable: bool) -> Trial | None:
        """None for a line that has been tried under another name."""
        try:
            writer, line = self._runner.line_for(remedy.recipe)
        except UnwritableError as error:
            return Trial(remedy, None, remark=f"Make this change yourself, since {error}.")
        if line.how in self._seen and remedy not in self._named:
            return None
        self._seen |= {line.how, remedy.recipe}
        try:
            outcome = self._outcome(remedy.recipe, writer, line) if is_affordable else _UNTRIED
        except LineError as error:
            outcome = f"{_FAILS} {error}."
        if isinstance(outcome, str):
            return Trial(remedy, line, remark=outcome)
        return Trial(remedy, line, outcome)

    def _outcome(self, recipe: Recipe, writer: Writer, line: Line) -> Diagnosis | str:
        """The refit's diagnosis, or why there is none."""
        result = attempt(lambda: run(writer, line))
        if not has_converged(result):
            return "It does not converge here."
        if recipe.estimator in (Estimator.ROBUST, Estimator.MEDIAN):
            return "This kind of fit assumes no shape to check."
        if recipe.estimator is Estimator.POISSON and recipe.cov_type:
            return "It claims no distribution to check."
        after = self._runner.diagnosed(result, line, recipe)
        lost = len(self._diagnosis.fit.observations.labels) - len(after.fit.observations.labels)
        if lost > 0 and recipe.keeps_rows and not (recipe.season or recipe.unweighted):
            return f"It loses {counted(lost, 'row')}, and so cannot be compared."
        return after


def _affordable_trials(diagnosis: Diagnosis) -> int:
    """By the size of the fit and not by the clock, so that the table is the same everywhere.

    The costs are rough medians over the sweep, in seconds on one core.
    """
    fit = diagnosis.fit
    values, n = fit.regressors.columns.size, len(fit.observations.labels)
    # The null is drawn less often as the rows grow, so its cost levels off.
    seconds = 0.2 + 0.5 * min(n / 1500, 1) + 1.5e-6 * values
    if fit.kind.has_family:
        seconds += 0.6 * min(values / 2000, 1)
    if fit.random:
        seconds += 0.01 * fit.random.groups.size
    return int(_SECONDS / seconds)


def _can_be_built_on(trial: Trial) -> bool:
    recipe = trial.remedy.recipe
    return trial.after is not None and not (recipe.cov_type and not recipe.weights)


def _is_final(trial: Trial) -> bool:
    """Dropped rows leave room for a model that needs none dropped."""
    return not (trial.causes or trial.remedy.recipe.dropped)
