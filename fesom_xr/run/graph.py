"""The Dask graph: survey → prepare → solve. Its arrays have the dims (realization, *batch).

Each element of the first two is a Python object for one member, which is made on a worker and sent
from there to wherever that member's realizations are solved.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from fesom_xr import problems
from fesom_xr.bounds import compression
from fesom_xr.bounds.constraint import Constraint
from fesom_xr.diagnosis import diagnose
from fesom_xr.diagnosis.findings import UnfitError, refusing_breakdown
from fesom_xr.diagnosis.records import AnyDiagnosis, Refusal
from fesom_xr.members import MatrixMember, Member
from fesom_xr.options import Settings
from fesom_xr.run import blas
from fesom_xr.run.summary import Summary, summary_of
from fesom_xr.schema import CONSTRAINT
from fesom_xr.store.chunks import Block, Layout

# Work, in conditioned realizations of about 0.2 ms.
PREPARATION = 1500
PLAIN = 5000  # of one of its realizations
SETUP = 100  # of a block, for each orbital of a matrix
LEAST_WORK, MOST_WORK = 500, 16_000  # of a block: a task costs milliseconds, and a kill loses one block
WANTED_BLOCKS = 64


class Surveyed(NamedTuple):
    diagnosis: AnyDiagnosis
    surveys: dict[int, problems.Survey]


class Ready(NamedTuple):
    """A member on the shared grid."""

    prepared: problems.Prepared | None  # None if it was refused
    constraints: dict[tuple[int, ...], Constraint]  # by the element of a matrix


def realization_cost(settings: Settings, orbitals: int) -> int:
    """`orbitals` is the size of a matrix, or else 0. That formula follows measured times."""
    if orbitals:
        return 2 * orbitals**2 + orbitals**4 // 12
    return PLAIN if settings.proposal == "plain" else 1


def chunk_shape(shape: tuple[int, ...], cost: int, realizations: int | None, setup: int) -> tuple[int, ...]:
    """Blocks of similar work, and enough of them to fill a cluster. Small members share a block."""
    member_work = shape[0] * cost + PREPARATION
    work = np.clip(math.prod(shape[1:]) * member_work / WANTED_BLOCKS, max(LEAST_WORK, 10 * setup), MOST_WORK)
    if realizations is None:
        parts = math.ceil(shape[0] / max(1, work // cost))
        realizations = max(
            math.ceil(shape[0] / parts), min(LEAST_WORK // cost, MOST_WORK // member_work * 25)
        )
    members, chunks = max(1, int(work // member_work)), []
    for size in reversed(shape[1:]):
        chunks.append(min(size, members))
        members = max(1, members // size)
    return max(1, realizations), *reversed(chunks)


def surveyed(members: np.ndarray, chunks: tuple[int, ...], settings: Settings, token: str) -> da.Array:
    source = da.from_array(members[None], chunks=(1, *chunks[1:]), name=f"input-{token}")
    return _each(partial(_survey, settings), source, f"survey-{token}")


def _survey(settings: Settings, member: Member | MatrixMember) -> Surveyed:
    diagnosis = diagnose(member, settings.signed)
    try:
        with refusing_breakdown():
            return Surveyed(diagnosis, problems.survey(diagnosis, settings))
    except UnfitError as error:
        return Surveyed(Refusal(error.finding), {})


def summaries(members: da.Array) -> np.ndarray:
    return _each(_summary, members, f"findings-{members.name[-32:]}").compute(optimize_graph=False)[0, ...]


def _summary(surveyed: Surveyed) -> Summary:
    return summary_of(surveyed.diagnosis, surveyed.surveys)


def prepared(members: da.Array, omega: np.ndarray, settings: Settings, token: str) -> da.Array:
    return _each(partial(_prepare, omega, settings), members, f"prepare-{token}")


def _prepare(omega: np.ndarray, settings: Settings, surveyed: Surveyed) -> Ready:
    return Ready(
        problems.prepare(surveyed.diagnosis, surveyed.surveys, omega, settings),
        compression.constraints(surveyed.diagnosis, compression.given_window(settings.omega, omega)),
    )


def mapped(function: Callable[..., object], fits: da.Array, layout: Layout, token: str) -> da.Array:
    """`function(fits, block_id)` for each block. The array has one element for each."""
    counts = [math.ceil(size / chunk) for size, chunk in zip(layout.shape, layout.chunks, strict=True)]
    chunks = tuple((1,) * count for count in counts)
    meta = np.empty((0,) * len(counts), object)
    # The first axis, of length 1, gives way to the realizations.
    return da.map_blocks(
        function, fits, drop_axis=0, new_axis=0, chunks=chunks, meta=meta, name=f"solve-{token}"
    )


def solve(layout: Layout, fits: np.ndarray, block_id: tuple[int, ...] = ()) -> Block:
    """The values of one block. Those without realizations go with the first."""
    realizations, *_ = layout.region(block_id)
    count, members, block = realizations.stop - realizations.start, fits[0, ...], {}
    for name, field in layout.fields.items():
        if field.per_realization or realizations.start == 0:
            shape = (count if field.per_realization else 1, *members.shape, *layout.tail(field))
            block[name] = np.full(shape, np.nan if np.dtype(field.dtype).kind in "fc" else 0, field.dtype)
    with blas.one_thread():
        for index, member in np.ndenumerate(members):
            if member.prepared is not None:
                solved = member.prepared.solve(realizations.start, count)
                for name in block.keys() - CONSTRAINT.keys():
                    block[name][:, *index] = solved[name]
            if realizations.start == 0:
                for element, constraint in member.constraints.items():
                    for name, values in constraint.packed().items():
                        block[name][0, *index, *element] = values
    return block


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


def _each(function: Callable[[Any], object], array: da.Array, name: str) -> da.Array:
    """The name must tell the function's arguments apart: Dask's own token does not."""
    meta = np.empty((0,) * array.ndim, object)
    return da.map_blocks(partial(_elementwise, function), array, meta=meta, name=name)


def _elementwise(function: Callable[[Any], object], items: np.ndarray) -> np.ndarray:
    out = np.empty(items.shape, object)
    with blas.one_thread():
        for index in np.ndindex(items.shape):
            out[index] = function(items[index])
    return out
