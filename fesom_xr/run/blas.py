"""One BLAS thread inside tasks.

Dask already fills the cores, and a threaded BLAS rounds differently, so that realizations would depend on
the worker. Some libraries limit the calling thread. Others limit the process, and then threadpoolctl obeys
only the first thread that asks. So a keeper thread holds the limit for as long as any task needs it.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _Keeper(threading.Thread):
    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.holding, self.dismissed = threading.Event(), threading.Event()
        self.start()
        self.holding.wait()

    def run(self) -> None:
        try:
            with _controller().limit(limits=1):
                self.holding.set()
                self.dismissed.wait()
        finally:
            self.holding.set()


_guard = threading.Lock()
_claims: list[_Keeper] = []  # one for each running task


@contextmanager
def one_thread() -> Iterator[None]:
    with _guard:
        _claims.append(_claims[0] if _claims else _Keeper())
    try:
        with _controller().limit(limits=1):
            yield
    finally:
        with _guard:
            keeper = _claims.pop()
            if not _claims:
                keeper.dismissed.set()
                keeper.join()
