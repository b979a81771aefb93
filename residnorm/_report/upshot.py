"""This module answers "Does it matter?": which estimates change, and how the intervals cover."""

from collections import Counter

import numpy as np
import pandas as pd

from residnorm._advice.estimates.estimates import LAG_BIAS, Estimates
from residnorm._advice.impact.handled import ROBUST
from residnorm._advice.impact.impact import Impact, Tails
from residnorm._base.arrays import Floats, Ints, Mask
from residnorm._base.errors import counted
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Pattern
from residnorm._fit import kinds
from residnorm._report.check_words import errors_name
from residnorm._report.estimate_words import BEST_FIT, Comparison, lone_text, name_of, some_of
from residnorm._report.formatting import label_text

_LEVEL, _FAR_LEVEL = 0.95, 0.99
# An interval is off if it misses this many times as often as it should: in all, or on one side.
# At 95%, that is a coverage outside 92.75% to 97.5%, about Bradley's (1978) liberal criterion.
_TOO_OFTEN, _TOO_RARELY, _TOO_OFTEN_ON_A_SIDE = 1.45, 0.5, 1.7
# Few readers look at the dummies of a factor with more levels.
_MOST_DUMMIES = 10
# Robust errors from more rows or clusters than this are not worth the time to doubt.
_ENOUGH_PIECES = 2_000
# So many changes are given with their figures, and the coverage may name one more term.
_MOST_CHANGES = 2


def table(impact: Impact, level: float) -> pd.DataFrame:
    parts = {"confidence": impact.confidence(level), "prediction": impact.prediction(level)}
    index = [(interval, term) for interval, tails in parts.items() for term in tails.terms]
    frame = pd.DataFrame(
        np.vstack([np.column_stack([tails.shares, tails.coverage]) for tails in parts.values()]),
        index=pd.MultiIndex.from_tuples(index, names=["interval", "term"]),
        columns=["below", "above", "coverage"],
    )
    notes = []
    for interval, tails in parts.items():
        if tails.reason:
            some = "some " if np.isfinite(tails.shares).any() else ""
            notes.append(f"There is no figure for {some}{interval} intervals: {tails.reason}.")
    if (
        _has_wrong_mean(impact.estimates.diagnosis)
        and np.isfinite(parts["confidence"].shares).any()
    ):
        notes.append(
            f"The mean is wrong, so the truth is {BEST_FIT}. The figures leave out any bias from "
            "the mean, for which see estimates()."
        )
    frame.attrs["notes"] = notes
    return frame


def _has_wrong_mean(diagnosis: Diagnosis) -> bool:
    return "mean" in diagnosis.causes


def sections(diagnosis: Diagnosis, impact: Impact) -> list[tuple[str, str]]:
    sentences = _with_causes(diagnosis, impact) if diagnosis.causes else _clean(diagnosis, impact)
    text = " ".join(f"{sentence}." for sentence in sentences if sentence)
    return [("Does it matter?", text)] if text else []


def _clean(diagnosis: Diagnosis, impact: Impact) -> list[str]:
    """With no fault, printed errors can still rest on too little, or on the wrong scale."""
    fit, estimates, sentences = diagnosis.fit, impact.estimates, []
    if impact.obstacle or estimates.obstacle or fit.predictions is not None:
        return []
    clusters = [*fit.inference.clusters, *filter(None, [fit.clusters])]
    pieces = min([len(fit.observations.labels), *(f.size for f in fit.inference.clusters)])
    is_robust = fit.inference.cov_type in ROBUST
    if any(factor.size <= _ENOUGH_PIECES for factor in clusters):
        sentences += _lone_clusters(estimates)
    if pieces <= _ENOUGH_PIECES if is_robust else fit.kind.has_family:
        places = _shown(estimates)
        tails = impact.confidence(_LEVEL, places)
        worst = _worst(tails, _is_slope(estimates, places))
        if worst is not None and tails.coverage[worst] < _LEVEL:
            text = _one_interval(estimates, places, tails, worst)
            sentences.append(f"With {_errors_basis(diagnosis)}, {text}; see estimates()")
    if fit.inference.cov_type == "cluster" and not fit.kind.has_family:
        sentences.append("Given enough clusters, the confidence intervals do not rest on normality")
    return sentences


def _errors_basis(diagnosis: Diagnosis) -> str:
    inference = diagnosis.fit.inference
    if inference.clusters:
        return f"standard errors from {min(f.size for f in inference.clusters):,} clusters"
    return (
        errors_name(inference) if inference.cov_type in ROBUST else "the scale that this fit takes"
    )


