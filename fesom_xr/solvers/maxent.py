"""Maximum entropy: minimize Q = Σχ²/2 − αS, with S = ∫ A − D − A ln(A/D), in Bryan's singular space."""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import lapack

from fesom_xr.options import ALPHA_RULES, Settings
from fesom_xr.solvers.problem import Problem

ALPHAS = 10.0 ** (np.arange(90, -16, -1) / 5)  # the scan, from 1e18 down to 1e-3
KINK_SCALE = 0.05  # ln α is shrunk by this before the curvature is taken; larger values choose larger α
MAX_STEPS = 200  # of Newton's method, at one α
MODES = 48  # directions in which the data narrows the error; fewer only make it larger


class Solution(NamedTuple):
    """The minimum of Q at one α, where p = D·exp(Kᵀu)."""

    alpha: float
    u: np.ndarray
    log_weights: np.ndarray
    misfit: float
    entropy: float
    curvatures: np.ndarray  # Bryan's λ: eigenvalues of the data's curvature in the entropy's metric
    steps: int
    converged: bool

    @property
    def weights(self) -> np.ndarray:
        return np.exp(self.log_weights)

    @property
    def log_probability(self) -> float:
        """ln P(ln α | G) up to a constant, with Jeffreys' prior."""
        volume = np.log1p(self.curvatures / self.alpha).sum()
        return float(self.alpha * self.entropy - self.misfit / 2 - volume / 2)

    @property
    def excess(self) -> float:
        """−2αS less the number of well-measured directions. Classic MaxEnt makes it 0."""
        return float(
            -2 * self.alpha * self.entropy - (self.curvatures / (self.curvatures + self.alpha)).sum()
        )


