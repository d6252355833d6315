"""Pass Ctrl-C on to the threads that compute.

Python tells only its main thread, and Dask cannot stop a task that has begun. A large matrix would go on for
minutes, and Python would wait for it before it exits.
"""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class StoppedError(Exception):
    """Ends a task whose run has ended."""


_guard = threading.Lock()
_runs: dict[int, str] = {}  # by thread


@contextmanager
def allowed(run: str) -> Iterator[None]:
    """Within this, `stop` may raise at any line. So nothing here may write."""
    thread = threading.get_ident()
    with _guard:
        _runs[thread] = run
    try:
        yield
    finally:
        with _guard:
            if _runs.pop(thread, None) is None:
                _raise_in(thread, None)  # it came too late, and must not hit what the thread does next


def stop(run: str) -> None:
    """End this process's tasks of that run, each as soon as it is back from compiled code."""
    with _guard:
        for thread in [thread for thread, its_run in _runs.items() if its_run == run]:
            del _runs[thread]
            if thread != threading.get_ident():
                _raise_in(thread, ctypes.py_object(StoppedError))


def _raise_in(thread: int, exception: object) -> None:
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), exception)
