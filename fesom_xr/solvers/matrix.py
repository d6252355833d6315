"""Realizations of a positive semidefinite matrix of weights P(ω), which fits the data of all its components.

In a basis that nearly diagonalizes the data, the diagonal of a realization is that of scalar continuations,
and the rest is drawn as signed functions under it. Negative eigenvalues are clipped. Then only downhill moves
P → (1 + H) P (1 + H) follow, which keep P positive, until one threshold is met.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from fesom_xr import hermitian
from fesom_xr.hermitian import adjoint
from fesom_xr.solvers import signed

EXAMPLES = 24  # realizations of the diagonal that show where weight can be
PILOTS = 3  # of them, that weigh the priors of the rest and set the threshold
BORROWED = np.array([[0.0], [0.1], [1.0]])  # an envelope is √(d d′) and this share of the mean of d and d′
CORRECTIONS = 7  # moves that reuse one factorization
PATIENCE = 30  # steps, before a realization starts again
STALL = 5  # steps that gain nothing, likewise


@dataclass(frozen=True)
class Coupled:
    """A block. Components are in the order of `hermitian.places`; their strong rows first, and zeros last."""

    kernel: np.ndarray  # (component, rank, grid), whitened
    data: np.ndarray
    rest: float  # Σχ² outside the kernels' span
    count: int  # independent real data points
    norm: np.ndarray | None  # ΣP, unless it is free; then the first row of each kernel holds it
    basis: np.ndarray  # unitary; real unless the block is complex
    rotated: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]]  # off the diagonal there: kernel and data
    omega: np.ndarray  # in standard deviations of the spectrum
    key: tuple[int, int]


class Matrix:
    def __init__(
        self, problem: Coupled, examples: np.ndarray, threshold: float | None, max_steps: int | None
    ) -> None:
        """`examples` are diagonals, as (realization, index, grid). `threshold` is a χ² per data point."""
        self.problem, self.max_steps = problem, max_steps or 120
        self.shape = len(problem.basis), np.iscomplexobj(problem.basis)
        self.places, self.units = hermitian.places(*self.shape), hermitian.generators(*self.shape)
        self.duals = self.units / (abs(self.units) ** 2).sum(axis=(1, 2), keepdims=True)
        # A component changes with another's multiplier only if the two share an index.
        overlap = 2 * np.einsum("eij,fjk,cki->efc", self.duals, self.duals, self.units, optimize=True).real
        self.neighbours = [np.flatnonzero(row[: e + 1].any(axis=1)) for e, row in enumerate(overlap)]
        self.overlap = [row[near] for row, near in zip(overlap, self.neighbours, strict=True)]
        self.root = None if problem.norm is None else np.linalg.cholesky(problem.norm)
        self.typical, examples = examples.mean(axis=(0, 1)), examples[:PILOTS]
        shapes, free = signed.shapes(problem.omega), np.zeros(len(BORROWED))
        self.linears = {
            pair: signed.Linear(*data, shapes, _envelopes(*examples[:, pair].swapaxes(0, 1)[:, None]), free)
            for pair, data in problem.rotated.items()
        }
        self.is_row = np.count_nonzero(problem.kernel, axis=2) > 0
        self.is_row[:, 0] &= problem.norm is None
        # Moves leave out the rows that no likely change of a spectrum shows in.
        effect = problem.kernel**2 @ self.typical * self.shape[0]
        self.steering = problem.kernel[:, : 1 + np.flatnonzero(effect.max(axis=0) > 3).max(initial=0)].copy()
        rank, random = int(self.is_row.sum()), np.random.default_rng(0)
        floors = [
            self._descend(self._start(d, 0.01, random), problem.data, rank / 2, PATIENCE)[1] for d in examples
        ]
        self.floor = min(floors)
        # Errors that no positive matrix can meet are too small.
        self.inflation = max(1.0, (self.floor + problem.rest) / problem.count)
        automatic = float(np.median(floors)) + 1.2 * rank * self.inflation
        self.threshold = threshold * problem.count - problem.rest if threshold else automatic

    def solve(self, first: int, diagonals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The components, as (realization, component, grid), the misfits and the steps."""
        problem, count = self.problem, len(diagonals)
        weights = np.empty((count, len(self.units), problem.omega.size))
        misfits, steps = np.full(count, np.inf), np.zeros(count, np.int32)
        for row, random in enumerate(signed.streams(problem.key, first, count)):
            spread, shared = np.sqrt(self.inflation), 0.003
            while steps[row] < self.max_steps and not misfits[row] <= self.threshold:
                aim = problem.data + spread * random.normal(size=problem.data.shape) * self.is_row
                limit = min(PATIENCE, self.max_steps - steps[row] - 1)
                P, misfit, used = self._descend(
                    self._start(diagonals[row], shared, random), aim, self.threshold, limit
                )
                steps[row] += 1 + used
                spread, shared = spread / 2, min(10 * shared, 0.5)
                if misfit < misfits[row]:
                    weights[row], misfits[row] = self._components(P), misfit
        return weights, misfits, steps

    def _start(self, diagonal: np.ndarray, shared: float, random: np.random.Generator) -> np.ndarray:
        """No move shifts a pole, so a share of the weight is put where other realizations have theirs."""
        scale = diagonal.sum(axis=1, keepdims=True) / self.typical.sum()
        diagonal = (1 - shared) * diagonal + shared * scale * self.typical
        components = diagonal.T[:, :, None] * np.eye(len(diagonal))
        for (i, j), linear in self.linears.items():
            components[:, i, j] = linear.draw(_envelopes(diagonal[i], diagonal[j]), random)
        matrix = hermitian.unpacked(components)
        values, vectors = np.linalg.eigh(matrix if self.shape[1] else matrix.real)
        vectors = self.problem.basis @ vectors
        # No move could raise an eigenvalue from exactly 0.
        return self._normalized(vectors * np.maximum(values, -0.1 * values)[:, None] @ adjoint(vectors))

    def _normalized(self, P: np.ndarray) -> np.ndarray:
        if self.root is None:
            return P
        factor = self.root @ np.linalg.inv(np.linalg.cholesky(P.sum(axis=0)))
        for _ in range(2):  # factor · P · factor†, as two large products
            P = adjoint((P.reshape(-1, len(factor)) @ adjoint(factor)).reshape(P.shape))
        return P

    def _components(self, P: np.ndarray) -> np.ndarray:
        entries = P[:, *self.places].T
        return np.where((self.places[0] > self.places[1])[:, None], entries.imag, entries.real)

    def _fit(self, P: np.ndarray) -> np.ndarray:
        return (self.problem.kernel @ self._components(P)[:, :, None])[:, :, 0]

    def _gram(self, P: np.ndarray) -> np.ndarray:
        """The lower triangle of ∂fit/∂λ, for the move H = Σ λ · kernel · dual."""
        kernel, components = self.steering, self._components(P)
        gram = np.zeros(kernel.shape[:2] * 2)
        for e, (near, overlap) in enumerate(zip(self.neighbours, self.overlap, strict=True)):
            rows = (kernel[near] * (overlap @ components)[:, None]).reshape(-1, kernel.shape[2])
            gram[e][:, near] = (kernel[e] @ rows.T).reshape(-1, near.size, kernel.shape[1])
        return gram.reshape(kernel[..., 0].size, -1)

    def _descend(
        self, P: np.ndarray, aim: np.ndarray, threshold: float, max_steps: int
    ) -> tuple[np.ndarray, float, int]:
        """Towards `aim`, damped as by Levenberg and Marquardt, until the misfit of the data is low enough."""
        kernel, data, fit = self.steering, self.problem.data, self._fit(P)
        rows = np.s_[:, : kernel.shape[1]]
        duals, one = self.duals.reshape(len(kernel), -1), np.eye(self.shape[0])
        misfit, distance, gram = ((fit - data) ** 2).sum(), ((fit - aim) ** 2).sum(), None
        tau = 30 * np.sqrt(distance * data.size)
        history = [np.inf] * STALL
        for step in range(max_steps + 1):
            history.append(distance)
            if misfit <= threshold or step == max_steps or distance > 0.9 * history[step]:
                break
            gram = self._gram(P) if gram is None else gram
            damped = gram.copy()
            damped.flat[:: len(gram) + 1] = gram.diagonal() * (1 + 1e-12) + tau
            factor = linalg.cho_factor(damped.T, overwrite_a=True, check_finite=False)
            trial, reached, goal, last, before = P, fit, aim[rows], np.inf, distance
            for correction in range(CORRECTIONS):
                multipliers = linalg.cho_solve(factor, (goal - reached[rows]).ravel(), check_finite=False)
                if not correction:  # the next moves only make up for the bend of this one
                    goal = goal - tau * multipliers.reshape(goal.shape)
                    predicted = distance + ((goal - aim[rows]) ** 2 - (fit - aim)[rows] ** 2).sum()
                H = ((multipliers.reshape(len(kernel), 1, -1) @ kernel)[:, 0].T @ duals).reshape(P.shape)
                trial = self._normalized((one + H) @ trial @ (one + H))
                reached = self._fit(trial)
                if (now := ((reached - aim) ** 2).sum()) < distance:
                    P, fit, distance, gram = trial, reached, now, None
                    misfit = ((fit - data) ** 2).sum()
                if (
                    misfit <= threshold
                    or now < 1.2 * predicted
                    or not now < 0.7 * last / max(1, correction - 1)
                ):
                    break
                last = now
            tau *= 10 if distance == before else 0.15 if distance < 2 * predicted else 0.6
        return P, float(misfit), step


def _envelopes(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """For each kind. Only what is borrowed lets a pole be where the two diagonals disagree on its place."""
    share = BORROWED.reshape(-1, *(1,) * max(1, one.ndim - 1))
    return (1 - share) * np.sqrt(one * other) + share * (one + other) / 2
