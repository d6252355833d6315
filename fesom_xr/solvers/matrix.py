"""Realizations of a positive semidefinite matrix of weights P(ω), which fits the data of all its components.

In a basis that nearly diagonalizes the data, the diagonal of a realization is that of scalar continuations,
and the rest is drawn as signed functions under it. Negative eigenvalues are clipped. Then only downhill moves
P → (1 + H) P (1 + H) follow, which keep P positive, until one threshold is met.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from fesom_xr import hermitian
from fesom_xr.hermitian import adjoint
from fesom_xr.numerics import System
from fesom_xr.solvers import signed, tuning
from fesom_xr.solvers.packed import Realizations
from fesom_xr.solvers.priors import envelopes


@dataclass(frozen=True)
class BlockProblem:
    """Components are in the order of `hermitian.places`; each has its strong rows first, and zeros last."""

    kernel: np.ndarray  # (component, rank, grid), whitened
    data: np.ndarray  # (component, rank)
    rest: float  # Σχ² outside the kernels' span
    count: int  # independent real data points
    norm: np.ndarray | None  # ΣP, unless it is free; then the first row of each kernel holds it
    basis: np.ndarray  # unitary; real unless the block is complex
    rotated: dict[tuple[int, int], System]  # the components off the diagonal in that basis
    omega: np.ndarray  # in standard deviations of the spectrum
    seed: int
    stream: int


class _Point(NamedTuple):
    P: np.ndarray  # (grid, row, column)
    fit: np.ndarray
    misfit: float  # of the data
    distance: float  # the misfit of the aim, which is resampled data


class Matrix:
    def __init__(
        self, problem: BlockProblem, examples: np.ndarray, threshold: float | None, max_steps: int | None
    ) -> None:
        """`examples` are diagonals, as (realization, index, grid). `threshold` is a χ² per data point."""
        self.problem, self.max_steps = problem, max_steps or tuning.MATRIX_STEPS
        self.size, self.is_complex = len(problem.basis), np.iscomplexobj(problem.basis)
        self.rows, self.columns = hermitian.places(self.size, self.is_complex)
        self.units = hermitian.generators(self.size, self.is_complex)
        self.duals = self.units / (abs(self.units) ** 2).sum(axis=(1, 2), keepdims=True)
        self.neighbours, self.overlaps = _couplings(self.units, self.duals)
        self.root = None if problem.norm is None else np.linalg.cholesky(problem.norm)
        self.typical = examples.mean(axis=(0, 1))  # where weight can be
        self.steering = self._steering()
        self.is_noisy = np.count_nonzero(problem.kernel, axis=2) > 0  # neither padding nor the norm
        if problem.norm is not None:
            self.is_noisy[:, 0] = False
        pilots = examples[: tuning.MATRIX_PILOTS]
        self.posteriors = self._posteriors(pilots)

        rank, floors = int(self.is_noisy.sum()), self._floors(pilots)
        self.floor = min(floors)
        # Errors that no positive matrix can meet are too small.
        self.inflation = max(1.0, (self.floor + problem.rest) / problem.count)
        automatic = float(np.median(floors)) + tuning.MATRIX_THRESHOLD * rank * self.inflation
        self.threshold = threshold * problem.count - problem.rest if threshold else automatic

    def solve(self, first: int, diagonals: np.ndarray) -> Realizations:
        """Their weights are the components, as (realization, component, grid)."""
        problem, count = self.problem, len(diagonals)
        out = Realizations.empty(count, len(self.units), problem.omega.size)
        for row, random in enumerate(signed.generators(problem.seed, problem.stream, first, count)):
            noise, mixing = np.sqrt(self.inflation), tuning.FIRST_MIXING
            while out.steps[row] < self.max_steps and not out.misfit[row] <= self.threshold:
                aim = problem.data + noise * random.normal(size=problem.data.shape) * self.is_noisy
                start = self._start(diagonals[row], mixing, random)
                patience = min(tuning.MATRIX_PATIENCE, self.max_steps - out.steps[row] - 1)
                end, steps = self._descend(start, aim, self.threshold, patience)
                out.steps[row] += 1 + steps
                if end.misfit < out.misfit[row]:
                    out.weights[row], out.misfit[row] = self._components(end.P), end.misfit
                noise *= tuning.MATRIX_NARROWING
                mixing = min(tuning.MIXING_GROWTH * mixing, tuning.MOST_MIXING)
        return out

    def _steering(self) -> np.ndarray:
        """The kernel of the moves, without the last rows, in which no likely change of a spectrum shows."""
        kernel = self.problem.kernel
        effect = (kernel**2 @ self.typical * self.size).max(axis=0)
        return kernel[:, : 1 + np.flatnonzero(effect > tuning.STEERING_EFFECT).max(initial=0)].copy()

    def _posteriors(self, pilots: np.ndarray) -> dict[tuple[int, int], signed.Posterior]:
        """Of the components off the diagonal, under these diagonals."""
        shapes, costs = envelopes.shapes(self.problem.omega), np.zeros(envelopes.BORROWED.size)
        return {
            (i, j): signed.Posterior.of(system, shapes, envelopes.between(pilots[:, i], pilots[:, j]), costs)
            for (i, j), system in self.problem.rotated.items()
        }

    def _floors(self, pilots: np.ndarray) -> list[float]:
        """The misfits that these diagonals lead to, when they aim at the data itself."""
        random, floors = np.random.default_rng(0), []
        enough = tuning.MATRIX_PILOT_MISFIT * int(self.is_noisy.sum())
        for diagonal in pilots:
            start = self._start(diagonal, tuning.PILOT_MIXING, random)
            end, _ = self._descend(start, self.problem.data, enough, tuning.MATRIX_PATIENCE)
            floors.append(end.misfit)
        return floors

    def _start(self, diagonal: np.ndarray, mixing: float, random: np.random.Generator) -> np.ndarray:
        """No move shifts a pole, so the share `mixing` of the weight is put where
        other realizations have it."""
        scale = diagonal.sum(axis=1, keepdims=True) / self.typical.sum()
        diagonal = (1 - mixing) * diagonal + mixing * scale * self.typical
        components = diagonal.T[:, :, None] * np.eye(self.size)
        for (i, j), posterior in self.posteriors.items():
            under = envelopes.between(diagonal[i], diagonal[j])
            components[:, i, j] = posterior.draw(under, random, tuning.SIGNED_WIDENING)
        matrix = hermitian.unpacked(components)
        values, vectors = np.linalg.eigh(matrix if self.is_complex else matrix.real)
        values = np.maximum(values, -tuning.REFLECTED * values)  # no move could raise one from exactly 0
        vectors = self.problem.basis @ vectors
        return self._normalized(vectors * values[:, None] @ adjoint(vectors))

    def _descend(
        self, P: np.ndarray, aim: np.ndarray, threshold: float, max_steps: int
    ) -> tuple[_Point, int]:
        """Towards `aim`, damped as by Levenberg and Marquardt, until the misfit of the data is low enough."""
        here, gram = self._point(P, aim), None
        tau = tuning.MATRIX_DAMPING * np.sqrt(here.distance * aim.size)
        distances = []
        for step in range(max_steps):
            distances.append(here.distance)
            earlier = distances[step - tuning.STALL_STEPS] if step >= tuning.STALL_STEPS else np.inf
            if here.misfit <= threshold or here.distance > tuning.STALL_GAIN * earlier:
                return here, step
            if gram is None:
                gram = self._gram(here.P)
            moved, predicted = self._propose(here, gram, tau, aim, threshold)
            if moved is here:
                tau *= tuning.MATRIX_AFTER_FAILURE
                continue
            is_good = moved.distance < tuning.MATRIX_GOOD_STEP * predicted
            tau *= tuning.MATRIX_AFTER_GOOD_STEP if is_good else tuning.MATRIX_AFTER_POOR_STEP
            here, gram = moved, None
        return here, max_steps

    def _propose(
        self, here: _Point, gram: np.ndarray, tau: float, aim: np.ndarray, threshold: float
    ) -> tuple[_Point, float]:
        """The best point of a move and its corrections, or `here`; and the distance that was predicted."""
        steered = np.s_[:, : self.steering.shape[1]]
        damped = gram.copy()
        np.fill_diagonal(damped, gram.diagonal() * (1 + 1e-12) + tau)  # rounding must not make it indefinite
        factor = linalg.cho_factor(damped.T, overwrite_a=True, check_finite=False)

        def multipliers_for(change: np.ndarray) -> np.ndarray:
            return linalg.cho_solve(factor, change.ravel(), check_finite=False).reshape(change.shape)

        multipliers = multipliers_for(aim[steered] - here.fit[steered])
        expected = aim[steered] - tau * multipliers
        predicted = here.distance + ((expected - aim[steered]) ** 2 - (here.fit - aim)[steered] ** 2).sum()
        best, trial, last = here, here, np.inf
        for correction in range(tuning.MATRIX_MOVES):
            if correction:  # it only makes up for the bend of the first move
                multipliers = multipliers_for(expected - trial.fit[steered])
            trial = self._point(self._moved(trial.P, multipliers), aim)
            if trial.distance < best.distance:
                best = trial
            is_as_predicted = trial.distance < tuning.MATRIX_AS_PREDICTED * predicted
            has_stalled = not trial.distance < tuning.MATRIX_CORRECTION_GAIN * last / max(1, correction - 1)
            if best.misfit <= threshold or is_as_predicted or has_stalled:
                break
            last = trial.distance
        return best, predicted

    def _moved(self, P: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """By H = Σ multiplier · kernel · dual."""
        of_components = (multipliers[:, None] @ self.steering)[:, 0].T
        H = (of_components @ self.duals.reshape(len(self.duals), -1)).reshape(P.shape)
        factor = np.eye(self.size) + H
        return self._normalized(factor @ P @ factor)

    def _gram(self, P: np.ndarray) -> np.ndarray:
        """The lower triangle of ∂fit/∂multiplier."""
        kernel, components = self.steering, self._components(P)
        count, rank, points = kernel.shape
        gram = np.zeros((count, rank, count, rank))
        for e, (near, overlap) in enumerate(zip(self.neighbours, self.overlaps, strict=True)):
            rows = (kernel[near] * (overlap @ components)[:, None]).reshape(-1, points)
            gram[e][:, near] = (kernel[e] @ rows.T).reshape(rank, near.size, rank)
        return gram.reshape(count * rank, count * rank)

    def _normalized(self, P: np.ndarray) -> np.ndarray:
        if self.root is None:
            return P
        factor = self.root @ np.linalg.inv(np.linalg.cholesky(P.sum(axis=0)))
        for _ in range(2):  # factor · P · factor†, as two large products
            P = adjoint((P.reshape(-1, self.size) @ adjoint(factor)).reshape(P.shape))
        return P

    def _components(self, P: np.ndarray) -> np.ndarray:
        entries = P[:, self.rows, self.columns].T
        return np.where((self.rows > self.columns)[:, None], entries.imag, entries.real)

    def _point(self, P: np.ndarray, aim: np.ndarray) -> _Point:
        fit = (self.problem.kernel @ self._components(P)[:, :, None])[:, :, 0]
        return _Point(P, fit, float(((fit - self.problem.data) ** 2).sum()), float(((fit - aim) ** 2).sum()))


def _couplings(units: np.ndarray, duals: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """A component changes with another's multiplier only if the two share an index.

    For each: those others up to itself, and by how much of each component of P it does.
    """
    overlap = 2 * np.einsum("eij,fjk,cki->efc", duals, duals, units, optimize=True).real
    neighbours = [np.flatnonzero(row[: e + 1].any(axis=1)) for e, row in enumerate(overlap)]
    return neighbours, [row[near] for row, near in zip(overlap, neighbours, strict=True)]
