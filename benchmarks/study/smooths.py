"""How often a smooth leaves its band when its check has nothing to find."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import residnorm  # noqa: F401
from residnorm._checks.dependence import panel as dependence
from residnorm._checks.mean import check as mean_check
from residnorm._checks.variance import check as variance_check
from residnorm._diagnosis.finding import Finding
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.panels.null_bands import Shuffler
from residnorm._diagnosis.panels.scatters import scatter_under
from study.trials import percent, repeat, show

TRIALS, RESPONSES = 200, 20
ERRORS = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
}
# The rows, and the options of the fit y ~ x + z.
DESIGNS: dict[str, tuple[int, dict[str, str]]] = {
    "series of 12": (12, {"time": "row"}),
    "series of 150": (150, {"time": "row"}),
    "series of 12,000": (12_000, {"time": "row"}),
    "60 clusters of 5": (300, {"cluster": "unit"}),
    "60 absorbed units of 5": (300, {"absorb": "unit", "time": "wave"}),
}
PLOTS = {"fitted": "mean", "spread": "variance", "order": "dependence"}


def leaves_band(rng: np.random.Generator, design: str, errors: str) -> Any:
    """For each plot, the share of several responses on one design."""
    n, options = DESIGNS[design]
    row = np.arange(n)
    data = pd.DataFrame({"row": row, "unit": row // 5, "wave": row % 5})
    data["x"], data["z"], data["y"] = (
        rng.normal(size=n),
        rng.exponential(size=n),
        rng.normal(size=n),
    )
    mean = (2 * data.x + data.z).to_numpy()
    if "absorb" in options:
        mean = mean + rng.standard_normal(n // 5).repeat(5)
    diagnosis = data.normality.diagnose("y ~ x + z", **options)._diagnosis
    left = np.zeros(len(PLOTS))
    for seed in rng.integers(2**31, size=RESPONSES).tolist():
        observations = replace(diagnosis.fit.observations, response=mean + ERRORS[errors](rng, n))
        model = Model(replace(diagnosis.fit, observations=observations), observations.residuals())
        settings = replace(diagnosis.settings, seed=seed)
        for place, check in enumerate(PLOTS.values()):
            finding = Finding(check=check, is_within_clusters="cluster" in options)
            choose = {"mean": mean_check, "variance": variance_check, "dependence": dependence}[
                check
            ].abscissa_for
            shown = scatter_under(
                Shuffler(model, settings, check == "variance"), finding, choose, None, False
            )
            left[place] += any(c.outside.any() for c in (shown.curve, shown.correlations) if c)
    return left / RESPONSES


def levels() -> None:
    rows: list[dict[str, Any]] = []
    for design in DESIGNS:
        for errors in ERRORS:
            rates = repeat(leaves_band, TRIALS // RESPONSES, design, errors).mean(axis=0)
            shares = {kind: percent(r, TRIALS) for kind, r in zip(PLOTS, rates, strict=True)}
            rows.append({"design": design, "errors": errors, **shares})
    show(
        "smooths",
        rows,
        f"{TRIALS} data sets a row, on {TRIALS // RESPONSES} draws of the regressors.",
    )
