"""These notes say how the times were read, and give the figures behind sphericity."""

import math

from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit.repeated import RepeatedObservations, WithinEffect
from residnorm._report.check_words import sphericity_test
from residnorm._report.formatting import label_text, pvalue_phrase


def times(diagnosis: Diagnosis) -> list[str]:
    time = diagnosis.fit.time
    if time is None or not diagnosis.findings["dependence"].tested:
        return []
    name = label_text(time.name)
    if time.is_by_name:
        return [f"By its name, {name} was taken for the time. To choose another, pass time=."]
    if time.is_shared and time.units is None:
        return [
            f"Rows that share a value of {name} were compared with each other, and their mean "
            "with earlier ones. If the same units recur, name them with cluster=."
        ]
    return []


def sphericity(diagnosis: Diagnosis) -> list[str]:
    observations = diagnosis.fit.observations
    if not isinstance(observations, RepeatedObservations):
        return []
    tested = [_figures(e) for e in observations.effects if not math.isnan(e.pvalue)]
    return [f"Sphericity of {'; of '.join(tested)}."] if tested else []


def _figures(effect: WithinEffect) -> str:
    pvalue = pvalue_phrase(effect.pvalue, False)
    return (
        f"{label_text(effect.name)}: {sphericity_test(effect)}, {pvalue}, ε = {effect.epsilon:.2f}"
    )
