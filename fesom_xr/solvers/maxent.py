"""Maximum entropy: minimize Q = Σχ²/2 − αS, with S = ∫ A − D − A ln(A/D), in Bryan's singular space."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.linalg import lapack

from fesom_xr.options import ALPHA_RULES, Settings
from fesom_xr.solvers import tuning
from fesom_xr.solvers.problem import Problem

# Stores hold these two as dims.
ALPHA_STEP = 0.2  # in decades
ALPHAS = 10.0 ** (np.arange(90, -16, -1) / 5)  # the scan, from 1e18 down to 1e-3
MODES = 48  # directions in which the data narrows the error; fewer only make it larger

LARGEST_EXPONENT = 30  # of a weight or its growth: far above any solution, and far below overflow
HALVINGS = 50  # of a step, after which it is lost in the rounding of a double


class Minimum(NamedTuple):
    """Of Q at one α, where p = D·exp(Kᵀu)."""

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


class Solution(NamedTuple):
    weights: np.ndarray
    misfit: float
    steps: int
    converged: bool
    alpha: float
    error_modes: np.ndarray  # M, such that the covariance of the weights is diag(weights)/α − MᵀM
    # Over `ALPHAS`, with NaN where the scan did not go:
    misfits: np.ndarray
    entropies: np.ndarray
    probabilities: np.ndarray


class MaxEnt:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.rule = problem, settings.alpha or ALPHA_RULES[0]
        self.model = problem.gaussian() if problem.guess is None else problem.guess
        self.log_model = np.log(self.model)

    def solve(self) -> Solution:
        by_index = self._scan()
        scan = list(by_index.values())
        probability = special.softmax(np.array([minimum.log_probability for minimum in scan]))
        if self.rule == "bryan":
            chosen = self._at(np.exp(probability @ np.log([minimum.alpha for minimum in scan])), scan)
            weights = probability @ np.array([minimum.weights for minimum in scan])
        else:
            chosen = self._at(self._choose(scan), scan)
            weights = chosen.weights

        def over_alphas(values: ArrayLike) -> np.ndarray:
            full = np.full(ALPHAS.size, np.nan)
            full[list(by_index)] = values
            return full

        return Solution(
            weights=weights,
            misfit=((self.problem.kernel @ weights - self.problem.data) ** 2).sum(),
            steps=sum(minimum.steps for minimum in scan) + chosen.steps,
            converged=chosen.converged,
            alpha=chosen.alpha,
            error_modes=self._error_modes(weights, chosen.alpha),
            misfits=over_alphas([minimum.misfit for minimum in scan]),
            entropies=over_alphas([minimum.entropy for minimum in scan]),
            probabilities=over_alphas(probability),
        )

    def _scan(self) -> dict[int, Minimum]:
        """Lower α from where the default model rules until the fit no longer gains, or cannot be followed."""
        alphas = ALPHAS / self.problem.inflation
        stiffest = (self._centred(self.model) ** 2 @ self.model).sum()
        start = min(int((alphas > tuning.FIRST_ALPHA * stiffest).sum()), ALPHAS.size - tuning.LEAST_ALPHAS)
        scan: dict[int, Minimum] = {}
        last = None
        for index in range(start, ALPHAS.size):
            if last and index % 2 and last.misfit > self.problem.floor + tuning.FAR_FROM_FLOOR:
                continue  # far from any rule's choice, half the steps do
            minimum = self._minimize(alphas[index], last)
            if last and not minimum.converged:
                break
            scan[index] = last = minimum
            most_probable = max(one.log_probability for one in scan.values())
            if last.alpha < tuning.LAST_ALPHA and last.log_probability < most_probable - tuning.IMPROBABLE:
                break
        return scan

    def _choose(self, scan: list[Minimum]) -> float:
        if not isinstance(self.rule, str):
            return self.rule / self.problem.inflation
        log_alpha = np.log10([minimum.alpha for minimum in scan])
        misfit = np.array([minimum.misfit for minimum in scan])
        if self.rule == "classic":
            return _first_crossing(log_alpha, np.array([minimum.excess for minimum in scan]))
        if self.rule == "historic":  # χ² = 1 is out of reach if the floor lies above it
            chi2 = self.problem.chi2(misfit)
            return _first_crossing(log_alpha, chi2 - max(1.0, chi2[-1] * (1 + 1 / self.problem.count)))
        # Where ln χ² bends depends on the height of its plateau, so that is the same for any data.
        return _kink(log_alpha, np.log10(tuning.PLATEAU + misfit - misfit.min()))

    def _at(self, alpha: float, scan: list[Minimum]) -> Minimum:
        """From the nearest of the scan, by halving α."""
        minimum = min(scan, key=lambda minimum: abs(np.log(minimum.alpha / alpha)))
        while minimum.alpha > 2 * alpha:
            minimum = self._minimize(minimum.alpha / 2, minimum)
        return self._minimize(alpha, minimum)

    def _centred(self, weights: np.ndarray) -> np.ndarray:
        """∂ln p/∂u. With a fixed norm, what moves all weights alike moves none."""
        kernel = self.problem.kernel
        return kernel if self.problem.free_norm else kernel - (kernel @ weights / weights.sum())[:, None]

    def _minimize(self, alpha: float, start: Minimum | None) -> Minimum:
        """Newton's method on the convex dual, whose gradient is αu + K·p − y.

        ln p is carried along with u: computed anew from it, it would lose the digits that good data needs.
        """
        kernel, data = self.problem.kernel, self.problem.data
        u, log_weights = (start.u, start.log_weights) if start else (0 * data, self.log_model)
        decrement, converged = np.inf, False
        for steps in range(tuning.NEWTON_STEPS):  # noqa: B007
            weights = np.exp(log_weights)
            centred = self._centred(weights)
            curvature = (centred * weights) @ centred.T
            gradient = alpha * u + kernel @ weights - data
            converged = decrement < tuning.NEWTON_DECREMENT and gradient @ gradient < tuning.NEWTON_GRADIENT
            if converged:
                break
            hessian = curvature.copy()
            np.fill_diagonal(hessian, curvature.diagonal() * (1 + 1e-14) + alpha)  # definite despite rounding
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
        return Minimum(alpha, u, log_weights, misfit, entropy, curvatures, steps, converged)

    def _step_length(
        self, log_weights: np.ndarray, weights: np.ndarray, change: np.ndarray, slope: float, stiffness: float
    ) -> tuple[float, float]:
        """Halve until the dual falls. Return the length, and the shift of ln p that restores a fixed norm.

        The dual's change is summed from small terms, not taken as a difference, to keep its digits.
        """
        for halvings in range(HALVINGS):
            length = 0.5**halvings
            x = change * length
            if x.max() < LARGEST_EXPONENT:
                bend = weights @ (np.expm1(x) - x)
            elif (log_weights + x).max() < LARGEST_EXPONENT:  # a weight that has underflowed may come back
                bend = np.exp(log_weights + x).sum() - weights @ (1 + x)
            else:
                continue
            if not self.problem.free_norm:
                bend = np.log1p(max(float(bend), 0))
            if bend + length**2 * stiffness / 2 <= tuning.NEWTON_SHORTFALL * length * slope:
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
    x = np.arange(log_alpha[-1], log_alpha[0], ALPHA_STEP)
    if x.size < 5:  # a second derivative needs so many
        return float(10 ** log_alpha[-1])
    y = np.interp(x, log_alpha[::-1], log_chi2[::-1])
    slope = np.gradient(y, ALPHA_STEP * tuning.KINK_SCALE)
    curvature = np.gradient(slope, ALPHA_STEP * tuning.KINK_SCALE) / (1 + slope**2) ** 1.5
    curvature[y > y[0] + np.log10(tuning.KINK_HEIGHT)] = -np.inf
    return float(10 ** x[curvature.argmax()])
