"""Exact quantiles along the first axis of a Dask array, in bounded memory. NaN is left out."""

import sys
from collections.abc import Callable, Iterator

import dask.array as da
import numpy as np
from dask.base import tokenize

BUDGET = 8_000_000  # values that a task holds at a time


def quantiles(values: np.ndarray | da.Array, levels: np.ndarray) -> np.ndarray | da.Array:
    """As numpy.nanquantile(values, levels, axis=0), but lazy if the values are."""
    if not isinstance(values, da.Array):
        return _in_memory(values, levels)
    meta = np.empty((0,) * values.ndim)
    chunks = ((levels.size,), *values.chunks[1:])
    if values.shape[0] * np.prod(values.chunksize[1:]) > BUDGET and not _lives_on_workers(values):
        # Gathering would hold the whole array: every slab of omega needs every chunk.
        name = f"quantiles-{tokenize(values, levels)}"
        return da.map_blocks(_Streamer(values, levels), chunks=chunks, meta=meta, dtype=float, name=name)
    slab = max(1, int(BUDGET // (values.shape[0] * np.prod(values.chunksize[1:-1]))))
    slabs = values.rechunk({0: -1, values.ndim - 1: slab})
    return slabs.map_blocks(_in_memory, levels, chunks=((levels.size,), *slabs.chunks[1:]), meta=meta)


def _lives_on_workers(values: da.Array) -> bool:
    if "distributed" not in sys.modules:
        return False
    from dask.highlevelgraph import MaterializedLayer
    from distributed import Future

    layers = (layer for layer in values.dask.layers.values() if isinstance(layer, MaterializedLayer))
    return any(isinstance(next(iter(layer.values()), None), Future) for layer in layers)


def _in_memory(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    ordered = np.sort(values, axis=0)
    ranks, fraction = _ranks((~np.isnan(ordered)).sum(axis=0), levels)
    return _between(np.take_along_axis(ordered, ranks, axis=0), fraction)


def _ranks(counts: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ranks just below the quantiles, then those just above, and where the quantiles lie between them."""
    position = np.multiply.outer(levels, np.maximum(counts - 1, 0))
    return np.concatenate([np.floor(position), np.ceil(position)]).astype(int), position % 1


def _between(ranked: np.ndarray, fraction: np.ndarray) -> np.ndarray:
    below, above = np.split(ranked, 2)
    return below + (above - below) * fraction


class _Streamer:
    """One task that passes over the realizations of one block of members, piece by piece.

    It is no dataclass, because Dask would look inside one and load the whole array for it.
    """

    def __init__(self, values: da.Array, levels: np.ndarray) -> None:
        self.values, self.levels = values, levels

    def __call__(self, block_id: tuple[int, ...] = ()) -> np.ndarray:
        values = self.values.blocks[:, *block_id[1:]]
        columns = int(np.prod(values.shape[1:]))
        step = max(1, BUDGET // 2 // (values.chunksize[0] * columns))

        def pieces() -> Iterator[np.ndarray]:
            for first in range(0, values.numblocks[0], step):
                piece = values.blocks[first : first + step].compute(scheduler="sync")
                yield np.ascontiguousarray(piece.reshape(-1, columns).T)

        room = max(64, BUDGET // (columns * self.levels.size))
        return streamed(pieces, columns, self.levels, room).reshape(self.levels.size, *values.shape[1:])


def streamed(
    pieces: Callable[[], Iterator[np.ndarray]], columns: int, levels: np.ndarray, room: int
) -> np.ndarray:
    """Quantiles of data that comes in pieces of shape (columns, n), keeping `room` values for each.

    Each pass narrows a bracket around each quantile, until the values inside it fit into the room.
    For independent realizations that takes two passes up to some millions, and three beyond.
    """
    brackets = {(level, column): _Bracket(room) for level in range(levels.size) for column in range(columns)}
    result = np.full((levels.size, columns), np.nan)
    while brackets:
        for piece in pieces():
            for (_, column), bracket in brackets.items():
                bracket.add(piece[column])
        for key in list(brackets):
            if (found := brackets[key].conclude(levels[key[0]])) is not None:
                result[key] = found
                del brackets[key]
    return result


class _Bracket:
    """Counts the values at and beyond two bounds, and keeps the first of those between."""

    def __init__(self, room: int) -> None:
        self.room = room
        self.outer = (-np.inf, np.inf)  # known to hold the quantile
        self._restart(*self.outer)

    def _restart(self, low: float, high: float) -> None:
        self.low, self.high = low, high
        self.total = self.below = self.to_low = self.inside = self.to_high = 0
        self.kept: list[np.ndarray] = []
        self.next_above = np.inf

    def add(self, values: np.ndarray) -> None:
        self.total += int(np.count_nonzero(values == values))
        self.below += int(np.count_nonzero(values < self.low))
        self.to_low += int(np.count_nonzero(values <= self.low))
        self.to_high += int(np.count_nonzero(values <= self.high))
        self.next_above = values.min(initial=self.next_above, where=values > self.high)
        inside = values[(values > self.low) & (values < self.high)]
        if self.inside < self.room:
            self.kept.append(inside[: self.room - self.inside].copy())
        self.inside += inside.size

    def conclude(self, level: float) -> float | None:
        """The quantile, or None after choosing the bounds for another pass."""
        if self.total == 0:
            return np.nan
        position = level * (self.total - 1)
        rank, kept = int(position), np.sort(np.concatenate(self.kept))
        if rank < self.below:
            self.outer = (self.outer[0], self.low)
        elif rank >= self.to_high:
            self.outer = (self.high, self.outer[1])
        else:
            below, above = self._ranked(rank, kept), self._ranked(int(np.ceil(position)), kept)
            if below is not None and above is not None:
                return below + (above - below) * (position % 1)
            self.outer = (self.low, self.high)
            # The kept values are a sample of those inside. Four standard errors rarely miss.
            share = np.clip((rank - self.to_low) / self.inside, 0, 1)
            margin = min(4 * np.sqrt(kept.size * share * (1 - share)) + 2, kept.size / 4)
            first, last = int(share * kept.size - margin), int(share * kept.size + margin)
            self._restart(
                kept[first] if first > 0 else self.low, kept[last] if last < kept.size else self.high
            )
            return None
        self._restart(*self.outer)
        return None

    def _ranked(self, rank: int, kept: np.ndarray) -> float | None:
        if rank < self.to_low:
            return self.low
        if rank < self.to_low + self.inside:
            return float(kept[rank - self.to_low]) if kept.size == self.inside else None
        return self.high if rank < self.to_high else float(self.next_above)
