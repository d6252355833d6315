"""Run a graph on the scheduler that the user has chosen, with a progress bar."""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import dask.array as da
from dask.base import get_scheduler
from dask.callbacks import Callback
from tqdm import tqdm

from fesom_xr.errors import InputError


def active_client() -> Any:
    """The `distributed.Client` that Dask would compute on, or None."""
    if "distributed" not in sys.modules:
        return None
    owner = getattr(get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def check_on_workers(check: Callable[..., None], *arguments: Any) -> None:
    """Raise the `InputError` of any worker. One that dies meanwhile is left to the scheduler."""
    if client := active_client():
        for outcome in client.run(check, *arguments, on_error="return").values():
            if isinstance(outcome, InputError):
                raise outcome


def persist(array: da.Array, title: str, progress: bool) -> da.Array:
    """Compute all blocks and leave them where they are. The first failure stops the rest, and is raised."""
    client = active_client()
    with tqdm(total=array.npartitions, desc=title, unit="block", disable=not progress) as bar:
        if client is None:

            def count(key: Any, *_: Any) -> None:
                bar.update(key[0] == array.name)

            return array.persist(callbacks=[Callback(posttask=count)._callback], optimize_graph=False)

        import distributed

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # it is the input, and goes once
            array = client.persist(array, optimize_graph=False)
        futures = distributed.futures_of(array)
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                if future.status != "finished":
                    future.result()
                bar.update()
        except BaseException:
            client.cancel(futures)
            raise
        return array
