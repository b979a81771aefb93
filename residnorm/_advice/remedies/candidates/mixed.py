"""A mixed model is mended by the random effects that it lacks, and is never sent back to OLS."""

from residnorm._advice.remedies.candidates import mean
from residnorm._advice.remedies.remedy import Remedy
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Pattern
from residnorm._fit.recipe import Recipe


def for_mean(diagnosis: Diagnosis) -> list[Remedy]:
    """An interaction with the groups is a random effect, and not a fixed term."""
    random, pair = diagnosis.fit.random, diagnosis.findings["mean"].factors
    assert random is not None
    if random.groups.name not in pair:
        return mean.for_mean(diagnosis)
    names = [name for name in pair if name != random.groups.name]
    return [Remedy(f"random effects of {name}", Recipe(random_slopes=(name,))) for name in names]


def for_dependence(diagnosis: Diagnosis) -> list[Remedy]:
    fit, finding = diagnosis.fit, diagnosis.findings["dependence"]
    assert fit.random is not None
    if finding.pattern is Pattern.CLUSTERS:
        name = f"random intercepts for {finding.term} too, by vc_formula"
        return [Remedy(name, Recipe(cluster_variance=True))]
    # MixedLM has no model of serial correlation, but a slope in time can be all there is to it.
    has_slope = finding.term in (variable.name for variable in fit.regressors.variables)
    is_random = finding.term in (term.name for term in fit.random.terms)
    if is_random or not (has_slope or finding.pattern is Pattern.SLOPES):
        return []
    return [Remedy(f"random slopes of {finding.term}", Recipe(random_slopes=(finding.term,)))]
