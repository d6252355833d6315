"""A continuation, from the dataset to the result."""

import sys
import uuid
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from fesom_xr import schema
from fesom_xr.errors import InputError, StoreError
from fesom_xr.members import Batch, split
from fesom_xr.members.validation import Overrides
from fesom_xr.options import MAX_REALIZATIONS, Settings, digest, flag, whole
from fesom_xr.problems import grid
from fesom_xr.problems.tuning import ADAPTIVE_REALIZATIONS
from fesom_xr.run import graph, header, scheduler
from fesom_xr.solvers.maxent import ALPHAS, MODES
from fesom_xr.store import chunks, format, lease, reading
from fesom_xr.store.location import Location


def run(dataset: xr.Dataset, overrides: Overrides, settings: Settings, **options: Any) -> xr.Dataset:
    """The options are those keywords of `continue_` that change no value."""
    chunk, path = options["chunks"], options["store"]
    whole("realizations", options["realizations"], 1, MAX_REALIZATIONS)
    whole("chunks", 1 if chunk is None else chunk, 1, 10**6)
    for name in ("overwrite", "compute", "progress"):
        flag(name, options[name])
    if path is not None and not options["compute"]:
        raise InputError("A store is written at once, so compute=False cannot go with it. Drop one of them.")
    count, chunk = int(options["realizations"]), None if chunk is None else int(chunk)
    job = Run(split(dataset, overrides, settings), settings, count, chunk, options["progress"])
    if path is None:
        return job.in_memory(options["compute"])
    return job.into(Location.of(path), options["overwrite"])


