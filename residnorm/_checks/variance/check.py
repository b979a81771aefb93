"""The variance check asks whether the sizes of the residuals follow anything that the fit knows."""

import math
from dataclasses import replace
from enum import Enum
from typing import Any

from residnorm._base.errors import NotTestableError
from residnorm._checks.check import SearchedCheck
from residnorm._checks.variance import spread
from residnorm._checks.variance.remedies import REMEDIES
from residnorm._checks.variance.spread import Pattern
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import CLAIMED_SCALE, TRIALS, Finding, Words
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.panels import scatters
from residnorm._diagnosis.panels.abscissa import Abscissa
from residnorm._diagnosis.panels.null_bands import Shuffler
from residnorm._diagnosis.panels.of_a_check import judged_by, scatter_of
from residnorm._diagnosis.panels.records import Panel
from residnorm._fit.recipe import FITTED
from residnorm._fit.timeline import Timeline

# A larger ratio of spreads rests on a few residuals near zero, and its digits mean nothing.
_MOST_FOLD = 100
_OWN_CLAUSES: dict[tuple[str, Enum | None], str] = {
    (TRIALS, Pattern.GROWS): f"the extra variance grows with {TRIALS}",
    (CLAIMED_SCALE, Pattern.FALLS): "the claimed scale varies more than the errors' spread does",
    (CLAIMED_SCALE, Pattern.GROWS): "the claimed scale varies less than the errors' spread does",
}


class Variance(SearchedCheck):
    """This check is allowed for by weights, from a spread that is fitted to the residuals."""

    name, turn, remedies = "variance", 3, REMEDIES

    def test(self, model: Model, alpha: float) -> Finding:
        return spread.check(model)

    def allow(self, model: Model, finding: Finding, alpha: float) -> tuple[Model, Finding]:
        model, effect = spread.allow(model)
        return model, replace(finding, effect=effect)

    def is_handled(self, diagnosis: Diagnosis) -> bool:
        return True

    def words(self, diagnosis: Diagnosis, finding: Finding) -> Words:
        effect, term = finding.effect, finding.term_text
        fold = "" if math.isnan(effect) else f" {effect:.{int(effect < 9.95)}f}-fold"
        fold = f" over {_MOST_FOLD}-fold" if effect > _MOST_FOLD else fold
        if finding.term == FITTED and diagnosis.fit.kind.is_out_of_sample:
            term = "the predictions"
        clause = _OWN_CLAUSES.get((finding.term, finding.pattern), Pattern(finding.pattern).value)
        by_trials = finding.term == TRIALS
        return Words(
            seen=clause.format(term=term, fold=fold),
            cause="extra variance that grows with the trials" if by_trials else "unequal variance",
            unseen="no evidence of unequal spread",
            absent="unequal variance",
            method="Brown–Forsythe-type tests",
        )

    def panel(self, diagnosis: Diagnosis, against: Any, at_finding: bool) -> Panel:
        model, finding = judged_by(diagnosis, self.name), diagnosis.findings[self.name]
        if model.fit.why_unchecked(self.name) and not diagnosis.fitted.errors.is_linear:
            raise NotTestableError(f"These residuals do not show the spread: {finding.reason}.")
        if finding.term == TRIALS:  # its allowance is a wider family
            model = diagnosis.plain.allowing(mean=model.allowed.terms)
        return scatter_of(diagnosis, self.name, abscissa_for, against, at_finding, True, model)


def abscissa_for(
    shuffler: Shuffler, finding: Finding, is_found: bool
) -> tuple[Abscissa, Timeline | None]:
    model, fit = shuffler.model, shuffler.model.fit
    names = scatters.usual_terms(fit, finding)
    if model.fitted.follow_own_errors(model.standardized):
        names = [*(variable.name for variable in fit.regressors.variables), *names[1:], FITTED]
    x = scatters.first_of(model, [finding.term] * is_found + names)
    if x is None or (is_found and finding.pattern is Pattern.VOLATILITY):
        return scatters.along_time(fit), fit.time
    return x, None
