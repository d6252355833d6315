"""The frequencies at which a solution may have weight, with the kernel there."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fesom_xr.bounds import tuning
from fesom_xr.bounds.constraint import Constraint
from fesom_xr.numerics import TINY

STIFFNESS = 100  # a known norm is one more row, so many times as precise as the signal: nearly exact
MOST_ROUNDS = 16  # of refinement; they take a cell down to 10⁻¹⁰ of its width


class Nodes(NamedTuple):
    omega: np.ndarray
    columns: np.ndarray  # (row, node), each of length 1
    lengths: np.ndarray  # that they had

    def joined(self, new: "Nodes") -> "Nodes":
        omega, order = np.unique(np.append(self.omega, new.omega), return_index=True)
        columns = np.hstack([self.columns, new.columns]).take(order, axis=1)
        return Nodes(omega, columns, np.append(self.lengths, new.lengths)[order])


@dataclass(frozen=True)
class Equations:
    """A constraint, with a further row for the norm if that is known."""

    constraint: Constraint
    data: np.ndarray
    stiffness: float | None

    @classmethod
    def of(cls, constraint: Constraint) -> "Equations":
        if constraint.facts.norm_fitted:
            return cls(constraint, constraint.data, None)
        size = STIFFNESS * (float(np.linalg.norm(constraint.data)) + 1)
        return cls(constraint, np.append(constraint.data, size), size / constraint.facts.norm)

    def at(self, omega: np.ndarray) -> Nodes:
        columns = self.constraint.kernel(omega)
        if self.stiffness is not None:
            columns = np.vstack([columns, np.full(omega.size, self.stiffness)])
        lengths = np.linalg.norm(columns, axis=0).clip(TINY)
        return Nodes(omega, columns / lengths, lengths)

    def split(self, nodes: Nodes, cells: np.ndarray) -> Nodes:
        """With new nodes within these cells. Cell i runs from node i to node i + 1."""
        cells = np.unique(cells.clip(0, nodes.omega.size - 2))
        shares = np.arange(1, tuning.PIECES) / tuning.PIECES
        new = nodes.omega[cells, None] + np.diff(nodes.omega)[cells, None] * shares
        return nodes.joined(self.at(new.ravel()))