class Run:
    def __init__(
        self, batch: Batch, settings: Settings, count: int, chunk: int | None, progress: bool
    ) -> None:
        self.batch, self.settings, self.progress = batch, settings, progress
        self.shape = (1 if settings.method == "maxent" else count, *batch.members.shape)
        self.dims = tuple(map(str, batch.template.dims[: batch.members.ndim]))
        self.matrix = {dim: batch.template.sizes[dim] for dim in settings.matrix or ()}
        size = max(self.matrix.values(), default=0)
        cost = graph.realization_cost(settings, size)
        self.chunks = graph.chunk_shape(self.shape, cost, chunk, graph.SETUP * size)

    def in_memory(self, compute: bool) -> xr.Dataset:
        self._survey()
        return self._lazy(self._grid(), self.shape[0], compute)

    def into(self, location: Location, overwrite: bool) -> xr.Dataset:
        with chunks.disk_errors(location):
            # The first look comes before the lease, so that a refusal changes nothing, not even a folder.
            if not self._is_there(location, overwrite) or lease.holder(location):
                with lease.Lease(location) as held:
                    scheduler.check_on_workers(chunks.require_lease, location.url, held.token)
                    if not self._is_there(location, overwrite):
                        self._fill(location, overwrite, held.token)
        return reading.read(location).isel(realization=slice(self.shape[0]), missing_dims="ignore")

    def _is_there(self, location: Location, overwrite: bool) -> bool:
        """Whether the store holds all that is asked for. One that this run may not add to is refused."""
        attrs = format.attributes(location)
        if attrs is None or overwrite or attrs["state"] == "creating":
            return False
        format.require_same_run(location, attrs, header.identity(self.batch, self.settings))
        if format.is_whole(location, attrs, self.shape[0]):
            return True
        if attrs["solver_revision"] != header.SOLVER_REVISION:
            raise StoreError(
                f"{location} lacks realizations, and was begun by fesom_xr {attrs['version']} with solver "
                f"revision {attrs['solver_revision']}. This one has revision {header.SOLVER_REVISION}, which "
                "gives other realizations. open_result reads what the store has. Go on with a fesom_xr of "
                f"revision {attrs['solver_revision']} (docs/store.md lists the commits), choose another "
                "store, or start anew with overwrite=True (--overwrite)."
            )
        return False

    def _fill(self, location: Location, overwrite: bool, token: str) -> None:
        attrs, count = format.attributes(location), self.shape[0]
        if attrs is None or overwrite or attrs["state"] == "creating":
            self._survey()
            omega = self._grid()
            head = header.build(self.batch, self.summaries, omega, self.settings, count)
            chunks.require_lease(location.url, token)
            format.create(location, head, self._layout(omega, count), self.dims)
        else:
            if not location.has(".zmetadata"):
                format.commit(location, "running")
            stored = reading.read(location)
            omega, count = stored["omega"].values, max(count, stored.sizes.get("realization", 1))
            self.chunks = tuple(attrs["store_chunks"])
            self._survey()
            if count > stored.sizes.get("realization", 1) or (attrs["state"] != "complete" and count > 1):
                format.extend(location, count)
        layout = self._layout(omega, count)
        writer = chunks.Writer(location.url, token, layout, partial(graph.solve, layout))
        fits = graph.prepared(self.members, omega, self.settings, token)
        scheduler.persist(graph.mapped(writer, fits, layout, token), "solving", self.progress)
        format.commit(location, "complete")

    def _survey(self) -> None:
        """The grid is shared, so it has to wait until the workers have had a look at every member."""
        if self.progress and self.settings.method == "fesom" and not self.settings.signed:
            from fesom_xr.solvers import compiled

            if not compiled.is_cached(
                compiled.plain if self.settings.proposal == "plain" else compiled.pilot
            ):
                print(
                    "Compiling the solver. That takes up to a minute, once per installation.", file=sys.stderr
                )
        members = graph.surveyed(self.batch.members, self.chunks, self.settings, uuid.uuid4().hex)
        self.members = scheduler.persist(members, "surveying", self.progress and members.size > 16)
        self.summaries = graph.summaries(self.members)
        self.extents = [extent for summary in self.summaries.flat for extent in summary.extents]
        if not self.extents:
            raise InputError("\n".join(header.findings(self.batch, self.summaries)))

    def _grid(self) -> np.ndarray:
        needs = [need for summary in self.summaries.flat for need in summary.needs]
        omega = grid.choose(self.extents, needs, self.batch.rows, self.settings)
        if not self.settings.adaptive:
            return omega
        trial = self._lazy(omega, ADAPTIVE_REALIZATIONS, compute=True)["A"].data.rechunk({0: -1})
        means = np.nan_to_num(trial.mean(axis=0).compute()).reshape(-1, omega.size)
        edges = da.quantile(trial, [0.025, 0.975], axis=0).compute()
        low, high = np.nan_to_num(edges).reshape(2, -1, omega.size)
        return grid.adapted(omega, means, high - low, self.batch.rows.symmetric)

    def _layout(self, omega: np.ndarray, count: int) -> chunks.Layout:
        rows = self.batch.rows
        terms = {"constant", *rows.possible_terms} if rows.has_constant else ()
        kind = "complex" if any(summary.is_complex for summary in self.summaries.flat) else "real"
        sign = "signed" if self.settings.signed else "positive"
        variables = schema.solved(self.settings.method, kind, sign, *terms, matrix=tuple(self.matrix))
        sizes = {"omega": omega.size, "alpha": ALPHAS.size, "mode": MODES, **self.matrix}
        sizes |= schema.CONSTRAINT_SIZES
        return chunks.Layout((count, *self.shape[1:]), self.chunks, variables, sizes)

    def _lazy(self, omega: np.ndarray, count: int, compute: bool) -> xr.Dataset:
        layout, token = self._layout(omega, count), digest(self.members.name, omega, count)
        fits = graph.prepared(self.members, omega, self.settings, token)
        solved = graph.mapped(partial(graph.solve, layout), fits, layout, token)
        if compute:
            solved = scheduler.persist(solved, "solving", self.progress)
        variables = {
            name: field.labelled(graph.variable(solved, layout, name), self.dims, self.batch.rows.axis.name)
            for name, field in layout.fields.items()
        }
        return header.build(self.batch, self.summaries, omega, self.settings, count).assign(variables)
