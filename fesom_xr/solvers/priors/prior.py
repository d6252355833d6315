"""A prior, and what a fit makes of it."""

from dataclasses import dataclass

import numpy as np

from fesom_xr.solvers.priors.sharp import Feature
from fesom_xr.solvers.priors.smooth import Process


@dataclass(frozen=True)
class Prior:
    """A smooth process, sharp features, or both."""

    process: Process | None
    features: tuple[Feature, ...] = ()
    template: "Pilot | None" = None  # of features alone, whose spectrum the process modulates
    blur: float = 0.0  # the widest of the Gaussians that its spectrum is spread over; see `blur`


@dataclass(frozen=True, eq=False)
class Pilot:
    """The most probable spectrum of a prior."""

    prior: Prior
    z: np.ndarray  # that of the process, and then that of each feature
    misfit: float
    cost: float  # −2 ln(evidence × prior odds)
    variance: float  # 1, unless the prior fits only data that is so much noisier

    @property
    def fits(self) -> bool:
        return self.variance == 1 and bool(np.isfinite(self.cost))

    def feature_z(self) -> list[np.ndarray]:
        sizes = [feature.modes for feature in self.prior.features]
        return np.split(self.z[self.z.size - sum(sizes) :], np.cumsum(sizes))[:-1]


@dataclass(frozen=True)
class Ensemble:
    """The pilots worth following, and the share of the realizations that each gets."""

    pilots: list[Pilot]
    shares: np.ndarray
    inflation: float  # of the variances that they were fitted with
