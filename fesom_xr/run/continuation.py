"""A continuation, from the dataset to the result."""

import uuid
import warnings
from typing import Any

import numpy as np
import xarray as xr

from fesom_xr.errors import FitWarning, InputError
from fesom_xr.options import MAX_REALIZATIONS, Settings, digest, flag, whole
from fesom_xr.prepare import grid, schema
from fesom_xr.prepare.batch import Batch, split
from fesom_xr.prepare.fit import fields, solver_type
from fesom_xr.results import report, statistics
from fesom_xr.results.layout import with_back_transform
from fesom_xr.run import blocks, chunks, header, lease, opening, scheduler, store
from fesom_xr.run.location import Location
from fesom_xr.solvers.maxent import ALPHAS, MODES

ADAPTIVE_REALIZATIONS = 200  # of the run that shows where the band is wide


def continue_dataset(
    dataset: xr.Dataset,
    settings: Settings,
    overrides: dict[str, Any],
    *,
    realizations: int,
    chunk: int | None,
    path: Any,
    overwrite: bool,
    compute: bool,
    progress: bool,
) -> xr.Dataset:
    whole("realizations", realizations, 1, MAX_REALIZATIONS)
    if chunk is not None:
        whole("chunks", chunk, 1, 10**6)
    for name, value in {"overwrite": overwrite, "compute": compute, "progress": progress}.items():
        flag(name, value)
    if path is not None and not compute:
        raise InputError(
            "A store is written at once, so compute=False cannot go with it. Drop one of the two."
        )
    batch = split(dataset, schema.read(dataset, overrides, settings.noise, settings.highest), settings)
    shape = (1 if settings.method == "maxent" else int(realizations), *batch.packets.shape)
    chunk_shape = blocks.chunk_shape(shape, solver_type(settings).cost, chunk and int(chunk))
    run = Run(batch, settings, shape, chunk_shape, progress)
    result = run.in_memory(compute) if path is None else run.into(Location.of(path), overwrite)
    result = with_back_transform(result)
    for message in report.warnings_of(result) if compute else result.attrs["warnings"].splitlines():
        warnings.warn(message, FitWarning, stacklevel=3)
    return result


class Run:
    def __init__(
        self,
        batch: Batch,
        settings: Settings,
        shape: tuple[int, ...],
        chunk_shape: tuple[int, ...],
        progress: bool,
    ) -> None:
        self.batch, self.settings, self.progress = batch, settings, progress
        self.shape, self.chunks = shape, chunk_shape
        self.dims = tuple(map(str, batch.data.template.dims))

    def in_memory(self, compute: bool) -> xr.Dataset:
        self._survey()
        return self._lazy(self._grid(), self.shape[0], compute)

    def into(self, location: Location, overwrite: bool) -> xr.Dataset:
        with chunks.disk_errors(location):
            store.attributes(location)  # before anything is put into a folder that is not ours
            with lease.Lease(location) as held:
                scheduler.check_on_workers(chunks.require_lease, location.url, held.token)
                self._fill(location, overwrite, held.token)
        result = opening.read(location)
        return result.isel(realization=slice(self.shape[0]), missing_dims="ignore")

    def _fill(self, location: Location, overwrite: bool, token: str) -> None:
        attrs, count = store.attributes(location), self.shape[0]
        if attrs is None or overwrite or attrs["state"] == "creating":
            self._survey()
            omega = self._grid()
            head = header.build(self.batch, self.surveys, omega, self.settings, count)
            store.create(location, head, self._layout(omega, count), self.dims)
        else:
            store.require_same_run(location, attrs, header.identity(self.batch, self.settings))
            if not location.has(".zmetadata"):
                store.commit(location, "running")
            stored = opening.read(location)
            omega, count = stored["omega"].values, max(count, stored.sizes.get("realization", 1))
            self.chunks = tuple(attrs["store_chunks"])
            self._survey()
            if count > stored.sizes.get("realization", 1) or (attrs["state"] != "complete" and count > 1):
                store.extend(location, count)
        layout = self._layout(omega, count)
        writer = chunks.Writer(location.url, token, layout)
        fits = blocks.prepared(self.members, omega, self.settings, token)
        scheduler.persist(blocks.mapped(writer, fits, layout, token), "solving", self.progress)
        store.commit(location, "complete")

    def _survey(self) -> None:
        """The grid is shared, so it has to wait until the workers have had a look at every member."""
        members = blocks.surveyed(self.batch.packets, self.chunks, uuid.uuid4().hex)
        self.members = scheduler.persist(members, "surveying", self.progress and members.size > 16)
        self.surveys = blocks.findings(self.members)
        self.extents = header.extents(self.batch, self.surveys)

    def _grid(self) -> np.ndarray:
        omega = grid.choose(self.extents, self.batch.model, self.settings)
        if not self.settings.adaptive:
            return omega
        trial = self._lazy(omega, ADAPTIVE_REALIZATIONS, compute=True)
        means = np.nan_to_num(statistics.mean(trial).values).reshape(-1, omega.size)
        low, high = np.nan_to_num(statistics.band(trial, 0.95).values).reshape(2, -1, omega.size)
        return grid.adapted(omega, means, high - low, self.batch.model.symmetric)

    def _layout(self, omega: np.ndarray, count: int) -> blocks.Layout:
        variables = fields(self.settings, self.batch.data.quantity)
        sizes = {"omega": omega.size, "alpha": ALPHAS.size, "mode": MODES}
        return blocks.Layout((count, *self.shape[1:]), self.chunks, variables, sizes)

    def _lazy(self, omega: np.ndarray, count: int, compute: bool) -> xr.Dataset:
        layout, token = self._layout(omega, count), digest(self.members.name, omega, count)
        fits = blocks.prepared(self.members, omega, self.settings, token)
        solved = blocks.mapped(blocks.Solver(layout), fits, layout, token)
        if compute:
            solved = scheduler.persist(solved, "solving", self.progress)
        variables = {}
        for name, field in layout.fields.items():
            dims = ("realization",) * field.per_realization + self.dims + field.dims
            variables[name] = dims, blocks.variable(solved, layout, name), {"long_name": field.description}
        return header.build(self.batch, self.surveys, omega, self.settings, count).assign(variables)