def _with_causes(diagnosis: Diagnosis, impact: Impact) -> list[str]:
    estimates = impact.estimates
    sentences, verdicts = list[str](), list[bool | None]()
    if has_robust := estimates.method is not None and not estimates.obstacle:
        sentences, is_changed = _changes(estimates)
        verdicts.append(is_changed)
    if impact.obstacle:
        return [*sentences, f"The intervals' coverage cannot be judged: {impact.obstacle}"]
    parts = [] if estimates.obstacle else [_confidence_text(diagnosis, impact)]
    # One screen has no room for predictions from a mean that is known to be wrong.
    if impact.has_predictions and not (has_robust and _has_wrong_mean(diagnosis)):
        parts.append(_prediction_text(diagnosis, impact))
    # What is known comes first, and what is as it should be is left out after a change.
    parts.sort(key=lambda part: part[1] is None)
    shown = [text for text, is_off in parts if text and (is_off is not False or not any(verdicts))]
    sentences += [text[0].upper() + text[1:] for text in shown]
    verdicts += [is_off for _, is_off in parts]
    if has_robust and _has_wrong_mean(diagnosis):
        return [*sentences, "The intervals are for the population's best fit of this form"]
    if _has_wrong_mean(diagnosis):
        has_effects = bool(diagnosis.fit.regressors.absorbed)
        return ["The fitted effects are only averages", *sentences] if has_effects else sentences
    is_slight = verdicts and all(verdict is False for verdict in verdicts)
    return ["Hardly", *sentences] if is_slight else sentences


def _changes(estimates: Estimates) -> tuple[list[str], bool | None]:
    """Sentences on the estimates, and whether any changes; None if that is not known of some."""
    if estimates.is_biased_by_lags:
        return [f"Yes: {LAG_BIAS}"], True
    words, lone = Comparison(estimates, _LEVEL), _lone_clusters(estimates)
    places = _shown(estimates)
    slopes = places[_is_slope(estimates, places)].tolist()
    # A large factor's dummies and the intercept are spoken of only if nothing else changes.
    others = np.flatnonzero(~estimates.is_constant).tolist()
    changed = words.by_importance(slopes) or words.by_importance(others)
    same = [place for place in slopes if words.changed[place] == ()]
    doubt = _beyond_the_model(estimates.diagnosis)
    named = changed[: _MOST_CHANGES - len(lone)]
    sentences = [f"For {name_of(estimates, place)}, yes: {words.change(place)}" for place in named]
    if more := len(changed) - len(named):
        sentences.append(f"See estimates() for {counted(more, 'more change')}")
    elif changed and same and not doubt:
        is_named = len(changed) == len(same) == 1 and not lone
        rest = name_of(estimates, same[0]) if is_named else counted(len(same), "other term")
        sentences.append(f"There is little change for {rest}; see estimates()")
    elif same and not changed:
        changed = words.by_importance(places.tolist())
        subject = f"No {'other ' if lone else ''}{'slope' if changed else 'estimate'}"
        faults = "these faults are" if estimates.diagnosis.causes[1:] else "this fault is"
        is_partial = doubt or _could_absorb_clusters(estimates.diagnosis)
        how = "with robust errors" if is_partial else f"once {faults} allowed for"
        sentences.append(f"{subject} changes in size or significance {how}")
        sentences += [f"For the intercept, {words.change(place)}" for place in changed[:1]]
    elif not changed and not lone:
        sentences.append(
            f"For {name_of(estimates, slopes[-1])} there is {words.finding(slopes[-1])}"
        )
    own = next((one for one in estimates.rests_on.values() if one.is_own_effect), None)
    if own and "dependence" in estimates.diagnosis.causes and (changed or same):
        sentences.append(f"The effects of {label_text(own.factor)} have no robust intervals")
    if doubt:
        sentences = [*sentences, doubt] if named else [doubt, *sentences]
    is_open = bool(lone or doubt or not same)
    return [*lone, *sentences], True if changed else None if is_open else False


def _could_absorb_clusters(diagnosis: Diagnosis) -> bool:
    """Fixed effects allow for dependent clusters too, and can turn a slope round."""
    finding = diagnosis.findings["dependence"]
    return finding.flagged and finding.pattern is Pattern.CLUSTERS and not diagnosis.fit.random


def _beyond_the_model(diagnosis: Diagnosis) -> str:
    """What can move the estimates although no robust interval shows it."""
    if diagnosis.apart:
        return "The rows that are apart move an estimate, which robust errors do not undo"
    if diagnosis.left_out:
        name = label_text(diagnosis.left_out.name)
        return f"Adding {name} could change the estimates, which robust errors cannot show"
    return ""


