"""The tests of a repeated-measures ANOVA rest on sphericity, so that is judged first."""

import math
from dataclasses import replace

from residnorm._checks.dependence import sphericity
from residnorm._checks.registry import searched_checks
from residnorm._diagnosis.finding import Finding
from residnorm._diagnosis.formatting import label_text, pvalue_phrase
from residnorm._diagnosis.model import Model
from residnorm._fit import kinds
from residnorm._fit.repeated import RepeatedObservations
from residnorm._sources.source import Source


class Repeated(Source):
    """Where sphericity fails, this source draws correlated errors, and skips the other checks."""

    takes = (kinds.REPEATED,)

    @property
    def _observations(self) -> RepeatedObservations:
        assert isinstance(self.fit.observations, RepeatedObservations)
        return self.fit.observations

    def _search(self) -> tuple[dict[str, Finding], Model]:
        found = sphericity.check(self._observations, self.settings.alpha)
        if not found.pvalue <= self.settings.alpha:
            findings, model = super()._search()
            return findings | {"dependence": found}, model
        names = (check.name for check in searched_checks(self.fit))
        findings = {name: Finding(check=name, reason=sphericity.WOULD_DISTORT) for name in names}
        model = sphericity.allow(self.plain, self._observations)
        return findings | {"dependence": replace(found, flagged=True)}, model

    def notes(self) -> list[str]:
        tested = [
            f"{label_text(e.name)}: {e.test}, {pvalue_phrase(e.pvalue)}, ε = {e.epsilon:.2f}"
            for e in self._observations.effects
            if not math.isnan(e.pvalue)
        ]
        notes = [f"Sphericity of {'; of '.join(tested)}."] if tested else []
        if self.findings["dependence"].confounded_with:
            notes.append(
                "The log of the response shows no lack of sphericity: skewed errors can imitate it."
            )
        return super().notes() + notes

    @property
    def consequence(self) -> str:
        tests = [
            f"for {label_text(effect.name)}, F = {effect.statistic:.3g} on "
            f"{effect.epsilon * effect.df_num:.3g} and {effect.epsilon * effect.df_den:.3g} "
            f"degrees of freedom gives {pvalue_phrase(effect.corrected_pvalue)}"
            for effect in self._observations.effects
            if effect.pvalue <= self.settings.alpha
        ]
        return f"With Greenhouse and Geisser's correction: {'; '.join(tests)}." if tests else ""
