"""Each remedy is refitted and diagnosed, and the best are then built on."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from residnorm._advice.remedies.cost import affordable_trials
from residnorm._advice.remedies.next_step import MOST_TRIED, NextStep, next_step
from residnorm._advice.remedies.proposal import Proposal
from residnorm._advice.remedies.reach import obstacle
from residnorm._advice.remedies.running import RefitError, Runner
from residnorm._advice.remedies.trial import COLUMNS, FAILS, Trial, trial_of
from residnorm._base.arrays import lazy
from residnorm._base.errors import InputError, unknown_name
from residnorm._base.parallel import tracked
from residnorm._base.quiet import quietly
from residnorm._core.nulls.sequential import only_deciding
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.remedy import Remedy
from residnorm._fit.recipe import Recipe
from residnorm._fit.refitter import NoRefitError, Refit

_SAVED = "A saved report has no fit to change."
# For a table that can be read at a glance.
_MOST_COMBINATIONS = 3
# The likeliest changes to try on top of one trial, before turning to the best trial again.
_MOST_SEQUELS = 4
# So many of the likeliest changes are tried whatever they cost.
_LEAST_TRIALS = 2


class Remedies:
    """These are the remedies for one diagnosis, with the next step among them."""

    def __init__(self, diagnosis: Diagnosis) -> None:
        self._diagnosis, self._runner = diagnosis, Runner(diagnosis)
        #: The trials for the next step, and the remedies in the table once that is made.
        self._tried: dict[Remedy, Trial] = {}
        self._listed: list[Remedy] = []

    def __getstate__(self) -> dict[str, Any]:
        # What a saved report says of its remedies is settled while their refitters exist.
        self.proposal.remedies  # noqa: B018
        return {"next_step": self.next_step, **vars(self), "_runner": None, "_tried": {}}

    @property
    def _is_saved(self) -> bool:
        return not self._diagnosis.fit.origin.n_given

    @lazy
    def proposal(self) -> Proposal:
        return Proposal(self._diagnosis)

    @lazy
    def next_step(self) -> NextStep:
        """Its trials simulate in full, so that they find what the user's own diagnosis would."""

        def try_out(remedy: Remedy) -> Trial:
            return self._tried.setdefault(remedy, trial_of(self._runner, remedy))

        if not self._diagnosis.causes or self._is_saved:
            return NextStep()
        with quietly():
            return next_step(self._diagnosis, self.proposal, try_out)

    @lazy
    def table(self) -> pd.DataFrame:
        step, settings = self.next_step.trial, self._diagnosis.settings
        with quietly(), only_deciding(settings.alpha):
            if self._is_saved:
                note = f"{_SAVED} Its new report will have remedies."
                again = Remedy("a new diagnosis", Recipe(), note)
                trials = [Trial(again, Refit(lambda: None, "residnorm.diagnose(fit)"))]
                trials = trials if self.proposal.remedies else []
            else:
                search = _Search(self._runner, self.proposal, self._tried)
                list(tracked(search.run(), search.budget, "remedies", settings.progress))
                trials = [*filter(None, [step]), *(t for t in search.listed() if t is not step)]
            rows = {trial.remedy.name: trial.row for trial in trials}
        self._listed = [trial.remedy for trial in trials]
        index = pd.Index(list(rows), name="remedy", dtype=object)
        return pd.DataFrame(list(rows.values()), index, list(COLUMNS), dtype=object)

    def refit(self, name: str | None) -> Any:
        if not self.proposal.remedies:
            raise InputError("This report has no remedies to refit.")
        if self._is_saved:
            raise InputError(f"{_SAVED} Diagnose the fit again, and refit from that report.")
        # A new runner, since the user may have edited the data after the trials.
        remedy, runner = self._chosen(name), Runner(self._diagnosis)
        try:
            return runner.fitted(runner.refit_for(remedy.recipe), is_quiet=False)
        except NoRefitError as error:
            raise InputError(f"The remedy {remedy.name!r} cannot be made, since {error}.") from None
        except RefitError as error:
            raise InputError(f"The remedy {remedy.name!r} has no fit. {FAILS} {error}.") from error

    def _chosen(self, name: str | None) -> Remedy:
        if name is None:
            if (trial := self.next_step.trial) is None:
                raise InputError("This report has no next step. Give refit() a row of remedies().")
            return trial.remedy
        # Only a combination needs the trials, which find it.
        known = {remedy.name: remedy for remedy in self.proposal.remedies}
        if not (isinstance(name, str) and (name in known or name in self.table.index)):
            raise unknown_name("remedy", name, self.table.index)
        return (known | {remedy.name: remedy for remedy in self._listed})[name]


