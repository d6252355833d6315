"""Search the sums of sharp features for those that the data favours.

There are too many to try. The first starts come from the best non-negative fit, which is a few poles. Then
the best sums so far are varied, one feature at a time. The search is the same for every seed.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from fesom_xr.numerics import Poles
from fesom_xr.solvers import tuning
from fesom_xr.solvers.priors.packing import Packer
from fesom_xr.solvers.priors.pilots import Start, fitted
from fesom_xr.solvers.priors.prior import Pilot, Prior
from fesom_xr.solvers.priors.sharp import SEARCHED, Feature, Moments, feature
from fesom_xr.solvers.priors.smooth import BACKGROUND, Process


class _Summand(NamedTuple):
    feature: Feature
    z: np.ndarray


def _start(summands: Sequence[_Summand], process: Process | None = None) -> Start:
    prior = Prior(process, tuple(summand.feature for summand in summands))
    return Start(prior, np.concatenate([summand.z for summand in summands]))


class Search:
    def __init__(self, packer: Packer, poles: Poles, only_poles: bool) -> None:
        """`poles` is the best non-negative fit."""
        self.packer, self.problem, self.only_poles = packer, packer.problem, only_poles
        self.random = np.random.default_rng(0)
        # In the features' energies:
        self.zero = -self.problem.centre / self.problem.scale
        self.places = (poles.omega - self.problem.centre) / self.problem.scale
        self.weights = poles.weights / poles.weights.sum()

    def run(self, rival: float, rival_is_easy: bool) -> list[Pilot]:
        """The distinct pilots, best first. `rival` is the lowest cost of any other prior.

        If that one fits with ease, the search is short unless it comes close.
        """
        starts = [*self._merged_poles(), *self._onsets(), *self._ladders(), *self._poles_on_bands()]
        starts += self._peak_on_background()
        pilots = fitted(self.packer, starts, hopeless=rival + tuning.DOUBT)
        lowest, vain_rounds = min(pilot.cost for pilot in pilots), 0
        while len(pilots) < tuning.MOST_SUMS and lowest < np.inf:
            is_behind = rival_is_easy and lowest > rival + tuning.FAR_BEHIND
            if vain_rounds >= (tuning.ROUNDS_WHEN_BEHIND if is_behind else tuning.VAIN_ROUNDS):
                break
            ranked = _distinct(pilots)
            ranks = self.random.geometric(tuning.GREED, tuning.SUMS_PER_ROUND).clip(max=len(ranked))
            starts = [self._varied(ranked[rank - 1]) for rank in ranks]
            pilots += fitted(self.packer, starts, hopeless=min(rival, lowest) + tuning.DOUBT)
            before, lowest = lowest, min(pilot.cost for pilot in pilots)
            vain_rounds = 0 if lowest < before - tuning.PROGRESS else vain_rounds + 1
        return _distinct(pilots)

    def _merged_poles(self) -> Iterator[Start]:
        """Merge the fit's poles step by step, and take the groups for poles, bands or peaks."""
        groups = [
            Moments(weight, place, 0.0) for weight, place in zip(self.weights, self.places, strict=True)
        ]
        while groups:
            count, merges = len(groups), self.weights.size - len(groups)
            if count <= tuning.FEW_POLES or (count <= tuning.MOST_POLES and merges <= tuning.FIRST_MERGES):
                yield self._of_groups(["pole"] * count, groups)
            if count <= tuning.FEW_BANDS and not self.only_poles:
                is_narrow = [group.deviation < tuning.NARROW_GROUP for group in groups]
                for name in ("band", "peak"):
                    yield self._of_groups([name] * count, groups)
                    if any(is_narrow) and not all(is_narrow):
                        yield self._of_groups(["pole" if narrow else name for narrow in is_narrow], groups)
            groups = _merged(groups)

    def _onsets(self) -> Iterator[Start]:
        if not self.only_poles:
            whole = Moments(weight=1.0, centre=0.0, deviation=1 / self.problem.scale)
            yield from (_start([self._summand(name, whole)]) for name in ("onset 1", "onset -1"))

    def _ladders(self) -> Iterator[Start]:
        for rungs, direction in product(tuning.RUNGS, (1, -1)):
            may_be_broad = rungs == tuning.BROAD_RUNGS and not self.only_poles
            for kind in ("pole", "peak") if may_be_broad else ("pole",):
                ladder = feature(f"ladder {rungs} {direction} {kind}")
                yield _start([_Summand(ladder, np.zeros(ladder.modes))])

    def _poles_on_bands(self) -> Iterator[Start]:
        """One of the heaviest poles, and a band for the rest, which may lie on both sides of it."""
        if self.only_poles or self.weights.size == 1:
            return
        for heavy in np.argsort(-self.weights)[: tuning.POLES_ON_BAND]:
            pole = Moments(tuning.SHARE_OF_POLE * self.weights[heavy], self.places[heavy], 0.0)
            rest = self.weights.copy()
            rest[heavy] -= pole.weight
            centre = np.average(self.places, weights=rest)
            deviation = np.sqrt(np.average((self.places - centre) ** 2, weights=rest))
            yield self._of_groups(["pole", "band"], [pole, Moments(rest.sum(), centre, deviation)])

    def _peak_on_background(self) -> Iterator[Start]:
        """At the heaviest pole. Sums without a process are too stiff for a band with a van Hove peak."""
        if not self.only_poles:
            heaviest = self.weights.argmax()
            peak = Moments(self.weights[heaviest], self.places[heaviest], tuning.WIDTH_ON_BACKGROUND)
            yield _start([self._summand("peak", peak)], BACKGROUND)

    def _of_groups(self, names: list[str], groups: list[Moments]) -> Start:
        """Only the ratios of the weights matter, so they start around the prior's mean."""
        typical = np.exp(np.mean([np.log(group.weight + tuning.FAINT_GROUP) for group in groups]))
        scaled = [group._replace(weight=group.weight / typical) for group in groups]
        return _start([self._summand(name, moments) for name, moments in zip(names, scaled, strict=True)])

    def _summand(self, name: str, moments: Moments) -> _Summand:
        """A pole near ω = 0 is fixed there, if the spectrum is of a kind that has such poles."""
        problem = self.problem
        is_at_zero = (
            abs(moments.centre - self.zero) < tuning.STATIC_WITHIN * problem.resolution / problem.scale
        )
        if name == "pole" and is_at_zero and problem.may_be_static:
            name = "static"
        return _Summand(feature(name), feature(name).start(moments))

    def _varied(self, parent: Pilot) -> Start:
        """Drop, reshape or split one feature, or else add one."""
        summands = list(map(_Summand, parent.prior.features, parent.feature_z()))
        names = ("pole",) if self.only_poles else SEARCHED
        index = int(self.random.integers(len(summands)))
        name, move = names[self.random.integers(len(names))], self.random.random()
        old = summands[index].feature
        moments = old.moments(summands[index].z)
        if old.name == "static":
            moments = moments._replace(centre=self.zero)

        if move < tuning.DROP_BELOW and len(summands) > 1:
            del summands[index]
        elif move < tuning.RESHAPE_BELOW and old.is_single and name != old.name:
            deviation = max(moments.deviation, tuning.NARROWEST_RESHAPED)
            summands[index] = self._summand(name, moments._replace(deviation=deviation))
        elif move < tuning.SPLIT_BELOW and old.is_single and moments.deviation:
            summands[index : index + 1] = self._split(old.name, name, moments)
        else:
            summands.append(self._added(name))
        return _start(summands, parent.prior.process)

    def _split(self, old_name: str, new_name: str, whole: Moments) -> list[_Summand]:
        """Into two with the same weight and centre."""
        side = self.random.choice([-1, 1])
        share, distance = 1 / 2, tuning.SPLIT_DISTANCE
        if new_name == "pole":
            share, distance = self.random.uniform(*tuning.SPLIT_POLE_SHARES), tuning.SPLIT_POLE_DISTANCE
        shift = side * whole.deviation * distance
        old = Moments(
            weight=whole.weight * (1 - share),
            centre=whole.centre - shift * share / (1 - share),
            deviation=tuning.SPLIT_OLD_WIDTH * whole.deviation,
        )
        new = Moments(whole.weight * share, whole.centre + shift, tuning.SPLIT_NEW_WIDTH * whole.deviation)
        return [self._summand(old_name, old), self._summand(new_name, new)]

    def _added(self, name: str) -> _Summand:
        """At one of the fit's poles. The root of their weights gives the faint ones a chance."""
        chances = self.weights**0.5
        place = self.random.choice(self.places, p=chances / chances.sum())
        deviation = np.exp(self.random.uniform(*tuning.ADDED_LOG_WIDTHS))
        return self._summand(name, Moments(tuning.ADDED_WEIGHT, place, deviation))


def _merged(groups: list[Moments]) -> list[Moments]:
    """With the two neighbours joined whose union adds least to the variance."""
    if len(groups) == 1:
        return []
    weights, centres, deviations = np.transpose(groups)
    added = weights[1:] * weights[:-1] / (weights[1:] + weights[:-1]) * np.diff(centres) ** 2
    first = int(added.argmin())
    pair = slice(first, first + 2)
    total = weights[pair].sum()
    variance = (weights[pair] @ deviations[pair] ** 2 + added[first]) / total
    joined = Moments(total, weights[pair] @ centres[pair] / total, np.sqrt(variance))
    return [*groups[: pair.start], joined, *groups[pair.stop :]]


def _distinct(pilots: list[Pilot]) -> list[Pilot]:
    """The best of each sum of features, best first."""
    best: dict[object, Pilot] = {}
    for pilot in sorted((pilot for pilot in pilots if pilot.cost < np.inf), key=lambda pilot: pilot.cost):
        best.setdefault((pilot.prior.process, *sorted(one.name for one in pilot.prior.features)), pilot)
    return list(best.values())
