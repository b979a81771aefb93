"""This part prints every report of the sweep, and follows its next step as a user would."""

import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import residnorm
from study import real_fits
from study.trials import percent, show

_SCREEN, _SMALL = 25, 2000


def _calls() -> Iterator[tuple[str, str, Callable[[], Any]]]:
    """Each kind of report, the case, and what makes it."""
    for kind in real_fits.KINDS:
        for case in real_fits.cases(kind):
            if kind != "groups":
                try:
                    fit = case.fit()
                except np.linalg.LinAlgError:
                    continue  # statsmodels itself could not fit it
                yield kind, str(case), functools.partial(case.report, fit)
                continue
            accessor, (first, *others) = case.frame.normality, case.factors
            yield (
                "multisample",
                str(case),
                functools.partial(accessor.multisample, case.response, by=first),
            )
            if others:
                table = functools.partial(
                    accessor.twoway, case.response, row=first, column=others[0]
                )
                yield "twoway", str(case), table


def step_holds(report: residnorm.Report) -> bool:
    """Whether the next step runs, heads the remedies, and adds no cause."""
    after = residnorm.diagnose(report.refit())
    return report.remedies().index[0] == report.next_step and {*after.causes} <= {*report.causes}


def _outcome(report: residnorm.Report) -> dict[str, Any]:
    return {
        "lines": len(str(report).splitlines()),
        "n": report.n,
        "with a cause": bool(report.causes),
        "with a next step": report.next_step is not None,
        "whose step fails": report.next_step is not None and not step_holds(report),
    }


def sweep() -> None:
    found = []
    for kind, name, make in _calls():
        with warnings.catch_warnings(action="ignore"):
            try:
                report = make()
            except residnorm.ResidnormError:
                found.append({"kind": kind, "cases": True, "refused": True})
                continue
            found.append({"kind": kind, "cases": True} | _outcome(report))
        if found[-1]["whose step fails"]:
            print(f"The next step fails on {name}", flush=True)
    table = pd.DataFrame(found).set_index("kind")
    table[f"over {_SCREEN} lines"] = table.lines > _SCREEN
    columns = ["cases", "refused", "with a cause", "with a next step", "whose step fails"]
    counts = table[[*columns, f"over {_SCREEN} lines"]].eq(True).groupby("kind", sort=False).sum()
    lines, small = table.lines.dropna(), table.loc[["ols", "absorbed"]].query("n <= @_SMALL")
    has_step = small["with a next step"][small["with a cause"].eq(True)]
    show(
        "printed_sweep",
        counts.reset_index(),
        f"Of the {len(lines)} reports, {np.mean(lines <= _SCREEN):.1%} fit in {_SCREEN} lines, and "
        f"the longest has {lines.max():.0f}. Of the {len(has_step)} least-squares fits with a "
        f"cause and up to {_SMALL:,} rows, {percent(has_step.mean(), len(has_step), 0)}% get a "
        "next step.",
    )
