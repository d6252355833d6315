"""The set of all non-negative spectra that fit, and the least and the greatest integral over it.

The solver takes weights on nodes. Where its dual solution shows that weight between two nodes would do
better, that cell is split, so the answer is that of all spectra and not of one grid.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from fesom_xr.bounds import tuning
from fesom_xr.bounds.constraint import EVERYWHERE, Constraint, Window, spaced
from fesom_xr.bounds.integrands import Integrands
from fesom_xr.numerics import TINY, Poles, non_negative
from fesom_xr.schema import Facts

if TYPE_CHECKING:
    from fesom_xr.bounds.exchange import Solutions

STIFFNESS = 100  # a known norm is one more row, so many times as precise as the signal: nearly exact
MOST_ROUNDS = 16  # of refinement; they take a cell down to 10⁻¹⁰ of its width
FLOOR_GAIN = 0.05  # in the misfit: nothing beside its limit, which is tens
NEGLIGIBLE = 1e-8  # of an integral, relative to the most that the weight of the best fit could give
HUGE = 1e100  # a cost whose square still fits a double
GROWTH = 1.02  # of a cost over the last octave, from which it has no limit: ln ω grows by more


class Interval(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray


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


class BestFit(NamedTuple):
    nodes: Nodes  # which are dense around its poles
    poles: Poles  # their weights are those of columns of length 1
    misfit: float

    @classmethod
    def within(cls, equations: Equations, window: Window) -> "BestFit":
        facts = equations.constraint.facts
        low, high = np.clip(window, facts.first, facts.last)
        nodes = equations.at(spaced(low, high, facts.scale, tuning.NODE_STEP))
        fit = non_negative(nodes.columns, equations.data)
        for _ in range(MOST_ROUNDS):
            support = np.flatnonzero(fit.weights)
            nodes = nodes.joined(equations.at(_pieces(nodes.omega, np.append(support - 1, support))))
            before, fit = fit, non_negative(nodes.columns, equations.data)
            if before.misfit - fit.misfit < FLOOR_GAIN:
                break
        return cls(nodes, Poles(nodes.omega[fit.weights > 0], fit.weights[fit.weights > 0]), fit.misfit)


@dataclass(frozen=True)
class Feasible:
    """The true spectrum is among these with the probability p."""

    equations: Equations
    window: Window
    best: BestFit
    limit: float  # of the misfit

    @classmethod
    def of(cls, constraint: Constraint, p: float) -> "Feasible":
        """A window that the data contradicts is not believed: hardly any spectrum would be left."""
        equations, facts, rank = Equations.of(constraint), constraint.facts, constraint.data.size
        window, best = EVERYWHERE, BestFit.within(equations, EVERYWHERE)
        if (given := (facts.low, facts.high)) != EVERYWHERE:
            within = BestFit.within(equations, given)
            if within.misfit < best.misfit + tuning.WINDOW_SLACK * _inflation(facts, rank, best.misfit):
                window, best = given, within
        radius = np.sqrt(_quantile(facts, rank, p) * _inflation(facts, rank, best.misfit)) + facts.inexact
        return cls(equations, window, best, float(radius**2))

    @property
    def facts(self) -> Facts:
        return self.equations.constraint.facts

    def interval(self, integrands: Integrands) -> Interval:
        """The least and the greatest ∫ f A dω, for each f."""
        groups = np.array_split(np.arange(len(integrands)), 1 + (len(integrands) - 1) // tuning.TOGETHER)
        found = [_Search.of(self, integrands[some], (1, -1)).solved() for some in groups]
        lower, negated = np.hstack([bounds.reshape(2, -1) for bounds in found])
        return Interval(lower, 0.0 - negated)

    def is_positive(self, integrands: Integrands) -> np.ndarray:
        """For each f, whether every spectrum has ∫ f A dω > 0. One counterexample ends its search."""
        return _Search.of(self, integrands, (1,), enough=0.0).solved() > 0


def _inflation(facts: Facts, rank: int, floor: float) -> float:
    """Of the variances. Errors that even the best fit does not meet would leave few spectra, or none."""
    return max(1.0, floor / rank, (floor + facts.rest) / facts.data_points)


def _quantile(facts: Facts, rank: int, p: float) -> float:
    """The misfit that the true spectrum stays below with the probability p.

    It follows χ², unless the covariance comes from bins. That is uncertain too, which gives Hotelling's T².
    """
    if np.isinf(facts.samples):
        return special.chdtri(rank, 1 - p)
    # A covariance from fewer than three bins for each direction was shrunk, which makes it about as steady.
    freedom = max(facts.samples - facts.data_points + 1, facts.samples * 2 / 3)
    leak = min(facts.rest, facts.data_points)  # of noise from the other directions, through its errors
    return rank * special.fdtri(rank, freedom, p) * (facts.samples + leak) / freedom


def _pieces(omega: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The points that split these cells. Cell i runs from node i to node i + 1."""
    cells = np.unique(cells.clip(0, omega.size - 2))
    shares = np.arange(1, tuning.PIECES) / tuning.PIECES
    return (omega[cells, None] + np.diff(omega)[cells, None] * shares).ravel()


