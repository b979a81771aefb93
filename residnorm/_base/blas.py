"""This module holds BLAS to one thread while a call of ours runs.

Our matrix products are many and small, so BLAS's threads gain little on them. And where other
processes want the same cores, as under joblib or Dask, its threads spin while they wait for each
other, and a job takes many times as long. Large jobs use our own threads, which do not spin.

The limit usually belongs to the whole process. So the first call to start sets it, and the last
to end gives the user's value back.
"""

import contextlib
import functools
import importlib
import inspect
import threading
from typing import Any, TypeVar

_Class = TypeVar("_Class", bound=type)


@functools.cache
def _libraries() -> list[Any]:
    """Find the BLAS libraries. That takes milliseconds, so it is done once."""
    from threadpoolctl import ThreadpoolController

    # SciPy may bring a BLAS of its own, which can be found only once it is loaded.
    importlib.import_module("scipy.linalg")
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _set_limit(library: Any, threads: int) -> None:
    # Newer threadpoolctl ignores every thread but the one that set a limit first, unless that
    # claim is cleared. Our calls can start on one thread and end on another.
    clear = getattr(library, "clear_controlling_thread", lambda force: None)
    clear(force=True)
    library.set_num_threads(threads)
    clear(force=True)


def _has_limit_for_each_thread(library: Any) -> bool:
    return library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"


class _OneThread(contextlib.ContextDecorator):
    """This counts the threads that are inside a call, and how deep each one is."""

    def __init__(self) -> None:
        self._lock, self._own = threading.Lock(), threading.local()
        self._threads_inside = 0
        self._users_limits: list[int] = []

    def __enter__(self) -> None:
        depth = getattr(self._own, "depth", 0)
        if not depth:
            libraries = _libraries()
            with self._lock:
                self._own.limits = [library.get_num_threads() for library in libraries]
                if not self._threads_inside:
                    self._users_limits = self._own.limits
                self._threads_inside += 1
                for library in libraries:
                    _set_limit(library, 1)
        self._own.depth = depth + 1

    def __exit__(self, *error: object) -> None:
        self._own.depth -= 1
        if self._own.depth:
            return
        with self._lock:
            self._threads_inside -= 1
            limits = self._own.limits if self._threads_inside else self._users_limits
            for library, limit in zip(_libraries(), limits, strict=True):
                if not self._threads_inside or _has_limit_for_each_thread(library):
                    _set_limit(library, limit)


#: Use it in a `with` statement, or to decorate a function.
one_blas_thread = _OneThread()


def methods_on_one_blas_thread(cls: _Class) -> _Class:
    """Decorate a public class that computes lazily: its methods, properties and displays."""
    for name, member in list(vars(cls).items()):
        if name.startswith("_") and name not in ("__repr__", "_repr_html_"):
            continue
        if isinstance(member, property) and member.fget is not None:
            setattr(cls, name, member.getter(one_blas_thread(member.fget)))
        elif isinstance(member, classmethod):
            setattr(cls, name, classmethod(one_blas_thread(member.__func__)))
        elif inspect.isfunction(member):
            setattr(cls, name, one_blas_thread(member))
    return cls
