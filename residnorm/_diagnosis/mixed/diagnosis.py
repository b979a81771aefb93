"""The diagnosis of a mixed model is put together from those of its parts."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from residnorm._base.arrays import Floats, lazy
from residnorm._core.design.residuals import Residuals
from residnorm._diagnosis import plain_names
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Finding, Pattern
from residnorm._diagnosis.mean import curves as mean
from residnorm._diagnosis.mixed.factors import layout_of
from residnorm._diagnosis.mixed.parts import effects_part, errors_part
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.rows.named import Rows
from residnorm._diagnosis.search import holm
from residnorm._diagnosis.shape import normality as shape
from residnorm._fit.checks import SEARCHED
from residnorm._fit.fit import Fit
from residnorm._fit.mixed_parts import ERRORS, MixedParts
from residnorm._inputs.options import Settings
from residnorm._verdict.rounding.entry import Rounding
from residnorm._verdict.verdict import Verdict


def least_of(pvalue: float, count: int) -> float:
    """Šidák's p-value for the least of so many. It is exact for independent parts."""
    return 1.0 if pvalue >= 1 else -math.expm1(count * math.log1p(-pvalue))


class PartsVerdict(Verdict):
    """This verdict is that of the worst part. Its table is of the whitened residuals."""

    def __init__(self, whole: Diagnosis, tested: Sequence[Verdict]) -> None:
        self._whole, self._count = whole, len(tested)
        self._worst = worst = min(tested, key=lambda verdict: verdict.pvalue)
        self.pvalue = least_of(worst.pvalue, len(tested))
        self.method = worst.method.removesuffix(", approximate") + ", approximate"

    @property
    def is_bound(self) -> bool:
        return self._worst.is_bound

    @property
    def bounded_tests(self) -> set[str]:
        return self._whole.battery.bounded_tests

    @property
    def shape(self) -> str:
        return self._worst.shape

    @property
    def source(self) -> str:
        if self._count == 1:
            return "that of the one part that could be tested"
        return f"the least p-value of {self._count} parts, with Šidák's adjustment"

    @property
    def table(self) -> pd.DataFrame:
        return self._whole.battery.table


class MixedDiagnosis(Diagnosis):
    """This diagnosis combines those of a mixed model's parts.

    Each finding is the strongest of the parts', and `behind` gives the part that it is from.
    `plain` and `model` are of the whitened residuals.
    """

    def __init__(
        self, fit: Fit, given: Fit, residuals: Residuals, settings: Settings, rounding: Rounding
    ) -> None:
        """`given` is the fit before any rounding was undone."""
        self._split = split = MixedParts(given)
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

    @property
    def nested(self) -> list[tuple[str, str]]:
        """Pairs of parts, of which the first cannot be estimated free of the second."""
        split = self._split
        return [
            (split.title(t), split.title(f)) for t in split.random.terms for f in split.finer(t)
        ]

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
        model = plain.allowing(variance=allowed.variance, dependence=allowed.dependence)
        return None if model.is_exhausted else model

    @lazy
    def _mean_candidates(self) -> list[tuple[Finding, Diagnosis]]:
        found = [] if self._within is None else [(self._within.searched["mean"], self._within)]
        if self._between is not None:
            finding = replace(mean.check(self._between), allows_for=self._between.allowed.names)
            found.append((finding, self))
        return found

    def _mended(self, source: Diagnosis) -> tuple[Model, float]:
        """With the terms that the mean lacks, and their size."""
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
            for check in SEARCHED[1:]:
                found[check] = self._strongest(check, [(p.searched[check], p) for p in tested])
            flagged = holm({check: pair[0] for check, pair in found.items()}, self.settings.alpha)
            if "mean" not in flagged or model is not self.plain:
                break
            finding, source = found["mean"]
            mended, effect = self._mended(source)
            found["mean"] = replace(finding, effect=effect), source
            if (added := mended.allowed.mean) is None:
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
        if finding.pattern is Pattern.CLUSTERS and (clusters := self._errors.fit.clusters):
            finding = replace(finding, layout=layout_of(clusters, self._split.random.groups))
            part = ""
        return replace(finding, pvalue=least_of(finding.pvalue, len(tested)), part=part), source

    @lazy
    def _searched(self) -> tuple[dict[str, Finding], Model]:
        found, _, model = self._judged
        return {check: finding for check, (finding, _) in found.items()}, model

    @lazy
    def shapes(self) -> tuple[Finding, ...]:
        """Of each part, allowing for the flagged checks. They are flagged step by step."""
        flagged = tuple(check for check in SEARCHED if self.searched[check].flagged)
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
        model = part.model.allowing(**{c: None for c in SEARCHED if c not in flagged})
        finding = part.findings["shape"] if model is part.model else part.shape_under(model)
        is_mended = part not in self.parts.values() and "mean" not in finding.allows_for
        allows_for = ("mean", *finding.allows_for) if is_mended else finding.allows_for
        return replace(finding, part=part.fit.part, allows_for=allows_for)

    @lazy
    def _worst(self) -> int | None:
        tested = [place for place, finding in enumerate(self.shapes) if finding.tested]
        return min(tested, key=lambda place: self.shapes[place].pvalue, default=None)

    @lazy
    def _shape(self) -> Finding:
        if self.verdict.obstacle or not isinstance(self.verdict, PartsVerdict):
            return shape.finding_of(
                self.verdict, self.fitted.residuals, self.settings.alpha, self.plain
            )
        if self._worst is None:
            return replace(self.shapes[0], part="")
        worst, count = self.shapes[self._worst], sum(finding.tested for finding in self.shapes)
        allowed = tuple(c for c in SEARCHED if any(c in f.allows_for for f in self.shapes))
        return replace(worst, pvalue=least_of(worst.pvalue, count), allows_for=allowed)

    def behind(self, check: str) -> Diagnosis:
        if check == "shape":
            return self if self._worst is None else self._judged[1][self._worst]
        finding, source = self._judged[0][check]
        return source if finding.pvalue <= self.settings.alpha else self._within or self

    @property
    def _only_errors_fail(self) -> bool:
        return [finding.part for finding in self.shapes if finding.flagged] == [ERRORS]

    @lazy
    def named(self) -> Rows:
        """Whitening mixes a group's rows, so these are sought among the errors."""
        return self._errors.named

    @lazy
    def found(self) -> Rows:
        return self._errors.found

    @lazy
    def rounded(self) -> plain_names.Rounded | None:
        rounded = self._errors.rounded if self._only_errors_fail else None
        if rounded is None:
            return None
        pvalues = [part.verdict.pvalue for part in self._effects(None) if not part.verdict.obstacle]
        return replace(rounded, pvalue=least_of(min([rounded.pvalue, *pvalues]), len(pvalues) + 1))

    @lazy
    def row_order_correlation(self) -> float | None:
        return self._errors.row_order_correlation
