"""Run each remedy's line, diagnose what it gives, and build on the best until no cause is left."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from residnorm._advice.impact.handled import ROBUST, handled
from residnorm._advice.remedies.candidates.proposal import Proposal
from residnorm._advice.remedies.recipe import Estimator, Recipe, Remedy
from residnorm._advice.remedies.sources.choice import source_of
from residnorm._advice.remedies.sources.source import Line, Source
from residnorm._base.arrays import lazy
from residnorm._base.errors import UnsupportedModelError
from residnorm._diagnosis.diagnosis import Diagnosis

COLUMNS = ("how", "formula", "causes_after", "note")
OPTIMISTIC = "P-values after a choice made on the same data are optimistic."
_MOST_STEPS = 4
_BUILT_ON = 2
_MOST_SINGLES, _MOST_SEQUELS, _MOST_COMBINATIONS = 10, 4, 3
_MOST_TRIALS, _LEAST_TRIALS = 30, 5
# About rows times regressors, over all the trials.
_WORK = 3_000_000


@dataclass(frozen=True, eq=False)
class Trial:
    """`after` is None if the line was not run, or gives a fit that cannot be diagnosed."""

    remedy: Remedy
    line: Line
    after: Diagnosis | None = None
    remark: str = ""

    @lazy
    def causes(self) -> tuple[str, ...] | None:
        if self.after is None:
            return None
        return tuple(cause for cause in self.after.causes if cause not in handled(self.after))

    @lazy
    def trouble(self) -> float:
        """The evidence left, but for the shape: its test is the slow one, and can wait."""
        assert self.after is not None
        cov_type = self.after.fit.inference.cov_type
        mended = ["variance", "dispersion"] * (cov_type in ROBUST)
        mended += ["dependence"] * (cov_type in ("cluster", "HAC"))
        flagged = [f for f in self.after.searched.values() if f.flagged and f.check not in mended]
        return sum(
            (1 + (f.check == "mean")) * math.log(-math.log(max(f.pvalue, 1e-300)) + 2)
            for f in flagged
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
        is_rejected = after.verdict.pvalue <= after.settings.alpha
        return after.estimated_weights is not None or (is_rejected and not after.causes)

    @property
    def note(self) -> str:
        notes = [self.remedy.note, self.remark]
        if (after := self.after) is not None:
            if flagged := " and ".join(handled(after)):
                notes.append(f"A new report still flags the {flagged}, as handled.")
            notes += [
                f"The {f.check} check still finds weak evidence (p = {f.pvalue:.3f})."
                for f in after.findings.values()
                if not f.flagged and f.pvalue <= after.settings.alpha
            ]
        return " ".join(filter(None, [*notes, OPTIMISTIC]))


class Remedies:
    """These are the remedies for one diagnosis, each tried."""

    def __init__(self, diagnosis: Diagnosis, opened: Callable[[Any], Diagnosis]) -> None:
        self._diagnosis, self.table = diagnosis, remedies_for(diagnosis, opened)

    def refit(self, name: str) -> Any:
        source = source_of(self._diagnosis)
        assert source is not None
        return source.run(str(self.table.how[name]))


def remedies_for(diagnosis: Diagnosis, opened: Callable[[Any], Diagnosis]) -> pd.DataFrame:
    """`opened` gives the diagnosis inside a Report."""
    proposal, trials = Proposal(diagnosis), list[Trial]()
    remedies = proposal.remedies
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if remedies and not diagnosis.fit.origin.n_given:
            why = "A saved report has no fit to change. Its new report will have remedies."
            trials = [
                Trial(Remedy("a new diagnosis", Recipe(), why), Line("residnorm.diagnose(fit)"))
            ]
        elif remedies and (source := source_of(diagnosis)):
            trials = _Search(source, opened).run(remedies, proposal.advised)
    rows = {t.remedy.name: (t.line.how, t.line.formula, t.causes, t.note) for t in trials}
    index = pd.Index(list(rows), name="remedy", dtype=object)
    return pd.DataFrame(list(rows.values()), index, list(COLUMNS), dtype=object)


class _Search:
    def __init__(self, source: Source, opened: Callable[[Any], Diagnosis]) -> None:
        self._source, self._opened, self._seen = source, opened, set[str]()
        self._advised: list[Remedy] = []
        columns = source.fit.regressors.columns
        size = columns.shape[1] * (5 + len(columns) + len(columns) ** 2 // 20)
        self._budget = int(np.clip(_WORK // size, _LEAST_TRIALS, _MOST_TRIALS))

    def run(self, remedies: list[Remedy], options: list[list[Remedy]]) -> list[Trial]:
        """A combination is listed if the report named it, or if it beats every single change."""
        advised = self._advised = [remedy for option in options for remedy in option]
        singles = self._tried(remedies, min(self._budget * 2 // 3, _MOST_SINGLES))
        checked = [trial for trial in singles if trial.after is not None]
        # Changes of the formula that do far less than another are not worth a test of shape.
        poor = sorted(
            (t for t in checked if t.trouble and t.remedy.recipe.is_formula_only),
            key=lambda t: t.trouble,
        )[3:]
        poor = [trial for trial in poor if trial.remedy not in advised]
        singles = [trial for trial in singles if trial not in poor and not trial.misleads]
        pairs = [a.then(b) or b.then(a) for a, b in (o for o in options if len(o) == 2)]
        named = self._tried([pair for pair in pairs if pair], len(pairs))
        latest, combined = [t for t in checked if t in singles], list[Trial]()
        for _ in range(_MOST_STEPS - 1):
            if any(self._is_final(trial) for trial in latest):
                break
            latest = [t for first in self._promising(latest) for t in self._built_on(first)]
            combined += latest
        singles += [trial for trial in named if not trial.misleads]
        least = min((trial.rank[:2] for trial in singles), default=(0,))
        best = sorted(combined, key=lambda trial: trial.trouble)[: 2 * _MOST_COMBINATIONS]
        better = sorted(
            (t for t in best if t.rank[:2] < least and not t.misleads), key=lambda t: t.rank
        )
        return sorted(singles + better[:_MOST_COMBINATIONS], key=lambda trial: trial.rank)

    @staticmethod
    def _is_final(trial: Trial) -> bool:
        """Robust errors and dropped rows leave room for a model that needs neither."""
        recipe = trial.remedy.recipe
        return not (trial.trouble or recipe.cov_type or recipe.dropped or trial.causes)

    @staticmethod
    def _promising(trials: list[Trial]) -> list[Trial]:
        """Standard errors come last, as they change nothing that a later step could build on."""
        changed = [t for t in trials if not t.remedy.recipe.cov_type]
        changed.sort(key=lambda t: t.trouble + 2 * (not t.remedy.recipe.is_formula_only))
        return [trial for trial in changed[:_BUILT_ON] if trial.causes]

    def _built_on(self, first: Trial) -> list[Trial]:
        assert first.after is not None
        both = (first.remedy.then(later) for later in Proposal(first.after).remedies)
        tried = self._tried([r for r in both if r], min(self._budget, _MOST_SEQUELS))
        return [trial for trial in tried if trial.after is not None]

    def _tried(self, remedies: list[Remedy], count: int) -> list[Trial]:
        """Past `count`, the lines are listed untried."""
        trials = []
        for remedy in remedies:
            try:
                line = self._source.line(remedy.recipe)
            # Writing a line looks into the user's objects, which may be of any kind.
            except Exception:
                continue
            if line.how in self._seen:
                continue
            if count <= 0:
                trials.append(Trial(remedy, line, remark="Not tried, to save time."))
            elif trial := self._trial(remedy, line):
                self._seen.add(line.how)
                trials.append(trial)
                count -= trial.after is not None
                self._budget -= 1
        return trials

    def _trial(self, remedy: Remedy, line: Line) -> Trial | None:
        """None for a remedy that fails on these data, or loses rows by the way."""
        source, recipe, package = self._source, remedy.recipe, self._source.names["residnorm"]
        try:
            result = source.run(line.how)
            retvals = getattr(result, "mle_retvals", None) or {}
            if not (retvals.get("converged", True) and getattr(result, "converged", True)):
                is_named = remedy in self._advised
                return (
                    Trial(remedy, line, remark="It does not converge here.") if is_named else None
                )
            if recipe.estimator is Estimator.POISSON and recipe.cov_type:
                return Trial(remedy, line, remark="It claims no distribution to check.")
            if not isinstance(result, package.Report):
                options = {k: source.run(code) for k, code in source.test_options(recipe).items()}
                result = package.diagnose(result, **line.options, **options)
        except UnsupportedModelError:
            return Trial(remedy, line, remark="This kind of fit assumes no shape to check.")
        except ModuleNotFoundError as error:
            return Trial(remedy, line, remark=f"Not tried, as {error.name} is not installed.")
        # Other libraries fail in many ways, and a line that fails is no remedy.
        except Exception:
            return None
        after = self._opened(result)
        lost = len(source.fit.observations.labels) - len(after.fit.observations.labels)
        return (
            None
            if lost > 0 and recipe.keeps_rows and not recipe.season
            else Trial(remedy, line, after)
        )