@dataclass(frozen=True)
class _Search:
    """For the least sign · ∫ f A dω. Its goals run over the signs, and within each over the integrands."""

    feasible: Feasible
    integrands: Integrands
    signs: tuple[int, ...]
    enough: float
    nodes: Nodes

    @classmethod
    def of(
        cls, feasible: Feasible, integrands: Integrands, signs: tuple[int, ...], enough: float = -np.inf
    ) -> "_Search":
        (low, high), facts = feasible.window, feasible.facts
        knots = np.append(integrands.knots(facts.scale), feasible.window)
        knots = abs(knots) if facts.even else knots
        knots = knots[np.isfinite(knots) & (low <= knots) & (knots <= high)]
        return cls(
            feasible, integrands, signs, enough, feasible.best.nodes.joined(feasible.equations.at(knots))
        )

    def costs(self, nodes: Nodes) -> np.ndarray:
        """As (goal, node), for the weights of columns of length 1."""
        values = self.integrands.at(nodes.omega)
        if self.feasible.facts.even:
            values = (values + self.integrands.at(-nodes.omega)) / 2
        with np.errstate(over="ignore"):
            values = (values / nodes.lengths).clip(-HUGE, HUGE)
        return np.vstack([sign * values for sign in self.signs])

    def solved(self) -> np.ndarray:
        from fesom_xr.bounds import exchange

        feasible, nodes, costs = self.feasible, self.nodes, self.costs(self.nodes)
        data, best = feasible.equations.data, feasible.best.poles
        mass = float(best.weights.sum() + np.sqrt(feasible.limit))
        start = np.searchsorted(nodes.omega, best.omega)
        at_best = costs[:, start] @ best.weights
        negligible = NEGLIGIBLE * (abs(costs[:, start]) @ best.weights) + TINY
        is_never_negative = (costs >= 0).all(axis=1)
        enough = np.maximum(self.enough, np.where(is_never_negative, negligible, -np.inf))

        bounds = np.full(len(costs), -np.inf)
        goals = np.flatnonzero(~self._is_open(nodes, costs))
        if not goals.size:
            return bounds
        solutions = _starts(goals.size, data.size, start, best.weights)
        for _ in range(MOST_ROUNDS):
            cone = exchange.Cone(nodes.columns, data, feasible.limit, mass)
            wanted = exchange.Goals(costs[goals], negligible[goals], enough[goals])
            exchange.minimize(cone, wanted, solutions, exchange.Work.of(cone))
            cells, losses = self._losses(nodes, costs, goals, solutions)
            bounds[goals] = solutions.bound - losses.sum(axis=1)

            width = self._widths(bounds, at_best)[goals]
            allowed = tuning.ACCURACY * width + negligible[goals]
            is_coarse = (losses.sum(axis=1) > allowed) & (solutions.bound > enough[goals])
            if not is_coarse.any():
                break
            is_split = is_coarse[:, None] & (losses > (allowed / solutions.size.clip(1) / 2)[:, None])
            finer = nodes.joined(feasible.equations.at(_pieces(nodes.omega, cells[is_split])))
            solutions = solutions._replace(
                support=np.searchsorted(finer.omega, nodes.omega[solutions.support])
            )
            solutions = type(solutions)(*(array[is_coarse] for array in solutions))
            nodes, goals, costs = finer, goals[is_coarse], self.costs(finer)
        return np.where(is_never_negative, bounds.clip(0), bounds)

    def _widths(self, bounds: np.ndarray, at_best: np.ndarray) -> np.ndarray:
        """For each goal: the width of its interval, or of the sides of it that are finite."""
        sides = np.where(np.isfinite(bounds), at_best - bounds, 0).reshape(len(self.signs), -1)
        return np.tile(sides.clip(0).sum(axis=0), len(self.signs))

    def _losses(
        self, nodes: Nodes, costs: np.ndarray, goals: np.ndarray, solutions: "Solutions"
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each weight of each solution: the cell beside it, and the cost it would shed by moving there.

        That is the weight times the depth of the reduced cost, which a parabola gives across each cell.
        """
        has_weight = np.arange(solutions.support.shape[1]) < solutions.size[:, None]
        support = np.where(has_weight, solutions.support, solutions.support[:, :1])
        cells = np.stack([support - 1, support]).clip(0, nodes.omega.size - 2)
        distinct, place = np.unique(cells, return_inverse=True)
        middles = self.feasible.equations.at((nodes.omega[distinct] + nodes.omega[distinct + 1]) / 2)
        reduced = costs[goals] - solutions.dual @ nodes.columns
        in_middle = self.costs(middles)[goals] - solutions.dual @ middles.columns
        each = np.arange(goals.size)[:, None]
        depth = _depth(
            reduced[each, cells], in_middle[each, place.reshape(cells.shape)], reduced[each, cells + 1]
        )
        # A cell that cannot be split any more holds a jump of f, where a parabola would overshoot.
        width = np.diff(nodes.omega)[cells] / np.hypot(nodes.omega[cells], self.feasible.facts.scale)
        depth = np.where(width > 1e-9, depth, 0)
        deeper = np.take_along_axis(cells, depth.argmax(axis=0)[None], axis=0)[0]
        return deeper, np.where(has_weight, solutions.weights, 0) * depth.max(axis=0)

    def _is_open(self, nodes: Nodes, costs: np.ndarray) -> np.ndarray:
        """Whether far weight lowers the cost without end, as the data sees ever less of it."""
        facts, is_open = self.feasible.facts, (costs == -HUGE).any(axis=1)
        low, high = self.feasible.window
        ends = {facts.last: high} if facts.even else {facts.first: low, facts.last: high}
        for end, window_end in ends.items():
            if abs(window_end) <= abs(end):
                continue
            if np.isinf(window_end):
                inner, outer = self.costs(self.feasible.equations.at(np.array([end / 2, end]))).T
                is_open |= outer < GROWTH * inner.clip(max=0)
            if facts.norm_fitted:  # beyond the end, the data is blind
                is_open |= (costs[:, nodes.omega / end > 1] < 0).any(axis=1)
        return is_open


def _starts(count: int, rows: int, support: np.ndarray, weights: np.ndarray) -> "Solutions":
    """The first goal starts from these weights, and each other one from the solution before it."""
    from fesom_xr.bounds.exchange import Solutions

    shape = (count, rows)
    starts = Solutions(
        np.full(count, -1), np.zeros(shape, int), np.zeros(shape), np.zeros(shape), np.zeros(count)
    )
    starts.size[0] = support.size
    starts.support[0, : support.size], starts.weights[0, : support.size] = support, weights
    return starts


def _depth(left: np.ndarray, middle: np.ndarray, right: np.ndarray) -> np.ndarray:
    """How far the parabola through three evenly spaced values falls below 0 and both ends, between them."""
    slope, bend = (right - left) / 2, left + right - 2 * middle
    has_minimum = abs(slope) < bend
    lowest = middle - slope * np.divide(slope, 2 * bend, where=has_minimum, out=np.zeros(bend.shape))
    return np.where(has_minimum, np.minimum(left, right).clip(max=0) - lowest, 0).clip(0)