class _Search:
    """This tries single changes first, and then adds a change at a time to the best so far."""

    def __init__(self, runner: Runner, proposal: Proposal, tried: dict[Remedy, Trial]) -> None:
        self._diagnosis, self._runner, self._tried = runner.diagnosis, runner, tried
        self._proposed = list(dict.fromkeys([*proposal.steps[:MOST_TRIED], *proposal.remedies]))
        self._singles: list[Trial] = []
        self._combined: list[Trial] = []
        self._seen: set[Recipe | str] = set()
        self.budget = max(affordable_trials(self._diagnosis), len(tried), _LEAST_TRIALS)

    def run(self) -> Iterator[tuple[str, ...] | None]:
        """Yields each trial's causes. A third of the trials are kept for combinations."""
        done, most_singles = 0, max(math.ceil(self.budget * 2 / 3), len(self._tried))
        for remedy in self._proposed:
            if trial := self._trial(remedy, done < most_singles):
                self._singles.append(trial)
                if done < most_singles:
                    done += 1
                    yield trial.causes
        # Standard errors come last, as they change nothing that a later step could build on.
        open_trials = [trial for trial in self._singles if _can_be_built_on(trial)]
        while open_trials and done < self.budget and all(trial.causes for trial in open_trials):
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
        later = (remedy for remedy in Proposal(first.after).remedies if not remedy.recipe.dropped)
        new = (r for r in map(first.remedy.then, later) if r and r.recipe not in self._seen)
        return [remedy for remedy in new if not obstacle(self._diagnosis, remedy.recipe)]

    def listed(self) -> list[Trial]:
        """Every single change, and the combinations that beat them all or that failed."""
        singles = [t for t in self._singles if not (t.misleads or self._is_needless(t))]
        least = min((trial.rank[:3] for trial in singles), default=(0,))
        better = [t for t in self._combined if t.rank[:3] < least and not t.misleads]
        better = sorted(better, key=lambda trial: trial.rank)[:_MOST_COMBINATIONS]
        failed = [trial for trial in self._combined if trial.remark.startswith(FAILS)]
        return sorted(singles + better + failed, key=lambda trial: trial.rank)

    def _is_needless(self, trial: Trial) -> bool:
        """Whether it would pass for a cure only because the fit's own errors handle every cause."""
        causes, after = {*self._diagnosis.causes}, trial.after
        if after is None or not causes or causes != {*self._diagnosis.handled}:
            return False
        return causes <= {*after.causes} and not trial.remedy.recipe.cov_type

    def _trial(self, remedy: Remedy, is_affordable: bool) -> Trial | None:
        """The remedy's trial; None if it has been tried under another name."""
        trial = self._tried.get(remedy) or trial_of(self._runner, remedy, is_affordable=False)
        if trial.refit is None:
            return trial
        if (key := trial.refit.how or remedy.recipe) in self._seen:
            return None
        self._seen |= {key, remedy.recipe}
        is_due = is_affordable and remedy not in self._tried
        return trial_of(self._runner, remedy) if is_due else trial


def _can_be_built_on(trial: Trial) -> bool:
    recipe = trial.remedy.recipe
    return trial.after is not None and not (
        recipe.dropped or (recipe.cov_type and not recipe.weights)
    )
