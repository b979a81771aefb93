"""The same data should get the same causes, however they are arranged, named or scaled."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

import residnorm
from study.real_fits import Case, cases
from study.trials import generator, percent, show

# Larger fits cost more, and are seldom a close call.
_MOST_ROWS = 3000
_COUNTS = {"ols": 130, "logit": 16, "poisson": 10, "mixed": 10, "absorbed": 12}
_UNITS = (0.001, 0.37, 2.54, 1000.0)


def _shuffled(case: Case, rng: np.random.Generator) -> Case:
    return replace(case, frame=case.frame.sample(frac=1, random_state=rng).reset_index(drop=True))


def _reordered(case: Case, rng: np.random.Generator) -> Case:
    return replace(case, terms=tuple(map(str, rng.permutation(case.terms))))


def _renamed(case: Case, rng: np.random.Generator) -> Case:
    """Some regressors get names that sound like codes. The groups keep theirs."""
    new = rng.permutation(["school", "subject_id", "v1", "v2", "v3", "dose"]).tolist()
    names = dict(zip(case.terms, new, strict=False))
    used = case.frame[[case.response, *case.terms, *filter(None, [case.group])]]
    frame = used.rename(columns=names | {case.response: "outcome"})
    return replace(case, frame=frame, terms=tuple(names.values()), response="outcome")


def _multiplied(case: Case, factor: Callable[[], float]) -> Case:
    """Every numeric regressor, and the response unless it is a count."""
    names = [name for name in case.terms if name not in case.factors]
    names += [] if case.kind in ("logit", "poisson") else [case.response]
    changed = {name: case.frame[name] * factor() for name in names}
    return replace(case, frame=case.frame.assign(**changed))


CHANGES: dict[str, Callable[[Case, np.random.Generator], Case]] = {
    "rows shuffled": _shuffled,
    "terms reordered": _reordered,
    "columns renamed": _renamed,
    "columns negated": lambda case, rng: _multiplied(case, lambda: -1.0),
    "columns rescaled": lambda case, rng: _multiplied(case, lambda: rng.choice(_UNITS)),
}


def _causes(case: Case) -> tuple[str, ...] | None:
    """None if statsmodels could not fit the model, or the fit cannot be tested."""
    try:
        return case.report(tests="core").causes
    except (residnorm.ResidnormError, np.linalg.LinAlgError):
        return None


def invariance() -> None:
    same, exceptions = [], []
    for kind, count in _COUNTS.items():
        for case in cases(kind, count, _MOST_ROWS):
            if (given := _causes(case)) is None:
                continue
            rng = generator("invariance", case.dataset)
            found = {name: _causes(change(case, rng)) for name, change in CHANGES.items()}
            differing = {name: new for name, new in found.items() if new not in (given, None)}
            same.append([name not in differing for name in CHANGES])
            if differing:
                print(case, given, differing, flush=True)
                exceptions.append(f"`{case.dataset}` ({kind}; {', '.join(differing)})")
    shares = dict(zip(CHANGES, np.mean(same, axis=0), strict=True))
    shares["each of the five"] = np.mean(np.all(same, axis=1))
    rows = [{"change": name, "same causes": percent(s, len(same))} for name, s in shares.items()]
    remark = f"Of {len(same)} fits, the causes or their order changed in: "
    show("invariance", rows, remark + ("; ".join(exceptions) or "none") + ".")
