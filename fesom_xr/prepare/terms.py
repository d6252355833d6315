"""Which of the norm, the constant and the slope the data needs fitted, against what was stated or assumed."""

from dataclasses import replace
from typing import Any

import numpy as np

from fesom_xr.prepare.noise.evidence import DECISIVE
from fesom_xr.prepare.noise.signal import Signal
from fesom_xr.prepare.real_rows import TERMS, Member
from fesom_xr.prepare.reduction import is_poor, non_negative, without
from fesom_xr.prepare.wide_fit import WideFit


def settled(member: Member, signal: Signal) -> WideFit:
    """The fit in which just those values are fitted that the data contradicts."""
    free = WideFit.of(member.freed())
    noise = member.noise
    if noise and noise.root is not None and is_poor(free.floor, free.count, 2):
        # A covariance from too few bins shows as a poor fit, which goes away when it is compressed.
        cautious = free.with_(replace(free.member, noise=noise.distrusted()))
        free = cautious if cautious.floor / cautious.count < 0.7 * free.floor / free.count else free
    return free.with_(_needed(member, free, signal)).resolved()


def _needed(given: Member, free: WideFit, signal: Signal) -> Member:
    """Fix one value after the other, unless that costs much. Weight that could mimic it has its price."""
    member = free.member
    assert member.noise is not None
    near = abs(free.omega) < max(3 * member.model.reach, 2 * signal.far)
    basis = np.column_stack([free.matrix[:, near], member.model.term_rows(TERMS)])
    columns: Any = np.linalg.qr(np.column_stack(member.noise.whiten(basis, member.values)), mode="r")
    kernel, terms, data = columns[:, :-3], dict(zip(TERMS, columns[:, -3:-1].T, strict=True)), columns[:, -1]

    def cost(candidate: Member) -> float:
        known = {name: getattr(candidate, name) for name in TERMS}
        rest = data - sum(value * terms[name] for name, value in known.items() if value is not None)
        fitted = np.transpose([terms[name] for name, value in known.items() if value is None])
        both = without(fitted, np.column_stack([kernel, rest]))
        both = np.vstack([both, np.append(signal.price(free.omega[near]), 0)])
        if candidate.norm is not None:
            stiffness = 100 * np.linalg.norm(both[:-1, :-1], axis=0).max()
            both = np.vstack([both, stiffness * np.append(np.ones(near.sum()), candidate.norm)])
        return non_negative(both[:, :-1], both[:, -1])[1]

    best, lowest, decisive = member, cost(member), DECISIVE * max(1, free.floor / free.count)
    if member.model.average is not None:  # few residuals tell their noise badly: Student's t, for a normal
        left = max(free.count - int(np.count_nonzero(free.weights)) - len(TERMS), 8)
        decisive *= np.expm1(DECISIVE / left) * left / DECISIVE
    for name in ("slope", "constant", "norm"):
        if getattr(given, name) is not None and getattr(best, name) is None:
            candidate = replace(best, **{name: getattr(given, name)})
            if (found := cost(candidate)) < lowest + decisive:
                best, lowest = candidate, found
    return best
