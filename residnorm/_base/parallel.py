"""This module runs blocks of work on threads, with a progress bar for slow jobs."""

import functools
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from residnorm._base.errors import InputError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# A job that ends sooner than this shows no progress bar.
QUIET_SECONDS = 2.0
# Past this, the interpreter lock leaves little to gain, and each thread holds a block.
_MOST_THREADS = 4


def thread_count() -> int:
    """RESIDNORM_THREADS if it is set, else the usable cores."""
    if setting := os.environ.get("RESIDNORM_THREADS"):
        if not setting.isdigit() or int(setting) < 1:
            raise InputError(f"RESIDNORM_THREADS must be a positive integer; got {setting!r}.")
        return int(setting)
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, _MOST_THREADS)


def tracked(
    items: Iterable[_Item], total: int, label: str, progress: bool | None
) -> Iterator[_Item]:
    """Yield the items, with a bar at once (True), never (False), or if someone waits (None)."""
    shown_from = time.monotonic() + (0 if progress else QUIET_SECONDS)
    remaining = iter(items)
    for done, item in enumerate(remaining, start=1):
        yield item
        if progress is not False and time.monotonic() >= shown_from:
            if _may_draw(sys.stderr, forced=bool(progress)):
                bar = _bar_class()
                remaining = bar(remaining, label, total, leave=False, mininterval=1, initial=done)
            yield from remaining
            return


def _may_draw(stream: Any, forced: bool) -> bool:
    """Unless forced, only on a terminal or in a notebook: in a log, a bar is litter."""
    if stream is None or getattr(stream, "closed", False):
        return False
    in_notebook = type(stream).__module__.startswith(("ipykernel.", "marimo."))
    return forced or in_notebook or bool(getattr(stream, "isatty", bool)())


@functools.cache
def _bar_class() -> Any:
    """tqdm's own lock would fix the start method of multiprocessing, and its monitor stays on."""
    from tqdm import tqdm

    bar: Any = type("Bar", (tqdm,), {"monitor_interval": 0})
    bar.set_lock(threading.RLock())
    return bar


def map_blocks(
    work: Callable[[_Item], _Result],
    blocks: Sequence[_Item],
    *,
    label: str,
    progress: bool | None,
    threaded: bool = True,
) -> Iterator[_Result]:
    """Yield work(block) for each block, in order."""
    keep_freed_memory()
    threads = min(thread_count(), len(blocks)) if threaded else 1
    results = _on_threads(work, blocks, threads) if threads > 1 else map(work, blocks)
    return tracked(results, len(blocks), label, progress)


def _on_threads(
    work: Callable[[_Item], _Result], blocks: Sequence[_Item], threads: int
) -> Iterator[_Result]:
    # A short queue bounds memory, and lets Ctrl-C stop the job promptly.
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[_Result]] = deque()
        for block in blocks:
            pending.append(pool.submit(work, block))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def keep_freed_memory() -> None:
    # glibc hands freed blocks back to the system, to fault them in again for the next batch,
    # until it has seen one large block freed. The block is never touched, so it costs nothing.
    np.empty(30 << 20, dtype=np.uint8)
