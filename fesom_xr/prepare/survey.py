"""A first look at a member of any kind: what the client must know, and the way to its problem."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from fesom_xr.options import Settings
from fesom_xr.prepare import blocks, diagnosis, grid_problem, matrix_problem, signed
from fesom_xr.prepare.diagnosis import Diagnosis
from fesom_xr.prepare.real_rows import Member
from fesom_xr.prepare.signed_problem import SignedProblem
from fesom_xr.prepare.verdicts import UnfitError


class Prepared(Protocol):
    def solve(self, first: int, out: dict[str, np.ndarray]) -> None:
        """Fill zeroed arrays, one for each of `schema.solved`, with the realizations from `first` on."""


class Surveyed(NamedTuple):
    found: Diagnosis
    prepare: Callable[[np.ndarray, Settings], Prepared] | None = None  # on the shared grid, unless none fits


def survey(given: Member | np.ndarray, settings: Settings) -> Surveyed:
    try:
        if isinstance(given, np.ndarray):
            return _matrix(given, settings)
        if settings.signed:
            reading = signed.diagnose(given)
            return Surveyed(reading.found, partial(SignedProblem, reading))
    except UnfitError as reason:
        return Surveyed(diagnosis.refused(reason))
    member, found = diagnosis.diagnose(given)
    if not found.extent:
        return Surveyed(found)
    exploration = grid_problem.explore(member, found.extent, settings)
    found.needs = exploration.needs
    return Surveyed(found, partial(grid_problem.prepare, member, found.extent, exploration))


def _matrix(given: np.ndarray, settings: Settings) -> Surveyed:
    coupled, nulls, found = blocks.read(given)
    explored = [matrix_problem.explore(block, settings) for block in coupled]
    found.needs = np.vstack([one.needs for _, explorations in explored for one in explorations if one])
    return Surveyed(found, partial(matrix_problem.MatrixProblem, explored, nulls))
