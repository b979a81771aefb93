"""Seeded trials, and rejection rates with their standard errors."""

import functools
import multiprocessing
import os
import warnings
import zlib
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from common import markdown, publish

LEVELS = [0.01, 0.05, 0.1]


def generator(*names: object) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(repr(names).encode()))


def normal(rng: np.random.Generator, size: Any) -> Any:
    return rng.standard_normal(size)


def _one_trial(trial: Callable[..., Any], arguments: tuple[Any, ...], number: int) -> Any:
    with warnings.catch_warnings(record=True):  # statsmodels' convergence warnings
        return trial(generator(trial.__name__, arguments, number), *arguments)


@functools.cache
def _pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))


def repeat(trial: Callable[..., Any], count: int, *arguments: Any) -> Any:
    """trial(rng, *arguments) many times, a process to a core unless RESIDNORM_THREADS is 1."""
    if os.environ.get("RESIDNORM_THREADS") == "1":
        return np.array([_one_trial(trial, arguments, number) for number in range(count)])
    one_thread = dict.fromkeys(["RESIDNORM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    with mock.patch.dict(os.environ, one_thread):
        work = functools.partial(_one_trial, trial, arguments)
        return np.array(list(_pool().map(work, range(count), chunksize=10)))


def percent(rate: float, trials: float, digits: int = 1) -> str:
    """The rate ± its standard error."""
    return f"{100 * rate:.{digits}f} ± {100 * np.sqrt(rate * (1 - rate) / trials):.{digits}f}"


def at_each_level(pvalues: Any) -> dict[str, str]:
    return {f"{a:.0%}": percent(np.mean(pvalues <= a), len(pvalues)) for a in LEVELS}


def show(name: str, rows: Any, remark: str = "", page: str = "calibration.md") -> None:
    publish(page, name, markdown(pd.DataFrame(rows)) + (f"\n\n{remark}" if remark else ""))