class MaxEnt:
    cost = 1
    visible = 1e-4  # what is dropped would change ln A by about this over α

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.rule = problem, settings.alpha or ALPHA_RULES[0]
        self.model = problem.gaussian() if problem.guess is None else problem.guess
        self.log_model = np.log(self.model)

    def solve(self, first: int, count: int) -> dict[str, np.ndarray]:
        """The one solution, with a leading axis of length 1 like a single realization."""
        problem = self.problem
        scan, rows = self._scan()
        log_probability = np.array([solution.log_probability for solution in scan])
        probability = special.softmax(log_probability)
        if self.rule == "bryan":
            chosen = self._at(np.exp(probability @ np.log([s.alpha for s in scan])), scan)
            weights = probability @ np.array([solution.weights for solution in scan])
        else:
            chosen = self._at(self._choose(scan), scan)
            weights = chosen.weights
        table = np.full((3, ALPHAS.size), np.nan)
        table[:, rows] = (
            problem.chi2(np.array([s.misfit for s in scan])),
            [s.entropy for s in scan],
            probability,
        )
        found = {
            "weights": weights,
            "misfit": ((problem.kernel @ weights - problem.data) ** 2).sum(),
            "steps": sum(solution.steps for solution in scan) + chosen.steps,
            "converged": chosen.converged,
            "alpha_used": chosen.alpha * problem.inflation,
            "alpha_chi2": table[0],
            "alpha_entropy": table[1],
            "alpha_probability": table[2],
            "error_scale": 1 / chosen.alpha,
            "error_modes": self._error_modes(weights, chosen.alpha),
        }
        return {name: np.asarray(value)[None] for name, value in found.items()}

    def _scan(self) -> tuple[list[Solution], list[int]]:
        """Lower α from where the default model rules until the fit no longer gains, or cannot be followed."""
        alphas = ALPHAS / self.problem.inflation
        stiffest = (self._centred(self.model) ** 2 @ self.model).sum()
        start = min(int((alphas > 100 * stiffest).sum()), ALPHAS.size - 20)
        scan: list[Solution] = []
        rows: list[int] = []
        for row in range(start, ALPHAS.size):
            if scan and row % 2 and scan[-1].misfit > self.problem.floor + 3000:
                continue  # far from any rule's choice, half the steps do
            solution = self._minimize(alphas[row], scan[-1] if scan else None)
            if scan and not solution.converged:
                break
            scan.append(solution)
            rows.append(row)
            if solution.alpha < 0.1 and solution.log_probability < max(s.log_probability for s in scan) - 8:
                break
        return scan, rows

    def _choose(self, scan: list[Solution]) -> float:
        if not isinstance(self.rule, str):
            return self.rule / self.problem.inflation
        log_alpha = np.log10([solution.alpha for solution in scan])
        misfit = np.array([solution.misfit for solution in scan])
        if self.rule == "classic":
            return _first_crossing(log_alpha, np.array([solution.excess for solution in scan]))
        if self.rule == "historic":  # χ² = 1 is out of reach if the floor lies above it
            chi2 = self.problem.chi2(misfit)
            return _first_crossing(log_alpha, chi2 - max(1.0, chi2[-1] * (1 + 1 / self.problem.count)))
        # Where ln χ² bends depends on the height of its plateau, so that is set as for 100 data points.
        return _kink(log_alpha, np.log10(100 + misfit - misfit.min()))

    def _at(self, alpha: float, scan: list[Solution]) -> Solution:
        solution = min(scan, key=lambda solution: abs(np.log(solution.alpha / alpha)))
        while solution.alpha > 2 * alpha:
            solution = self._minimize(solution.alpha / 2, solution)
        return self._minimize(alpha, solution)

    def _centred(self, weights: np.ndarray) -> np.ndarray:
        """∂ln p/∂u. With a fixed norm, what moves all weights alike moves none."""
        kernel = self.problem.kernel
        return kernel if self.problem.free_norm else kernel - (kernel @ weights / weights.sum())[:, None]

    def _minimize(self, alpha: float, start: Solution | None) -> Solution:
        """Newton's method on the convex dual, whose gradient is αu + K·p − y.

        ln p is carried along with u: computed anew from it, it would lose the digits that good data needs.
        """
        kernel, data = self.problem.kernel, self.problem.data
        u, log_weights = (start.u, start.log_weights) if start else (0 * data, self.log_model)
        decrement, converged = np.inf, False
        for steps in range(MAX_STEPS):  # noqa: B007
            weights = np.exp(log_weights)
            centred = self._centred(weights)
            curvature = (centred * weights) @ centred.T
            gradient = alpha * u + kernel @ weights - data
            if converged := decrement < 1e-4 and gradient @ gradient < 1e-3:
                break
            hessian = curvature.copy()
            hessian.flat[:: u.size + 1] = curvature.diagonal() * (1 + 1e-14) + alpha
            _, move, failed = lapack.dposv(hessian, -gradient)
            if failed:
                break
            decrement, change = -gradient @ move, move @ centred
            length, shift = self._step_length(log_weights, weights, change, decrement, alpha * move @ move)
            if not length:
                break
            u, log_weights = u + length * move, log_weights + length * change - shift
        entropy = weights.sum() - 1 - weights @ (log_weights - self.log_model)
        misfit = ((kernel @ weights - data) ** 2).sum()
        curvatures = np.linalg.eigvalsh(curvature).clip(0)
        return Solution(alpha, u, log_weights, misfit, entropy, curvatures, steps, converged)

    def _step_length(
        self, log_weights: np.ndarray, weights: np.ndarray, change: np.ndarray, slope: float, stiffness: float
    ) -> tuple[float, float]:
        """Halve until the dual falls. Return the length, and the shift of ln p that restores a fixed norm.

        The dual's change is summed from small terms, not taken as a difference, to keep its digits.
        """
        for halvings in range(50):
            x = change * (length := 0.5**halvings)
            if x.max() < 30:
                bend = weights @ (np.expm1(x) - x)
            elif (log_weights + x).max() < 30:  # a weight that has underflowed may come back
                bend = np.exp(log_weights + x).sum() - weights @ (1 + x)
            else:
                continue
            bend = bend if self.problem.free_norm else np.log1p(max(float(bend), 0))
            if bend + length**2 * stiffness / 2 <= 0.8 * length * slope:
                return length, 0.0 if self.problem.free_norm else float(bend)
        return 0.0, 0.0

    def _error_modes(self, weights: np.ndarray, alpha: float) -> np.ndarray:
        """M, such that the inverse Hessian of Q is diag(p)/α − MᵀM."""
        kernel, root = self._centred(weights), np.sqrt(weights)
        _, singular, vectors = np.linalg.svd(kernel * root, full_matrices=False)
        modes = (singular / np.sqrt(singular**2 + alpha))[:, None] * vectors * root
        if not self.problem.free_norm:
            modes = np.vstack([weights, modes])
        out = np.zeros((MODES, weights.size))
        out[: len(modes)] = modes[:MODES] / np.sqrt(alpha)
        return out


def _first_crossing(log_alpha: np.ndarray, value: np.ndarray) -> float:
    """The largest α at which the value falls through 0, or else the nearer end of the scan."""
    falls = np.flatnonzero((value[:-1] > 0) & (value[1:] <= 0))
    if not falls.size:
        return float(10 ** log_alpha[-1 if value[-1] > 0 else 0])
    i = falls[0]
    return float(10 ** np.interp(0, value[[i + 1, i]], log_alpha[[i + 1, i]]))


def _kink(log_alpha: np.ndarray, log_chi2: np.ndarray) -> float:
    """The α at which ln χ² bends most on its way from fitting information to fitting noise."""
    x = np.arange(log_alpha[-1], log_alpha[0], 0.2)
    if x.size < 5:
        return float(10 ** log_alpha[-1])
    y = np.interp(x, log_alpha[::-1], log_chi2[::-1])
    slope = np.gradient(y, 0.2 * KINK_SCALE)
    curvature = np.gradient(slope, 0.2 * KINK_SCALE) / (1 + slope**2) ** 1.5
    curvature[y > y[0] + np.log10(2)] = -np.inf
    return float(10 ** x[curvature.argmax()])