def _lone_clusters(estimates: Estimates) -> list[str]:
    """On regressors such as a law in one state, whose errors no method can estimate."""
    rests_on = estimates.rests_on
    places = [p for p, lone in rests_on.items() if lone.factor and not lone.is_own_effect]
    places = [place for place in places if not estimates.is_constant[place]]
    if not places:
        return []
    lone = rests_on[places[0]]
    names = [estimates.terms[place] for place in places if rests_on[place] == lone]
    return [
        f"The evidence on {some_of(names, 1)} rests on {lone_text(lone)}, so it has no "
        "robust interval, and the printed one can be far too narrow"
    ]


def _shown(estimates: Estimates) -> Ints:
    """The places of the terms, without the dummies of a large factor if there are other slopes."""
    stems = [term.partition("[")[0] for term in estimates.terms]
    counts = Counter(stems)
    chosen = np.flatnonzero([counts[stem] <= _MOST_DUMMIES for stem in stems])
    return chosen if not estimates.is_constant[chosen].all() else np.arange(len(stems))


def _is_slope(estimates: Estimates, places: Ints) -> Mask:
    """A constant counts as one if it is all that there is."""
    is_constant = estimates.is_constant[places]
    return is_constant if is_constant.all() else ~is_constant


def _is_off(shares: Floats, level: float) -> bool:
    ratios = shares / ((1 - level) / 2)
    is_known = not np.isnan(ratios).any()
    is_near = _TOO_RARELY <= ratios.mean() <= _TOO_OFTEN and ratios.max() <= _TOO_OFTEN_ON_A_SIDE
    return is_known and not is_near


def _worst(tails: Tails, among: Mask) -> int | None:
    """Of the intervals that miss too often, in all or on one side, the one that covers least."""
    off = [
        place
        for place in np.flatnonzero(among).tolist()
        if _is_off(tails.shares[place], _LEVEL) and tails.shares[place].max() > (1 - _LEVEL) / 2
    ]
    return min(off, key=lambda place: tails.coverage[place], default=None)


def _confidence_text(diagnosis: Diagnosis, impact: Impact) -> tuple[str, bool | None]:
    """A clause on the printed intervals, and whether any of them is off, if that is known."""
    estimates = impact.estimates
    places = _shown(estimates)
    tails, is_slope = impact.confidence(_LEVEL, places), _is_slope(estimates, places)
    known = ~np.isnan(tails.coverage)
    if not known.any():
        # Where there are robust intervals, what was said of them gives the reason.
        text = f"the confidence intervals cannot be judged: {tails.reason}"
        return "" if estimates.method else text, None
    worst, intercept = _worst(tails, is_slope), _worst(tails, ~is_slope)
    if worst is not None:
        text = _one_interval(estimates, places, tails, worst)
    elif intercept is not None:
        text = _one_interval(estimates, places, tails, intercept)
        if (slopes := known & is_slope).any():
            name = name_of(estimates, places[slopes.argmax()])
            others = "those for the slopes" if slopes.sum() > 1 else f"that for {name}"
            text += f", and {others} {_range(tails.coverage[slopes])}"
    elif known.sum() == 1:
        text = _one_interval(estimates, places, tails, int(known.argmax()))
    else:
        subject = "the printed" if known[is_slope].all() else "the other printed"
        text = f"{subject} {_LEVEL:.0%} intervals cover {_range(tails.coverage[known])}"
    if diagnosis.fit.inference.cov_type == "cluster" and not diagnosis.fit.kind.has_family:
        text = f"with {_errors_basis(diagnosis)}, {text}"
        text += "; given enough clusters, such intervals do not rest on normality"
    return text, worst is not None or intercept is not None


def _one_interval(estimates: Estimates, places: Ints, tails: Tails, place: int) -> str:
    subject = f"the printed {_LEVEL:.0%} interval for {name_of(estimates, places[place])}"
    return f"{subject} covers about {_share(tails.coverage[place])}{_sides(tails.shares[place])}"


def _prediction_text(diagnosis: Diagnosis, impact: Impact) -> tuple[str, bool | None]:
    tails = impact.prediction(_LEVEL)
    subject, coverage = f"prediction intervals at {_LEVEL:.0%} cover", tails.coverage
    if diagnosis.fit.kind.is_out_of_sample and diagnosis.fit.claimed_scale is None:
        subject = f"normal {_LEVEL:.0%} intervals from these errors' own spread would cover"
    elif diagnosis.fit.kind is kinds.GROUPS:
        subject = f"within a group, {subject}"
    if any(_is_off(np.full(2, (1 - end) / 2), _LEVEL) for end in coverage[1:]):
        overall, least, most = map(_share, coverage)
        if _is_off(tails.shares[0], _LEVEL):
            subject += f" {overall} in all:"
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
