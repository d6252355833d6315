"""Independent fits of a matrix, which all end at one threshold."""

from dataclasses import dataclass

import numpy as np

from fesom_xr.solvers import signed
from fesom_xr.solvers.matrix import interior, tuning
from fesom_xr.solvers.matrix.descent import Descent
from fesom_xr.solvers.matrix.problem import BlockProblem, Goal, Point
from fesom_xr.solvers.matrix.starts import Starts
from fesom_xr.solvers.packed import Realizations


@dataclass(frozen=True)
class Matrix:
    problem: BlockProblem
    starts: Starts
    descent: Descent
    floor: float
    inflation: float  # of the variances
    threshold: float
    max_steps: int

    @classmethod
    def of(
        cls, problem: BlockProblem, examples: np.ndarray, threshold: float | None, max_steps: int | None
    ) -> "Matrix":
        """`examples` are diagonals, as (realization, index, grid). `threshold` is a χ² per data point."""
        starts, random = Starts.of(problem, examples), np.random.default_rng(0)
        drawn = [problem.normalized(starts.draw(diagonal, random)) for diagonal in examples]
        descent = Descent.of(problem, drawn)

        rank = int(problem.is_noisy.sum())
        good_enough = tuning.PILOT_MISFIT * rank
        pilot, _ = _fit(descent, drawn[0], Goal(problem.data, good_enough), tuning.STEPS)
        # Errors that no positive matrix can meet are too small.
        inflation = max(1.0, (pilot.misfit + problem.rest) / problem.count)
        automatic = max(pilot.misfit, good_enough) + tuning.THRESHOLD * rank * inflation
        highest = threshold * problem.count - problem.rest if threshold else automatic
        return cls(problem, starts, descent, pilot.misfit, inflation, highest, max_steps or tuning.STEPS)

    def solve(self, first: int, diagonals: np.ndarray) -> Realizations:
        """Their weights are the components, as (realization, component, grid).

        One that misses the threshold starts again, and aims nearer to the data.
        """
        problem, count = self.problem, len(diagonals)
        out = Realizations.empty(count, len(problem.units), problem.omega.size)
        for row, random in enumerate(signed.generators(problem.seed, problem.stream, first, count)):
            noise = np.sqrt(self.inflation)
            while out.steps[row] < self.max_steps and not out.misfit[row] <= self.threshold:
                aim = problem.data + noise * random.normal(size=problem.data.shape) * problem.is_noisy
                start = self.starts.draw(diagonals[row], random)
                steps_left = self.max_steps - out.steps[row] - 1
                end, steps = _fit(self.descent, start, Goal(aim, self.threshold), steps_left)
                out.steps[row] += 1 + steps
                if end.misfit < out.misfit[row]:
                    out.weights[row], out.misfit[row] = problem.components(end.P), end.misfit
                noise *= tuning.NARROWING
        return out


def _fit(descent: Descent, start: np.ndarray, goal: Goal, max_steps: int) -> tuple[Point, int]:
    """By the descent; and from where that stalls, by the interior-point method."""
    end, steps = descent.run(start, goal, max_steps)
    if end.misfit <= goal.threshold:
        return end, steps
    end, more = interior.run(descent.problem, end, goal, max_steps - steps)
    return end, steps + more
