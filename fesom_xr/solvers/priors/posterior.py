"""How well the data knows the features of a pilot, in Laplace's approximation."""

from typing import NamedTuple

import numpy as np

from fesom_xr.solvers import tuning
from fesom_xr.solvers.packed import (
    BAND,
    CENTRE,
    HIGH_EDGE,
    LOG_HALF_WIDTH,
    LOG_WEIGHT,
    LOW_EDGE,
    PEAK_REACH,
    POLE,
)
from fesom_xr.solvers.priors import blur
from fesom_xr.solvers.priors.packing import Packer
from fesom_xr.solvers.priors.prior import Pilot


class Place(NamedTuple):
    omega: float
    error: float


class Part(NamedTuple):
    kind: int
    weight: float  # its share of the norm
    values: np.ndarray  # from its first on
    covariance: np.ndarray  # of those

    @property
    def centre(self) -> float:
        return self.values[CENTRE]

    @property
    def error(self) -> float:
        """Of its centre."""
        return np.sqrt(abs(self.covariance[CENTRE, CENTRE]))

    @property
    def half_width(self) -> float:
        return 0.0 if self.kind == POLE else np.exp(self.values[LOG_HALF_WIDTH])

    def hard_edges(self) -> list[Place]:
        """Of a band."""
        both, edges = slice(CENTRE, LOG_HALF_WIDTH + 1), []
        for offset, edge in ((-self.half_width, LOW_EDGE), (self.half_width, HIGH_EDGE)):
            if self.values[edge] < tuning.SOFT_EDGE:
                lever = np.array([1, offset])  # by which the centre and ln(half-width) move the edge
                edges.append(
                    Place(self.centre + offset, np.sqrt(abs(lever @ self.covariance[both, both] @ lever)))
                )
        return edges

    def details(self) -> list[Place]:
        """Where the mean over its realizations is sharp, and on what scale."""
        whole = Place(self.centre, np.hypot(self.error, self.half_width / PEAK_REACH))
        return [whole, *self.hard_edges()] if self.kind == BAND else [whole]


class Posterior(NamedTuple):
    parts: list[Part]
    unabsorbed: np.ndarray  # takes a change of the fit to what the prior cannot make up for


def of(packer: Packer, pilot: Pilot) -> Posterior:
    prior = packer.pack(pilot.prior)
    F = packer.linearized(prior, pilot.z).linear.F[: packer.problem.rank, : pilot.z.size]
    left, singular, right = np.linalg.svd(F, full_matrices=False)
    layout, values, mixing = prior.parts.layout, prior.parts.values, prior.parts.mixing
    seen = (singular / np.hypot(singular, 1))[:, None] * right[:, -len(mixing) :] @ mixing
    covariance = mixing.T @ mixing - seen.T @ seen
    weights = np.exp(values[layout["first"] + LOG_WEIGHT])
    weights /= weights.sum() + (1.0 if pilot.prior.process else 0.0)
    parts = [
        Part(kind, weight, values[first:], covariance[first:, first:])
        for kind, first, weight in zip(layout["kind"], layout["first"], weights, strict=True)
    ]
    return Posterior(parts, np.eye(len(F)) - left * (1 - 1 / np.hypot(singular, 1)) @ left.T)


def has_sharp_place(packer: Packer, pilot: Pilot, widest_blur: float) -> bool:
    """Whether the data places any detail so well that a blur would show in the mean."""
    details = [place for part in of(packer, pilot).parts for place in part.details()]
    return any(
        place.error < tuning.PLACED_IN_BLURS * blur.width_at(place.omega, widest_blur) for place in details
    )
