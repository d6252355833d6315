"""The one criterion, and its minimum over the parameters of the noise.

    cost = min over spectra of rᵀC⁻¹r  +  ln det C  +  ln det(1 + FᵀC⁻¹F)  +  the priors of θ

It is −2 ln of the marginal likelihood in Laplace's approximation. The third term counts what the signal's
freedom F can absorb: without it, noise that looks like a spectrum would seem to be absent.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from fesom_xr.prepare.noise.model import NoiseModel, Parameters

MOST_STEPS = 40
DECISIVE = 16.0  # by which more parameters must lower the cost: for one, four standard errors


@dataclass(frozen=True)
class Candidate:
    """Some components of the noise on the first `rows` groups, with their parameters and their cost."""

    theta: Parameters
    matrices: dict[str, np.ndarray]
    cost: float
    whitening: np.ndarray
    absorbed: np.ndarray  # the whitened directions that the signal takes, each shortened to its share
    residual: np.ndarray  # whitened
    nodes: np.ndarray

    @property
    def rows(self) -> int:
        return self.residual.size


def evaluate(
    model: NoiseModel, theta: Parameters, names: list[str], rows: int, nodes: np.ndarray
) -> Candidate:
    matrices = {name: model.matrix(name, theta, rows) for name in names}
    covariance = sum(matrices.values(), np.diag(model.floor[:rows]))
    covariance.flat[:: rows + 1] *= 1 + 1e-11
    factor = linalg.cholesky(covariance, lower=True, check_finite=False)
    whitening = lapack.dtrtri(factor, lower=True)[0]
    residual, cost, nodes = model.signal.fit(whitening, nodes)
    freedom = whitening @ model.freedom[:rows]
    Q, R = linalg.qr(np.vstack([freedom, np.eye(freedom.shape[1])]), mode="economic", check_finite=False)
    cost += 2 * np.log(factor.diagonal()).sum() + 2 * np.log(abs(R.diagonal())).sum()
    cost += sum(
        ((theta[key] - model.priors[key][0]) / model.priors[key][1]) ** 2 for key in _keys(model, names)
    )
    return Candidate(theta, matrices, float(cost), whitening, Q[:rows], residual, nodes)


def _keys(model: NoiseModel, names: list[str]) -> list[str]:
    components = [model.components[name] for name in names]
    return list(
        {key: None for component in components for key in (*component.features, *component.arguments)}
    )


def _slopes(model: NoiseModel, at: Candidate) -> tuple[np.ndarray, np.ndarray]:
    """Half the cost's gradient, and Fisher's information.

    With P the inverse covariance of what the signal leaves, and v = C⁻¹r, they are tr((P − vvᵀ) ∂C) / 2
    and tr(P ∂C P ∂′C) / 2. The second is estimated from v and a few fixed vectors of the same covariance.
    """
    keys, rows = _keys(model, list(at.matrices)), at.rows
    taken = at.whitening.T @ at.absorbed
    P = at.whitening.T @ at.whitening - taken @ taken.T
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (rows, 4))
    probes -= at.absorbed @ (at.absorbed.T @ probes)
    vectors = at.whitening.T @ np.column_stack([at.residual / np.sqrt(2), probes / np.sqrt(8)])
    S = P - 2 * np.outer(vectors[:, 0], vectors[:, 0])
    gradient, changes = np.zeros(len(keys)), np.zeros((len(keys), *vectors.shape))
    for name, matrix in at.matrices.items():
        pull, pushed = (S * matrix).sum(axis=1), matrix @ vectors
        features = model.components[name].features
        index, design = [keys.index(key) for key in features], np.array([*features.values()])[:, :rows, None]
        gradient[index] += design[..., 0] @ pull
        changes[index] += design * pushed + matrix @ (design * vectors)
        for key in model.components[name].arguments:
            change = (model.matrix(name, at.theta | {key: at.theta[key] + 1e-3}, rows) - matrix) / 1e-3
            gradient[keys.index(key)] += (S * change).sum() / 2
            changes[keys.index(key)] += change @ vectors
    changes = at.whitening @ changes
    changes = (changes - at.absorbed @ (at.absorbed.T @ changes)).reshape(len(keys), -1)
    mean, spread = np.array([model.priors[key] for key in keys]).T
    gradient += (np.array([at.theta[key] for key in keys]) - mean) / spread**2
    return gradient, changes @ changes.T / 2 + np.diag(spread**-2.0)


def minimize(model: NoiseModel, at: Candidate) -> Candidate:
    """Fisher's scoring, damped as by Levenberg and Marquardt."""
    names, damping = list(at.matrices), 1.0
    keys = _keys(model, names)
    stiffness = np.diag([100.0 if key == "orders" else 1.0 for key in keys])
    gradient, information = _slopes(model, at)
    for _ in range(MOST_STEPS):
        step = -np.linalg.solve(information + damping * stiffness, gradient)
        predicted = -2 * gradient @ step - step @ information @ step
        step *= min(1, 2.5 / abs(step * stiffness.diagonal() ** 0.5).max())
        theta = at.theta | {key: at.theta[key] + change for key, change in zip(keys, step, strict=True)}
        trial = evaluate(model, theta, names, at.rows, at.nodes)
        gain = at.cost - trial.cost
        if gain > 0:
            at, damping = trial, damping / 3 if gain > 0.3 * predicted else damping * 2
        else:
            at, damping = replace(at, nodes=trial.nodes), damping * 6 + 1
        if max(gain, predicted) < 0.7:
            break
        if gain > 0:
            gradient, information = _slopes(model, at)
    return at


def uncertainty(model: NoiseModel, at: Candidate, names: list[str]) -> dict[str, np.ndarray]:
    """For each of these components, the standard deviation of ln a on each group."""
    keys, covariance, found = _keys(model, list(at.matrices)), np.linalg.inv(_slopes(model, at)[1]), {}
    for name in names:
        design = np.array([model.components[name].features.get(key, np.zeros(at.rows)) for key in keys])
        found[name] = np.sqrt((design * (covariance @ design)).sum(axis=0))
    return found
