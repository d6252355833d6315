"""Show that work goes on, so that no wait is silent."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

TICK = 0.5  # seconds


@contextmanager
def bar(title: str, total: int, unit: str, is_shown: bool) -> Iterator[tqdm]:
    """Its clock also runs while nothing finishes."""
    with tqdm(desc=title, total=total, unit=unit, miniters=0, disable=not is_shown) as shown, _ticking(shown):
        yield shown


@contextmanager
def clock(title: str, is_shown: bool) -> Iterator[None]:
    """For work that cannot be counted. It appears only if that lasts, and leaves no line behind."""
    style = "{desc}: {elapsed}"
    with (
        tqdm(
            desc=title, bar_format=style, miniters=0, delay=TICK, leave=False, disable=not is_shown
        ) as shown,
        _ticking(shown),
    ):
        yield


def say(text: str) -> None:
    """A line above the bar."""
    tqdm.write(text, file=sys.stderr)


@contextmanager
def _ticking(shown: tqdm) -> Iterator[None]:
    if shown.disable:
        yield
        return
    has_ended = threading.Event()

    def tick() -> None:
        while not has_ended.wait(TICK):
            with shown.get_lock():
                shown.update(0)

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield
    finally:
        has_ended.set()
        ticker.join()
