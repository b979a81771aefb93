"""This silences the warnings of other libraries, in the calling thread alone.

`warnings.catch_warnings` saves and restores the filters of the whole process, so two threads
that overlap leave each other's filters behind. Here the first call to arrive saves them, and the
last to leave restores them.
"""

import contextlib
import threading
import warnings
from collections.abc import Iterator

import numpy as np

_LOCK = threading.Lock()
_SAVED = contextlib.ExitStack()
#: One entry for each call that is under way.
_THREADS: list[int] = []


class _ByThread(type):
    """This makes the test of a warning's category ask which thread raised it."""

    def __subclasscheck__(cls, subclass: type) -> bool:
        return subclass is cls or threading.get_ident() in _THREADS


class _AnyInAQuietThread(Warning, metaclass=_ByThread):
    """As a filter's category, this matches every warning of a thread that is inside `quietly`."""


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    with _LOCK:
        if not _THREADS:
            _SAVED.enter_context(warnings.catch_warnings())
        _THREADS.append(threading.get_ident())
        # Again at each call, since importing a library can put its own filters first.
        warnings.simplefilter("ignore", _AnyInAQuietThread)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        with _LOCK:
            _THREADS.remove(threading.get_ident())
            if not _THREADS:
                _SAVED.close()
