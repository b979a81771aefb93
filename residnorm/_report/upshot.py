"""Does it matter? The coverage of the fit's intervals, as a table and in two sentences."""

from collections import Counter

import numpy as np
import pandas as pd

from residnorm._advice.impact.handled import handled
from residnorm._advice.impact.impact import Impact, Tails
from residnorm._base.arrays import Floats, Ints
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit.inference import Inference
from residnorm._report.formatting import label_text

_LEVEL, _FAR_LEVEL = 0.95, 0.99
# An interval is off if it misses this many times as often as it should: in all, or on one side.
_TOO_OFTEN, _TOO_RARELY, _TOO_OFTEN_ON_A_SIDE = 1.45, 0.5, 1.7
_POOR = 0.88
_MOST_DUMMIES = 10
_ENOUGH_ROWS = 2_000
_IF_THE_MEAN = "These figures leave out any bias from the mean."


def table(impact: Impact, level: float) -> pd.DataFrame:
    parts = {"confidence": impact.confidence(level), "prediction": impact.prediction(level)}
    index = [(interval, term) for interval, tails in parts.items() for term in tails.terms]
    frame = pd.DataFrame(
        np.vstack([np.column_stack([tails.shares, tails.coverage]) for tails in parts.values()]),
        index=pd.MultiIndex.from_tuples(index, names=["interval", "term"]),
        columns=["below", "above", "coverage"],
    )
    frame.attrs["notes"] = [
        f"The coverage of {'some ' * bool(np.isfinite(tails.shares).any())}{interval} intervals "
        f"is unknown: {tails.reason}."
        for interval, tails in parts.items()
        if tails.reason
    ] + [_IF_THE_MEAN] * impact.overlooks_the_mean
    return frame


def handled_text(diagnosis: Diagnosis, check: str) -> str:
    if check not in handled(diagnosis):
        return ""
    return f"handled by the {_errors_name(diagnosis.fit.inference)}"


def _errors_name(inference: Inference) -> str:
    kind = "clustered" if inference.cov_type == "cluster" else inference.cov_type
    return f"{kind} standard errors"


def sections(diagnosis: Diagnosis, impact: Impact) -> list[tuple[str, str]]:
    text = _with_causes(diagnosis, impact) if diagnosis.causes else _when_clean(diagnosis, impact)
    if impact.overlooks_the_mean and not impact.obstacle:
        text += f" {_IF_THE_MEAN}"
    return [("Does it matter?", text)] if text else []


def _when_clean(diagnosis: Diagnosis, impact: Impact) -> str:
    """Robust standard errors can fall short with nothing wrong, if they rest on too little."""
    fit = diagnosis.fit
    pieces = min([len(fit.observations.labels), *(f.size for f in fit.inference.clusters)])
    text = ""
    if fit.inference.cov_type != "nonrobust" and pieces <= _ENOUGH_ROWS:
        tails, is_slope = _confidence(diagnosis, impact)
        if (worst := _worst(tails, is_slope)) is not None and tails.coverage[worst] < _LEVEL:
            text = f"With {_errors_basis(fit.inference)}, {_one_interval(tails, worst)}."
    if fit.inference.cov_type == "cluster" and not fit.kind.has_family:
        text += " Given enough clusters, the confidence intervals do not rest on normality."
    return text.strip()


def poorly_clustered(diagnosis: Diagnosis, impact: Impact) -> str:
    """A coefficient whose clustered standard error is far too small, if there is one."""
    fit = diagnosis.fit
    if (
        fit.inference.cov_type != "cluster"
        or min(f.size for f in fit.inference.clusters) > _ENOUGH_ROWS
    ):
        return ""
    if "dependence" in diagnosis.causes and "dependence" not in handled(diagnosis):
        return ""
    tails, is_slope = _confidence(diagnosis, impact)
    worst = _worst(tails, is_slope)
    return "" if worst is None or tails.coverage[worst] > _POOR else label_text(tails.terms[worst])


def _errors_basis(inference: Inference) -> str:
    if inference.clusters:
        return (
            f"standard errors from {min(factor.size for factor in inference.clusters):,} clusters"
        )
    return _errors_name(inference)


def _with_causes(diagnosis: Diagnosis, impact: Impact) -> str:
    if impact.obstacle:
        return f"The intervals' coverage is unknown: {impact.obstacle}."
    parts = [_confidence_text(diagnosis, impact)] if impact.has_coefficients else []
    if diagnosis.fit.kind.has_prediction_intervals:
        parts.append(_prediction_text(diagnosis, impact))
    lead = "Hardly. " if parts and all(is_off is False for _, is_off in parts) else ""
    # What is known comes first.
    parts.sort(key=lambda part: part[1] is None)
    return lead + " ".join(text[0].upper() + text[1:] + "." for text, _ in parts)


