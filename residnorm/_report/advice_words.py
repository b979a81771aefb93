"""Some advice is no change to a model, and so comes in words: check a row, or use another test."""

from residnorm._advice.impact.handled import handled
from residnorm._advice.remedies.candidates.forecasts import tell_too_little
from residnorm._advice.remedies.running import has_converged
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit import kinds
from residnorm._fit.fit import Fit
from residnorm._fit.mixed_parts import ERRORS
from residnorm._fit.repeated import RepeatedObservations
from residnorm._report.formatting import label_text, pvalue_phrase
from residnorm._report.plain_names import rows_text

_ONE_STEP_ERRORS = (
    "These errors depend too much on one another to correct the forecast or its limits by. Pass "
    "one-step errors, or those of one horizon, from many origins."
)
_FOR_EFFECTS = (
    "Look for outlying groups, or a difference between groups that the formula lacks, in that "
    "part's plot(). Distrust the predicted effects, and normal limits for a new group."
)
_FOR_CAUSE = {
    "mean": "Look for the missing term in plot('fitted').",
    "variance": "Model the spread, or use intervals that allow for it.",
    "dependence": "Model the correlation, or use intervals that allow for it.",
    "dispersion": "Model the spread, or use intervals that allow for it.",
    "zeros": "Model the zeros apart, with a hurdle model.",
    "shape": "Take prediction limits from the errors' own quantiles.",
}
_FOR_A_SAMPLE = (
    "To test the centre, as of paired differences, use Wilcoxon's signed-rank test "
    "(scipy.stats.wilcoxon)."
)
_FOR_PAIRS = "Compare the pairs by Wilcoxon's signed-rank test (scipy.stats.wilcoxon)."
_FOR_BLOCKS = "Compare the treatments by Friedman's rank test (scipy.stats.friedmanchisquare)."
_FOR_TWO_GROUPS = (
    "Compare the two groups by Welch's t test (scipy.stats.ttest_ind, equal_var=False), or by {}."
)
_FOR_A_PILE = (
    "Compare the groups by {}, which takes the pile as ties. If it hides values beyond a limit, "
    "means need a censored (Tobit) model."
)
_MANN_WHITNEY = "Mann and Whitney's rank test (scipy.stats.mannwhitneyu)"
_BRUNNER_MUNZEL = "Brunner and Munzel's rank test (scipy.stats.brunnermunzel)"
_WELCH = "Compare the groups by Welch's ANOVA (statsmodels.stats.oneway.anova_oneway)"
_KRUSKAL_WALLIS = "Kruskal and Wallis's rank test (scipy.stats.kruskal)"


def before_any_change(diagnosis: Diagnosis) -> list[str]:
    """What to look into first, since it could be behind the causes."""
    if not diagnosis.causes:
        return []
    found = []
    if diagnosis.fit.random and not has_converged(diagnosis.fit.origin.results):
        found.append("Refit until it converges, since wrong variances can cause these findings.")
    if diagnosis.fit.kind.is_out_of_sample and tell_too_little(diagnosis):
        found.append(_ONE_STEP_ERRORS)
    if (outlying := diagnosis.outlying) and (outlying.dominant or diagnosis.causes == ("shape",)):
        found.append(f"Check {rows_text(outlying.labels)} against the source of the data.")
    if left_out := diagnosis.left_out:
        found.append(f"First decide whether {label_text(left_out.name)} belongs in the model.")
    elif diagnosis.modes:
        found.append("Look for a grouping that separates the modes, and model each group.")
    return found


def other_tests(diagnosis: Diagnosis) -> str:
    """For a plain comparison of groups or of pairs, the tests that do without what is flagged."""
    fit, causes = diagnosis.fit, {*diagnosis.causes} - {*handled(diagnosis)}
    if isinstance(fit.observations, RepeatedObservations) and "dependence" in causes:
        return _corrected_tests(fit.observations, diagnosis.settings.alpha)
    if not causes or causes - {"variance", "shape"} or diagnosis.rounded or diagnosis.modes:
        return ""
    if fit.kind is kinds.SAMPLE:
        return _FOR_A_SAMPLE if causes == {"shape"} and not diagnosis.piles else ""
    sizes = _levels_compared(fit)
    if len(sizes) == 1 and diagnosis.piles:
        return _FOR_A_PILE.format(_MANN_WHITNEY if sizes == [2] else _KRUSKAL_WALLIS)
    # Ranks compare whole distributions, so most rank tests mistake unequal spreads for a shift.
    is_unequal = "variance" in causes
    if sizes == [2]:
        return _FOR_TWO_GROUPS.format(_BRUNNER_MUNZEL if is_unequal else _MANN_WHITNEY)
    if len(sizes) == 1:
        return f"{_WELCH}." if is_unequal else f"{_WELCH}, or by {_KRUSKAL_WALLIS}."
    if len(sizes) == 2 and sizes[0] * sizes[1] == len(fit.observations.labels):
        return _FOR_PAIRS if sizes[0] == 2 else "" if is_unequal else _FOR_BLOCKS
    return ""


def _corrected_tests(observations: RepeatedObservations, alpha: float) -> str:
    tests = [
        f"for {label_text(effect.name)}, F = {effect.statistic:.3g} on "
        f"{effect.epsilon * effect.df_num:.3g} and {effect.epsilon * effect.df_den:.3g} gives "
        f"{pvalue_phrase(effect.corrected_pvalue)}"
        for effect in observations.effects
        if effect.pvalue <= alpha
    ]
    return (
        "Use Greenhouse and Geisser's correction, which multiplies both degrees of freedom by "
        f"ε: {'; '.join(tests)}."
    )


def _levels_compared(fit: Fit) -> list[int]:
    """The sizes of the factors, least first, if a least-squares fit has nothing else."""
    if fit.groups is not None:
        return [fit.groups.grouping.rank]
    regressors, observations = fit.regressors, fit.observations
    is_weighted = observations.row_scale is not None or observations.whiten is not None
    if (
        fit.kind not in (kinds.REGRESSION, kinds.TABLE, kinds.REPEATED)
        or is_weighted
        or regressors.variables
    ):
        return []
    return sorted(factor.size for factor in regressors.factors)


def without_a_change(diagnosis: Diagnosis) -> str:
    """What is left to say where no change suits the causes."""
    left = [cause for cause in diagnosis.causes if cause not in handled(diagnosis)]
    if not left:
        return ""
    if diagnosis.fit.part:
        return "A part cannot be changed alone: see the report on the whole fit."
    if left == ["shape"] and diagnosis.findings["shape"].part not in ("", ERRORS):
        return _FOR_EFFECTS
    return _FOR_CAUSE["mean" if "mean" in left else left[0]]
