"""Timing, memory and output that the benchmark and calibration scripts share."""

import functools
import gc
import os
import platform
import re
import time
import tracemalloc
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import pandas as pd

DOCS = Path(__file__).resolve().parents[1] / "docs"


def clear_caches() -> None:
    """Empty every cache of weights, sums and tables, as in a new process."""
    cached = type(functools.cache(print))
    for item in gc.get_objects():
        # The search for BLAS libraries belongs with the imports, which are not timed either.
        is_ours = type(item) is cached and item.__module__.startswith("residnorm")
        if is_ours and not item.__module__.endswith(".blas"):
            item.cache_clear()
    gc.collect()


def seconds(job: Callable[[], object], clear: bool = True) -> float:
    if clear:
        clear_caches()
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def peak_bytes(job: Callable[[], object]) -> int:
    """The most that the job has allocated at once, beyond what existed before."""
    clear_caches()
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    packages = ", ".join(f"{p} {version(p)}" for p in ("numpy", "scipy", "pandas", "statsmodels"))
    processor = found[1] if found else platform.machine()
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {packages}."


def markdown(table: pd.DataFrame) -> str:
    rows = [table.columns, ["---"] * table.shape[1], *table.to_numpy(object)]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def publish(page: str, name: str, text: str) -> None:
    """Print the text, and put it between the markers for this name, on the page or under it."""
    print(f"\n{name}\n{text}", flush=True)
    start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
    pages = [DOCS / page, *(DOCS / page).with_suffix("").glob("*.md")]
    (path,) = (path for path in pages if start in path.read_text(encoding="utf-8"))
    content = path.read_text(encoding="utf-8")
    before, after = content[: content.index(start)], content[content.index(end) :]
    path.write_text(f"{before}{start}\n{text}\n{after}", encoding="utf-8")