def _confidence(diagnosis: Diagnosis, impact: Impact) -> tuple[Tails, list[bool]]:
    """Without the dummies of a large factor, which few read; and which are not the intercept."""
    regressors, places = diagnosis.fit.regressors, impact.coefficients
    stems = [(regressors.names or ())[place].partition("[")[0] for place in places]
    counts = Counter(stems)
    chosen: Ints = places[[counts[stem] <= _MOST_DUMMIES for stem in stems]]
    is_slope = [_varies(regressors.columns[place]) for place in chosen]
    if not any(is_slope):
        chosen, is_slope = places, [_varies(regressors.columns[place]) for place in places]
    return impact.confidence(_LEVEL, chosen), is_slope if any(is_slope) else [True] * len(chosen)


def _varies(column: Floats) -> bool:
    return bool(np.ptp(column[:100]) or np.ptp(column))


def _is_off(shares: Floats, level: float) -> bool:
    ratios = shares / ((1 - level) / 2)
    is_known = not np.isnan(ratios).any()
    is_near = _TOO_RARELY <= ratios.mean() <= _TOO_OFTEN and ratios.max() <= _TOO_OFTEN_ON_A_SIDE
    return is_known and not is_near


def _worst(tails: Tails, among: list[bool]) -> int | None:
    """Of the intervals that are off, the one that covers least."""
    off = [i for i, wanted in enumerate(among) if wanted and _is_off(tails.shares[i], _LEVEL)]
    return min(off, key=lambda place: tails.coverage[place], default=None)


def _confidence_text(diagnosis: Diagnosis, impact: Impact) -> tuple[str, bool | None]:
    """And whether any interval is off, if that is known."""
    tails, is_slope = _confidence(diagnosis, impact)
    known = ~np.isnan(tails.coverage)
    if not known.any():
        return f"the coverage of confidence intervals is unknown: {tails.reason}", None
    inference, worst = diagnosis.fit.inference, _worst(tails, is_slope)
    intercept = _worst(tails, [not slope for slope in is_slope])
    if worst is not None:
        text = _one_interval(tails, worst)
        if sum(is_slope) > 1 and tails.coverage[worst] < _LEVEL and not _sides(tails.shares[worst]):
            text += ", the least of any slope"
    elif intercept is not None:
        text = _one_interval(tails, intercept)
        if (slopes := known & is_slope).any():
            name = label_text(tails.terms[slopes.argmax()])
            others = "those for the slopes" if slopes.sum() > 1 else f"that for {name}"
            text += f", and {others} {_range(tails.coverage[slopes])}"
    elif len(known) == 1:
        text = _one_interval(tails, 0)
    else:
        text = f"the {_LEVEL:.0%} confidence intervals cover {_range(tails.coverage[known])}"
    if inference.cov_type == "cluster" and not diagnosis.fit.kind.has_family:
        text = f"with {_errors_basis(inference)}, {text}"
        text += "; given enough clusters, such intervals do not rest on normality"
    return text, worst is not None or intercept is not None


def _one_interval(tails: Tails, place: int) -> str:
    term = tails.terms[place]
    name = {"mean": "the mean", "Intercept": "the intercept", "const": "the intercept"}.get(term)
    subject = f"the {_LEVEL:.0%} interval for {name or label_text(term)}"
    return f"{subject} covers about {_share(tails.coverage[place])}{_sides(tails.shares[place])}"


def _prediction_text(diagnosis: Diagnosis, impact: Impact) -> tuple[str, bool | None]:
    tails = impact.prediction(_LEVEL)
    if tails.reason:
        return f"the coverage of prediction intervals is unknown: {tails.reason}", None
    subject, coverage = f"prediction intervals at {_LEVEL:.0%} cover", tails.coverage
    if diagnosis.fit.kind.is_out_of_sample and diagnosis.fit.claimed_scale is None:
        subject = f"normal {_LEVEL:.0%} intervals from these errors' own spread would cover"
    if any(_is_off(shares, _LEVEL) for shares in tails.shares[1:]):
        overall, least, most = map(_share, coverage)
        subject += f" {overall} in all:" if _is_off(tails.shares[0], _LEVEL) else ""
        ends = f"{least} of the rows with least spread, and {most} of those with most"
        return f"{subject} {ends}", True
    text = f"{subject} about {_share(coverage[0])}{_sides(tails.shares[0])}"
    if _is_off(tails.shares[0], _LEVEL):
        return text, True
    if "shape" in diagnosis.causes:
        far = impact.prediction(_FAR_LEVEL)
        if _is_off(far.shares[0], _FAR_LEVEL):
            return f"{text}, but those at {_FAR_LEVEL:.0%} cover {far.coverage[0]:.1%}", True
    return text, False


def _sides(shares: Floats) -> str:
    below, above = shares
    if max(shares) < 2 * min(shares) or not _is_off(shares, _LEVEL) or max(shares) < 0.025:
        return ""
    return f", with the truth above in {above:.1%} of cases and below in {below:.1%}"


def _share(coverage: float) -> str:
    return f"{coverage:.0%}"


def _range(coverages: Floats) -> str:
    low, high = _share(coverages.min()), _share(coverages.max())
    return f"about {low}" if low == high else f"{low} to {high}"
