"""Each remedy's line is run and its result diagnosed, and the best are then built on."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters.quiet import quietly
from residnorm._advice.impact.handled import handled, handles
from residnorm._advice.remedies.candidates.proposal import Proposal
from residnorm._advice.remedies.reach import obstacle
from residnorm._advice.remedies.recipe import Remedy
from residnorm._advice.remedies.running import (
    LineError,
    Runner,
    attempt,
    has_converged,
    modules,
    run,
)
from residnorm._base.arrays import lazy
from residnorm._base.errors import InputError, UnsupportedModelError, counted, unknown_name
from residnorm._base.parallel import tracked
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit.recipe import Estimator, Recipe
from residnorm._fit.writer import Line, UnwritableError, Writer

COLUMNS = ("how", "formula", "causes_after", "note")
OPTIMISTIC = "P-values after a choice made on the same data are optimistic."
_SAVED = "A saved report has no fit to change."
_FAILS = "It fails here, with"
_MOST_STEPS = 4
_BUILT_ON = 2
_MOST_SINGLES, _MOST_SEQUELS, _MOST_COMBINATIONS = 10, 4, 3
_MOST_TRIALS, _LEAST_TRIALS = 30, 5
# About rows times regressors, over all the trials.
_WORK = 3_000_000


@dataclass(frozen=True, eq=False)
class Trial:
    """A trial is a remedy with its line. Without `after`, `remark` says why it is unchecked."""

    remedy: Remedy
    writer: Writer | None
    line: Line | None
    after: Diagnosis | None = None
    remark: str = ""

    @lazy
    def causes(self) -> tuple[str, ...] | None:
        if self.after is None:
            return None
        return tuple(cause for cause in self.after.causes if not handles(self.after, cause))

    @lazy
    def evidence(self) -> float:
        """How much is left against the refit, but for the shape, whose test is the slow one."""
        assert self.after is not None
        flagged = [f for f in self.after.searched.values() if f.flagged]
        return sum(
            (1 + (f.check == "mean")) * math.log(-math.log(max(f.pvalue, 1e-300)) + 2)
            for f in flagged
            if not handles(self.after, f.check)
        )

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
        self._diagnosis = diagnosis
        with quietly():
            trials = _trials(diagnosis, opened)
            rows = {trial.remedy.name: trial.row for trial in trials}
            index = pd.Index(list(rows), name="remedy", dtype=object)
            self.table = pd.DataFrame(list(rows.values()), index, list(COLUMNS), dtype=object)
        # The refits themselves can be large, and are let go.
        self._lines = {
            t.remedy.name: (t.writer, Line(t.line.how) if t.line else None) for t in trials
        }

    def refit(self, name: str) -> Any:
        if not self._lines:
            raise InputError(
                "This report has no remedies to refit. Its next step is in words, if it has one."
            )
        if _is_saved(self._diagnosis):
            raise InputError(f"{_SAVED} Diagnose the fit again, and refit from that report.")
        if not isinstance(name, str) or name not in self._lines:
            raise unknown_name("remedy", name, self._lines)
        writer, line = self._lines[name]
        if writer is None or line is None:
            raise InputError(f"The remedy {name!r} has no line. {self.table.note[name]}")
        return run(writer, line)


def _is_saved(diagnosis: Diagnosis) -> bool:
    return not diagnosis.fit.origin.n_given


def _trials(diagnosis: Diagnosis, opened: Callable[[Any], Diagnosis]) -> list[Trial]:
    proposal = Proposal(diagnosis)
    if not proposal.remedies:
        return []
    if _is_saved(diagnosis):
        again = Remedy("a new diagnosis", Recipe(), f"{_SAVED} Its new report will have remedies.")
        return [Trial(again, None, Line("residnorm.diagnose(fit)"))]
    modules()
    search = _Search(diagnosis, Runner(diagnosis, opened))
    trials = search.run(proposal)
    for _ in tracked(trials, search.budget, "remedies", diagnosis.settings.progress):
        pass
    return search.listed()


class _Search:
    """This tries single changes first, and then adds a change at a time to the best."""

    def __init__(self, diagnosis: Diagnosis, runner: Runner) -> None:
        self._diagnosis, self._runner = diagnosis, runner
        self._singles: list[Trial] = []
        self._combined: list[Trial] = []
        self._named: list[Remedy] = []
        self._seen: set[str] = set()
        columns = diagnosis.fit.regressors.columns
        size = columns.shape[1] * (5 + len(columns) + len(columns) ** 2 // 20)
        self.budget = int(np.clip(_WORK // size, _LEAST_TRIALS, _MOST_TRIALS))

    def run(self, proposal: Proposal) -> Iterator[Trial]:
        """Yields each trial as it ends."""
        self._named, left = proposal.named, self.budget
        most_singles = max(min(left * 2 // 3, _MOST_SINGLES), len(self._named))
        for remedy in dict.fromkeys([*self._named, *proposal.remedies]):
            is_affordable = self.budget - left < most_singles
            if trial := self._trial(remedy, is_affordable):
                self._singles.append(trial)
                if is_affordable:
                    left -= 1
                    yield trial
        latest = [trial for trial in self._singles if trial.after is not None]
        for _ in range(_MOST_STEPS - 1):
            if left <= 0 or any(map(_is_final, latest)):
                return
            firsts, latest = _promising(latest), []
            for first in firsts:
                for remedy in self._sequels(first)[: min(left, _MOST_SEQUELS)] if left else ():
                    if trial := self._trial(remedy, True):
                        self._combined.append(trial)
                        latest += [] if trial.after is None else [trial]
                        left -= 1
                        yield trial

    def _sequels(self, first: Trial) -> list[Remedy]:
        assert first.after is not None
        both = (first.remedy.then(later) for later in Proposal(first.after).remedies)
        return [r for r in both if r and not obstacle(self._diagnosis, r.recipe)]

    def listed(self) -> list[Trial]:
        """Every single change, and the combinations that beat them all or that failed."""
        singles = [t for t in self._singles if t.remedy in self._named or not t.misleads]
        least = min((trial.rank[:2] for trial in singles), default=(0,))
        checked = sorted((t for t in self._combined if t.after), key=lambda t: t.evidence)
        better = [
            t for t in checked[: 2 * _MOST_COMBINATIONS] if t.rank[:2] < least and not t.misleads
        ]
        better = sorted(better, key=lambda trial: trial.rank)[:_MOST_COMBINATIONS]
        failed = [trial for trial in self._combined if trial.remark.startswith(_FAILS)]
        return sorted(singles + better + failed, key=lambda trial: trial.rank)

    def _trial(self, remedy: Remedy, is_affordable: bool) -> Trial | None:
        """None for a line that has been tried under another name."""
        try:
            writer, line = self._runner.line_for(remedy.recipe)
        except UnwritableError as error:
            return Trial(remedy, None, None, remark=f"Make this change yourself, since {error}.")
        if line.how in self._seen and remedy not in self._named:
            return None
        self._seen.add(line.how)
        if not is_affordable:
            return Trial(remedy, writer, line, remark="Not tried, to save time.")
        try:
            outcome = self._outcome(remedy.recipe, writer, line)
        except LineError as error:
            has_no_null = isinstance(error.__cause__, UnsupportedModelError)
            is_distribution_free = remedy.recipe.estimator in (Estimator.ROBUST, Estimator.MEDIAN)
            outcome = (
                "This kind of fit assumes no shape to check."
                if has_no_null and is_distribution_free
                else f"{_FAILS} {error}."
            )
        if isinstance(outcome, str):
            return Trial(remedy, writer, line, remark=outcome)
        return Trial(remedy, writer, line, outcome)

    def _outcome(self, recipe: Recipe, writer: Writer, line: Line) -> Diagnosis | str:
        """The refit's diagnosis, or why there is none."""
        result = attempt(lambda: run(writer, line))
        if not has_converged(result):
            return "It does not converge here."
        if recipe.estimator is Estimator.POISSON and recipe.cov_type:
            return "It claims no distribution to check."
        after = self._runner.diagnosed(result, line, recipe)
        lost = len(self._diagnosis.fit.observations.labels) - len(after.fit.observations.labels)
        if lost > 0 and recipe.keeps_rows and not (recipe.season or recipe.unweighted):
            return f"It loses {counted(lost, 'row')}, and so cannot be compared."
        return after


def _changes_only_errors(trial: Trial) -> bool:
    recipe = trial.remedy.recipe
    return bool(recipe.cov_type and not recipe.weights)


def _is_final(trial: Trial) -> bool:
    """Robust errors and dropped rows leave room for a model that needs neither."""
    return not (
        trial.evidence or _changes_only_errors(trial) or trial.remedy.recipe.dropped or trial.causes
    )


def _promising(trials: list[Trial]) -> list[Trial]:
    """Standard errors come last, as they change nothing that a later step could build on."""
    changed = [trial for trial in trials if not _changes_only_errors(trial)]
    changed.sort(key=lambda t: t.evidence + 2 * (not t.remedy.recipe.is_formula_only))
    return [trial for trial in changed[:_BUILT_ON] if trial.causes]
