"""Search the sums of sharp features for those that the data favours.

There are too many to try. The first starts come from the best non-negative fit, which is a few poles. Then
the best sums so far are varied, one feature at a time. The search is the same for every seed.
"""

from collections.abc import Iterator

import numpy as np

from fesom_xr.solvers.priors import Pilot, Prior, Tables
from fesom_xr.solvers.sharp import feature
from fesom_xr.solvers.smooth import Process

Moments = tuple[float, float, float]  # weight, centre, standard deviation
Start = list[tuple[str, np.ndarray]]  # features by name, with their z

BACKGROUNDS = (
    Process(length=0.12, knee=1.5, curvature=0.2, amplitude=2.0, smooth=True, power=1.0, follows_guess=True),
    Process(length=0.1, knee=0.7, curvature=0.1, amplitude=4.0, smooth=False, power=1.0, follows_guess=True),
)
SHAPES = ("pole", "band", "peak", "pole", "band", "onset 1", "onset -1")
MOST_FITS = 130
PATIENCE = 7  # rounds of four fits that find nothing better; two, if a smooth prior is far ahead


class Search:
    def __init__(self, tables: Tables, poles: tuple[np.ndarray, np.ndarray], only_poles: bool) -> None:
        """`poles` has the frequencies and the weights of the best non-negative fit."""
        problem = tables.problem
        self.tables, self.shapes, self.random = (
            tables,
            SHAPES[:1] if only_poles else SHAPES,
            np.random.default_rng(0),
        )
        self.zero = -problem.centre / problem.scale
        self.has_static = problem.is_bosonic or problem.even
        self.places, self.weights = (poles[0] - problem.centre) / problem.scale, poles[1] / poles[1].sum()

    def run(self, rival: float, is_easy: bool) -> list[Pilot]:
        """The distinct pilots, best first. `rival` is the lowest cost of any other prior.

        If that one fits with ease, the search is short unless it comes close.
        """
        found = self._fits(list(self._first_starts()), rival)
        lowest, stale = min(pilot.cost for pilot in found), 0
        while len(found) < MOST_FITS and lowest < np.inf:
            if stale >= (2 if lowest > rival + 10 and is_easy else PATIENCE):
                break
            ranked = _distinct(found)
            parents = [ranked[min(rank, len(ranked)) - 1] for rank in self.random.geometric(0.4, 4)]
            found += self._fits(
                [(parent.prior.process, self._varied(parent)) for parent in parents], min(rival, lowest)
            )
            cost = min(pilot.cost for pilot in found)
            lowest, stale = cost, 0 if cost < lowest - 2 else stale + 1
        return _distinct(found)

    def _fits(self, starts: list[tuple[Process | None, Start]], lowest: float) -> list[Pilot]:
        priors = [Prior(process, tuple(feature(name) for name, _ in start)) for process, start in starts]
        places = [np.concatenate([z for _, z in start]) for _, start in starts]
        return self.tables.pilots(list(zip(priors, places, strict=True)), lowest + 60)

    def _first_starts(self) -> Iterator[tuple[Process | None, Start]]:
        """Merge the fit's poles step by step, and take the groups for poles, bands or peaks."""
        groups = [(w, x, 0.0) for w, x in zip(self.weights, self.places, strict=True)]
        while groups:
            count = len(groups)
            if count <= 12 and (count >= self.weights.size - 3 or count <= 6):
                yield None, self._start(["pole"] * count, groups)
            if count <= 4 and len(self.shapes) > 1:
                for name in ("band", "peak"):
                    yield None, self._start([name] * count, groups)
                    if 0 < sum(deviation < 0.08 for _, _, deviation in groups) < count:
                        yield None, self._start(["pole" if g[2] < 0.08 else name for g in groups], groups)
            groups = _merged(groups)
        for direction in (1, -1) if len(self.shapes) > 1 else ():
            yield None, [self._part(f"onset {direction}", (1.0, 0.0, 1 / self.tables.problem.scale))]
        for rungs in (3, 5, 7, 10, 14):
            for direction in (1, -1):
                for kind in ("pole", "peak")[: 1 + (rungs == 5 and len(self.shapes) > 1)]:
                    name = f"ladder {rungs} {direction} {kind}"
                    yield None, [(name, np.zeros(len(feature(name).mixing)))]
        if len(self.shapes) > 1:
            heaviest = [(self.weights[i], self.places[i], 0.02) for i in np.argsort(-self.weights)[:2]]
            for process in BACKGROUNDS:
                yield from ((process, [self._part("pole", group)]) for group in heaviest)
            yield BACKGROUNDS[0], [self._part("peak", heaviest[0])]

    def _start(self, names: list[str], groups: list[Moments]) -> Start:
        typical = np.exp(np.mean([np.log(weight + 0.01) for weight, _, _ in groups]))
        return [self._part(name, (w / typical, x, d)) for name, (w, x, d) in zip(names, groups, strict=True)]

    def _part(self, name: str, moments: Moments) -> tuple[str, np.ndarray]:
        if (
            name == "pole"
            and self.has_static
            and abs(moments[1] - self.zero) < 0.3 * self.tables.problem.resolution / self.tables.problem.scale
        ):
            name = "static"
        return name, feature(name).start(*moments)

    def _varied(self, parent: Pilot) -> Start:
        """Drop, reshape or split one feature, or add one."""
        random, features = self.random, parent.prior.features
        start = [(one.name, z) for one, z in zip(features, parent.feature_z(), strict=True)]
        index, name = int(random.integers(len(start))), self.shapes[random.integers(len(self.shapes))]
        move, old = random.random(), features[index]
        weight, centre, deviation = old.moments(start[index][1])
        centre = self.zero if old.name == "static" else centre
        if move < 0.1 and len(start) > 1:
            return start[:index] + start[index + 1 :]
        if move < 0.35 and len(old.kinds) == 1 and name != old.name:
            start[index] = self._part(name, (weight, centre, max(deviation, 0.04)))
        elif move < 0.65 and len(old.kinds) == 1 and deviation:
            side, share = random.choice([-1, 1]), random.uniform(0.1, 0.5) if name == "pole" else 0.5
            shift = side * deviation * (1.3 if name == "pole" else 0.75)
            rest = weight * (1 - share), centre - shift * share / (1 - share), 0.7 * deviation
            start[index : index + 1] = [
                self._part(old.name, rest),
                self._part(name, (weight * share, centre + shift, 0.6 * deviation)),
            ]
        else:
            place = random.choice(self.places, p=self.weights**0.5 / (self.weights**0.5).sum())
            start.append(self._part(name, (0.2, place, np.exp(random.uniform(-2.5, 0)))))
        return start


def _merged(groups: list[Moments]) -> list[Moments]:
    """With the two neighbours joined whose union adds least to the variance."""
    if len(groups) == 1:
        return []
    w, x, d = np.transpose(groups)
    added = w[1:] * w[:-1] / (w[1:] + w[:-1]) * np.diff(x) ** 2
    pair = slice(int(added.argmin()), int(added.argmin()) + 2)
    total = w[pair].sum()
    joined = total, w[pair] @ x[pair] / total, np.sqrt((w[pair] @ d[pair] ** 2 + added.min()) / total)
    return [*groups[: pair.start], joined, *groups[pair.stop :]]


def _distinct(pilots: list[Pilot]) -> list[Pilot]:
    """The best of each sum of features, best first."""
    best: dict[object, Pilot] = {}
    for pilot in sorted((pilot for pilot in pilots if pilot.cost < np.inf), key=lambda pilot: pilot.cost):
        best.setdefault((pilot.prior.process, *sorted(one.name for one in pilot.prior.features)), pilot)
    return list(best.values())
