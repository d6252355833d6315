"""The Dask graph: survey → prepare → solve. `tasks` has what each step does.

The arrays of the first two steps hold one Python object for each distinct member, which is made on a worker
and sent from there to wherever its realizations are solved. That of the last holds one for each block.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from fesom_xr.store.chunks import Block, Layout


def source(items: Sequence[object], name: str) -> da.Array:
    tasks = {(name, number): _boxed(item) for number, item in enumerate(items)}
    return _of_objects(name, tasks, (len(items),), [])


def each(function: Callable[[Any], object], items: da.Array, name: str) -> da.Array:
    """The name must tell the function's arguments apart: Dask's own token does not."""
    unboxing = partial(_on_box, function)
    tasks = {(name, number): (unboxing, (items.name, number)) for number in range(items.size)}
    return _of_objects(name, tasks, items.shape, [items])


def blocks(
    function: Callable[..., object], ready: da.Array, numbers: np.ndarray, layout: Layout, name: str
) -> da.Array:
    """`function(block_id, members)` for each block. `numbers` says where in `ready` each member is."""
    counts = tuple(math.ceil(size / chunk) for size, chunk in zip(layout.shape, layout.chunks, strict=True))
    tasks = {}
    for block_id in np.ndindex(counts):
        members = [(ready.name, int(number)) for number in np.ravel(numbers[layout.region(block_id)[1:]])]
        tasks[name, *block_id] = (partial(_on_boxes, function, block_id), members)
    return _of_objects(name, tasks, counts, [ready])


def variable(blocks: da.Array, layout: Layout, name: str) -> da.Array:
    """One field out of the blocks."""
    field = layout.fields[name]
    skip, tail, key = int(not field.per_realization), layout.tail(field), f"{name}-{blocks.name[-32:]}"
    # Written out, because a dozen calls of map_blocks take as long as a whole MaxEnt solution.
    tasks: dict[Any, Any] = {
        (key, *index[skip:], *(0,) * len(tail)): (partial(_pick, name, skip), (blocks.name, *index))
        for index in np.ndindex(1 if skip else blocks.numblocks[0], *blocks.numblocks[1:])
    }
    graph = HighLevelGraph.from_collections(key, tasks, dependencies=[blocks])  # type: ignore[list-item]
    chunks, shape = (*layout.chunks[skip:], *tail), (*layout.shape[skip:], *tail)
    return da.Array(graph, key, chunks, shape=shape, meta=np.empty((0,) * len(shape), field.dtype))


def _pick(name: str, skip: int, block: Block) -> np.ndarray:
    return block[name][0 if skip else ...]


def _of_objects(name: str, tasks: dict[Any, Any], shape: tuple[int, ...], needed: list[Any]) -> da.Array:
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=needed)
    return da.Array(
        graph, name, tuple((1,) * size for size in shape), meta=np.empty((0,) * len(shape), object)
    )


def _boxed(item: object) -> np.ndarray:
    """A chunk of one element."""
    box = np.empty(1, object)
    box[0] = item
    return box


def _on_box(function: Callable[[Any], object], box: np.ndarray) -> np.ndarray:
    return _boxed(function(box[0]))


def _on_boxes(function: Callable[..., object], block_id: tuple[int, ...], boxes: list[np.ndarray]) -> object:
    return function(block_id, [box[0] for box in boxes])
