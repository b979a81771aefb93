"""The diagnosis of a mixed model is put together from those of its parts."""

from dataclasses import replace
from typing import Any

import numpy as np

from residnorm._base.arrays import Floats, lazy
from residnorm._checks.check import Check
from residnorm._checks.dependence.pattern import Pattern
from residnorm._checks.mean import curves as mean
from residnorm._checks.registry import CHECKS, searched_checks
from residnorm._checks.search import holm
from residnorm._checks.shape import normality as shape
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Finding
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.rows.named import Rows
from residnorm._diagnosis.scores import least_of
from residnorm._fit import kinds
from residnorm._fit.fit import Fit
from residnorm._fit.mixed_parts import ERRORS, MixedParts
from residnorm._inputs.options import Settings
from residnorm._sources.mixed.parts import effects_part, errors_part
from residnorm._sources.mixed.verdict import PartsVerdict
from residnorm._sources.source import Source
from residnorm._verdict.rounding.entry import allow_for_rounding

# With fewer values, the tests of shape miss even a skewness of one about half of the time.
_FEW_EFFECTS = 30


class Mixed(Source):
    """This source combines the diagnoses of a mixed model's parts.

    Each finding is the strongest of the parts', and `behind` gives the part that it is from.
    `plain` and `model` are of the whitened residuals.
    """

    takes = (kinds.MIXED,)

    @classmethod
    def of(cls, fit: Fit, settings: Settings, **grid: Any) -> Source:
        return cls(fit, settings).tested()

    def __init__(self, given: Fit, settings: Settings) -> None:
        observations, residuals, rounding = allow_for_rounding(given.observations, settings)
        # Each part undoes any rounding for itself.
        fit, split = replace(given, observations=observations), MixedParts(given)
        self._split = split
        self._errors = errors_part(split, settings)
        parts = {ERRORS: self._errors}
        for term in split.random.terms:
            name = term.name
            while name in parts:
                name += " effects"
            parts[name] = effects_part(split, term, self._errors)
        self.parts = parts
        tested = [part.verdict for part in self.parts.values() if not part.verdict.obstacle]
        verdict = PartsVerdict(self, tested) if tested else None
        super().__init__(fit, residuals, settings, rounding, verdict)

    @lazy
    def _names(self) -> list[str]:
        """The searched checks, in the order of a report's rows."""
        searched = searched_checks(self.fit)
        return [check.name for check in CHECKS if check in searched]

    @lazy
    def _within(self) -> Diagnosis | None:
        return None if self._errors.verdict.obstacle else self._errors

    @lazy
    def _between(self) -> Model | None:
        """The whitened fit, if it can show a fault of the mean that the errors cannot."""
        plain, within = self.plain, self._within
        if within is None:
            return None if plain.is_exhausted else plain
        regressors, groups = self.fit.regressors, self._split.random.groups
        candidates = [variable.values for variable in regressors.variables]
        candidates += [1.0 * factor.codes for factor in regressors.factors]
        is_blind = any(
            np.ptp(factor.grouping.remove(values)) <= 1e-9 * np.ptp(values)
            for values in candidates
            for factor in (groups, *self._split.random.factors)
        )
        if not is_blind and plain.spans(np.ones(plain.n_fit)):
            return None
        allowed = within.model.allowed
        if allowed.dependence is not None:
            plain = Model(replace(self.fit, clusters=within.fit.clusters), self._residuals)
        model = plain.allowing(**{name: allowed.by_check[name] for name in allowed.beyond_terms})
        return None if model.is_exhausted else model

    @lazy
    def _mean_candidates(self) -> list[tuple[Finding, Diagnosis]]:
        found = [] if self._within is None else [(self._within.searched["mean"], self._within)]
        if self._between is not None:
            finding = replace(mean.check(self._between), allows_for=self._between.allowed.names)
            found.append((finding, self))
        return found

    def _mended(self, source: Diagnosis) -> tuple[Model, float]:
        """The model with the terms that its mean lacks, and their size."""
        if source is self and self._between is not None:
            return mean.allow(self._between)
        return source.model, source.searched["mean"].effect

    def _effects(self, added: Floats | None) -> list[Diagnosis]:
        if added is None:
            return list(self.parts.values())[1:]
        return [effects_part(self._split, t, self._errors, added) for t in self._split.random.terms]

    @lazy
    def _judged(self) -> tuple[dict[str, tuple[Finding, Diagnosis]], list[Diagnosis], Model]:
        """Each finding with its source; the parts under the mended mean; the fit under it."""
        found = {"mean": self._strongest("mean", self._mean_candidates)}
        parts, model = list(self.parts.values()), self.plain
        for _ in range(2):
            tested = [part for part in parts if not part.verdict.obstacle]
            for check in (name for name in self._names if name != "mean"):
                found[check] = self._strongest(
                    check, [(p.searched[check], p) for p in tested if check in p.searched]
                )
            flagged = holm({check: pair[0] for check, pair in found.items()}, self.settings.alpha)
            if "mean" not in flagged or model is not self.plain:
                break
            finding, source = found["mean"]
            mended, effect = self._mended(source)
            found["mean"] = replace(finding, effect=effect), source
            if (added := mended.allowed.terms) is None:
                break
            model, parts = model.adding(added), [self._errors, *self._effects(added.columns)]
        judged = {c: (replace(f, flagged=c in flagged), part) for c, (f, part) in found.items()}
        return judged, parts, model

    def _strongest(
        self, check: str, candidates: list[tuple[Finding, Diagnosis]]
    ) -> tuple[Finding, Diagnosis]:
        tested = [pair for pair in candidates if pair[0].tested]
        if not tested:
            return self._errors.findings[check] if self._within is None else candidates[0][0], self
        finding, source = min(tested, key=lambda pair: pair[0].pvalue)
        is_seen = finding.pvalue <= self.settings.alpha
        part = source.fit.part if is_seen and source is not self._errors else ""
        if finding.pattern is Pattern.CLUSTERS and self._errors.fit.clusters:
            part = ""
        return replace(finding, pvalue=least_of(finding.pvalue, len(tested)), part=part), source

    def _search(self) -> tuple[dict[str, Finding], Model]:
        found, _, model = self._judged
        return {check: finding for check, (finding, _) in found.items()}, model

    @lazy
    def shapes(self) -> tuple[Finding, ...]:
        """Each part's shape, allowing for the flagged checks. Šidák's step-down flags them."""
        flagged = tuple(check for check in self._names if self.searched[check].flagged)
        findings = [self._shape_of(part, flagged) for part in self._judged[1]]
        pvalues = sorted(finding.pvalue for finding in findings if finding.tested)
        limit = -1.0
        for rank, pvalue in enumerate(pvalues):
            if least_of(pvalue, len(pvalues) - rank) > self.settings.alpha:
                break
            limit = pvalue
        return tuple(replace(finding, flagged=finding.pvalue <= limit) for finding in findings)

    def _shape_of(self, part: Diagnosis, flagged: tuple[str, ...]) -> Finding:
        if part.verdict.obstacle:
            return replace(part.findings["shape"], part=part.fit.part)
        model = part.model.allowing(**{c: None for c in self._names if c not in flagged})
        finding = (
            part.findings["shape"] if model is part.model else shape.finding_under(part, model)
        )
        is_mended = part not in self.parts.values() and "mean" not in finding.allows_for
        allows_for = ("mean", *finding.allows_for) if is_mended else finding.allows_for
        return replace(finding, part=part.fit.part, allows_for=allows_for)

    @lazy
    def _worst(self) -> int | None:
        tested = [place for place, finding in enumerate(self.shapes) if finding.tested]
        return min(tested, key=lambda place: self.shapes[place].pvalue, default=None)

    def _judge(self, check: Check) -> Finding | None:
        if check.name != "shape":
            return super()._judge(check)
        if self.verdict.obstacle or not isinstance(self.verdict, PartsVerdict):
            return shape.finding_of(self.verdict, self.fitted.residuals, self.settings.alpha)
        if self._worst is None:
            return replace(self.shapes[0], part="")
        worst, count = self.shapes[self._worst], sum(finding.tested for finding in self.shapes)
        allowed = tuple(c for c in self._names if any(c in f.allows_for for f in self.shapes))
        return replace(worst, pvalue=least_of(worst.pvalue, count), allows_for=allowed)

    def behind(self, check: str) -> Diagnosis:
        if check == "shape":
            return self if self._worst is None else self._judged[1][self._worst]
        if check not in self._judged[0]:
            return self
        finding, source = self._judged[0][check]
        return source if finding.pvalue <= self.settings.alpha else self._within or self

    @lazy
    def named(self) -> Rows:
        """The outliers among the errors, since whitening mixes a group's rows."""
        return self._errors.named

    @lazy
    def found(self) -> Rows:
        return self._errors.found

    def notes(self) -> list[str]:
        split = self._split
        nested = [
            (split.title(t), split.title(f)) for t in split.random.terms for f in split.finer(t)
        ]
        flagged = {finding.part for finding in self.shapes if finding.flagged}
        found = [
            f"The {coarse} include averages of the {fine}, and may owe their shape to those."
            for coarse, fine in nested
            if {coarse, fine} <= flagged
        ]
        effects = [part for part in self.parts.values() if part.fit.part != ERRORS]
        if self.parts[ERRORS].verdict.obstacle and flagged:
            found.append("The errors could not be tested apart, so the departure may be theirs.")
        few = [
            part.fitted.projection.n
            for part in effects
            if not part.verdict.obstacle and part.fit.part not in flagged
        ]
        if few and min(few) < _FEW_EFFECTS and not self.causes:
            found.append(
                f"With {min(few)} random effects, only a gross departure of theirs can show."
            )
        return super().notes() + found

    @property
    def errors_if_right(self) -> tuple[Floats, Floats]:
        columns, groups = self.fit.regressors.columns, self._split.random.groups
        df, printed = (
            np.full(len(columns), self.df_of_scale, float),
            self.fit.inference.standard_errors,
        )
        assert printed is not None
        if groups.size > 1:
            # What is constant within the groups is judged by their spread alone.
            is_between = np.array([groups.fixes(column) for column in columns])
            df[is_between] = max(groups.size - is_between.sum(), 1)
        return printed[: len(df)], df

    def seconds_to_refit(self) -> float:
        return super().seconds_to_refit() + 0.01 * self._split.random.groups.size
