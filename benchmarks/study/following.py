"""This module follows a report's next step as a user would, and says what went wrong."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import residnorm
from residnorm._advice.remedies.running import has_converged
from residnorm._diagnosis.remedy import Remedy
from residnorm._fit.recipe import Estimator

ROUNDS = 3
#: These add one more of something each time, so that a second is no repetition.
_ONE_MORE = re.compile(r"another |\d+ more |a longer |[\d.]+ times ")


@dataclass
class Stage:
    """A stage is one model on the way. `report` is None if it cannot be diagnosed."""

    result: Any
    report: residnorm.Report | None
    #: The change that led here, if any.
    remedy: Remedy | None = None
    #: What went wrong with the advice that this stage gave, or with the change that led here.
    fault: str = ""

    def intervals(self, prefix: str = "") -> pd.DataFrame:
        """Those that the fit prints, or with the prefix "robust_" those of `estimates()`."""
        if not prefix and hasattr(self.result, "conf_int"):
            return self.result.conf_int().set_axis(["lower", "upper"], axis=1)
        table = self.report.estimates()
        return table[[f"{prefix}lower", f"{prefix}upper"]].set_axis(["lower", "upper"], axis=1)


def follow(result: Any, **options: Any) -> list[Stage]:
    """From a fit or a report, for as long as there is a next step."""
    stages = [_stage(result, None, options)]
    while len(stages) <= ROUNDS and (name := (last := stages[-1]).report.next_step):
        remedy = last.report._remedies.next_step.trial.remedy
        try:
            result = last.report.refit()
        except Exception as error:
            last.fault = f"does not run: {name}: {error!r}"
            break
        # A volatility model knows its order, and keeps no frame to look a column up in.
        if remedy.recipe.estimator is Estimator.GARCH:
            options = {key: options[key] for key in options.keys() - {"time", "cluster"}}
        stages.append(_stage(result, remedy, options))
        if fault := _fault(stages):
            stages[-1].fault = f"{fault}: {name}"
            break
    return stages


def _stage(result: Any, remedy: Remedy | None, options: dict[str, Any]) -> Stage:
    try:
        is_report = isinstance(result, residnorm.Report)
        report = result if is_report else residnorm.diagnose(result, **options)
    except residnorm.ResidnormError:
        if remedy is None:
            raise
        return Stage(result, None, remedy)
    return Stage(result, report, remedy)


def _fault(stages: list[Stage]) -> str:
    *earlier, new = stages
    if not has_converged(new.result):
        return "does not converge"
    if new.report is None:
        return "cannot be diagnosed"
    names = [stage.remedy.name for stage in earlier[1:]]
    if _is_same(earlier[-1], new) or (
        new.remedy.name in names and not _ONE_MORE.match(new.remedy.name)
    ):
        return "already there"
    return "goes back" if any(_is_same(stage, new) for stage in earlier) else ""


def _is_same(old: Stage, new: Stage) -> bool:
    """Whether they have the same residuals and standard errors, under whatever names."""
    if old.report.n != new.report.n:
        return False
    marks = [
        (stage.report.residuals, getattr(stage.result, "bse", [0])[:1]) for stage in (old, new)
    ]
    return all(np.allclose(a, b, rtol=1e-6, atol=0) for a, b in zip(*marks, strict=True))
