"""The library leaves the user's process and logs alone."""

import io
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import threadpoolctl

from residnorm._base import blas, parallel


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


class Logger:
    """What programs put in place of stderr to send it to a log."""

    def __init__(self):
        self.text = ""

    def write(self, text):
        self.text += text

    def getvalue(self):
        return self.text


@pytest.mark.parametrize("progress", [None, True, False])
@pytest.mark.parametrize("kind", [Terminal, Notebook, io.StringIO, Logger])
def test_by_default_a_bar_needs_someone_to_see_it(kind, progress, monkeypatch):
    monkeypatch.setattr(parallel, "QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", stream := kind())
    assert list(parallel.tracked(range(5), 5, "Work", progress)) == list(range(5))
    shown = kind in (Terminal, Notebook) if progress is None else progress
    assert ("Work" in stream.getvalue()) == shown


@pytest.mark.parametrize("progress", [None, True])
def test_a_job_needs_no_stderr(progress, monkeypatch):
    monkeypatch.setattr(parallel, "QUIET_SECONDS", 0)
    (closed := io.StringIO()).close()
    for stream in (None, closed):
        monkeypatch.setattr(sys, "stderr", stream)
        assert list(parallel.tracked(range(5), 5, "Work", progress)) == list(range(5))


def run(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_a_bar_leaves_no_trace_in_the_process():
    done = run("""
import multiprocessing, threading, numpy as np, residnorm
state = np.random.get_state()[1].copy(), np.geterr()
residnorm.diagnose(np.arange(30.0)**2, method="simulated", n_resamples=99, progress=True).pvalue
multiprocessing.set_start_method("spawn")
print(threading.active_count(), state[1] == np.geterr())
print((state[0] == np.random.get_state()[1]).all())
""")
    assert "%|" in done.stderr
    assert done.stdout.split() == ["1", "True", "True"]


def test_the_import_hook_goes_once_dask_is_imported():
    pytest.importorskip("dask")
    done = run("""
import importlib, sys, warnings, residnorm
hooks = lambda: sum(type(finder).__module__.startswith("residnorm") for finder in sys.meta_path)
with warnings.catch_warnings(action="ignore"):
    importlib.reload(residnorm)
print(hooks())
import dask.dataframe
print(hooks(), hasattr(dask.dataframe.DataFrame, "normality"))
""")
    assert done.stdout.split() == ["1", "0", "True"]


def blas_threads():
    found = threadpoolctl.threadpool_info()
    return {library["num_threads"] for library in found if library["user_api"] == "blas"}


def test_the_users_blas_limit_returns_when_the_last_overlapping_call_ends():
    started, may_end = threading.Event(), threading.Event()

    @blas.one_blas_thread
    def failing_call():
        started.set()
        may_end.wait()
        raise ZeroDivisionError

    with blas.one_blas_thread:
        if not blas_threads():
            pytest.skip("this BLAS has no limit to set")
    with threadpoolctl.threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:
        own = blas_threads()
        with blas.one_blas_thread:
            other = pool.submit(failing_call)
            started.wait()
        while_the_other_runs = blas_threads()
        may_end.set()
        assert isinstance(other.exception(), ZeroDivisionError)
        assert (while_the_other_runs, blas_threads()) == ({1}, own)
