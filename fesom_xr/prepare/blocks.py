"""Read a matrix: the noise of each component, the blocks that couple, and a basis for each block."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fesom_xr import hermitian
from fesom_xr.prepare import diagnosis, signed
from fesom_xr.prepare.diagnosis import Diagnosis
from fesom_xr.prepare.noise import covariance
from fesom_xr.prepare.noise.groups import Groups
from fesom_xr.prepare.noise.signed_signal import Outline, SignedSignal
from fesom_xr.prepare.real_rows import TERMS, Member
from fesom_xr.prepare.reduction import is_poor, without
from fesom_xr.prepare.signed import Null, Reading
from fesom_xr.prepare.verdicts import UnfitError, judged
from fesom_xr.prepare.wide_fit import Extent, WideFit

DUST = 1e-10  # of the matrix: a component that varies by less was not measured
_NOT_POSITIVE = (
    "no positive semidefinite matrix fits: the off-diagonal elements are too large for the diagonal ones. "
    "Check their factors and the order of the indices."
)


@dataclass(frozen=True)
class Block:
    """Orbitals that couple. Components are in the order of `hermitian.places`."""

    orbitals: np.ndarray
    members: list[Member]
    basis: np.ndarray  # in which the data is most nearly diagonal
    rotated: dict[tuple[int, int], Member]  # the components in that basis
    extents: list[Extent | None]  # of their diagonal; None where it is empty


def read(given: np.ndarray) -> tuple[list[Block], dict[tuple[int, int], Null], Diagnosis]:
    """From a square array of the components: the blocks, the components outside them, and what was found."""
    readings, sign = _readings(given)
    is_seen = np.array([[reading.null is None for reading in row] for row in readings])
    count, labels = connected_components(is_seen, directed=False)
    blocks, nulls = (
        [],
        {(i, j): r.null for i, row in enumerate(readings) for j, r in enumerate(row) if r.null},
    )
    for orbitals in (np.flatnonzero(labels == number) for number in range(count)):
        if orbitals.size > 1 and not is_seen[orbitals, orbitals].all():
            raise UnfitError(_NOT_POSITIVE)
        if is_seen[orbitals, orbitals].all():
            is_complex = bool(np.tril(is_seen[np.ix_(orbitals, orbitals)], -1).any())
            pairs = [(i, j) for i, j in orbitals[np.transpose(hermitian.places(orbitals.size, is_complex))]]
            blocks.append(_block(orbitals, [readings[i][j] for i, j in pairs], is_complex))
            nulls = {pair: null for pair, null in nulls.items() if pair not in pairs}
    found = Diagnosis(sign, probes=[extent for block in blocks for extent in block.extents if extent])
    found.extent, found.components = found.probes[0], np.array([[r.found for r in row] for row in readings])
    found.is_complex = any(np.iscomplexobj(block.basis) for block in blocks)
    found.is_complex |= any(i > j and null.terms.any() for (i, j), null in nulls.items())
    lines = [
        f"in element {i}, {i}, {x}"
        for i, one in enumerate(readings)
        for x in one[i].found.finding.splitlines()
    ]
    others = (one.finding for one in found.components.flat if one.finding)
    found.finding = "\n".join(lines or [f"off the diagonal, {text}" for text in others][:1])
    listed = " ".join(f"({' '.join(map(str, block.orbitals))})" for block in blocks)
    found.note = f"the matrix is {'complex' if found.is_complex else 'real'}, with the blocks {listed}."
    return blocks, nulls, found


def _readings(given: np.ndarray) -> tuple[list[list[Reading]], int]:
    """The diagonal first: it tells the sign, and where the rest can have weight."""
    size = max(abs(member.values - _level(member)).max() for member in given.diagonal())
    is_flat = np.vectorize(lambda member: abs(member.values - _level(member)).max() <= DUST * size)(given)
    diagonal = {i: _diagonal(given[i, i], i) for i in range(len(given)) if not is_flat[i, i]}
    signs = {reading.found.sign for reading in diagonal.values()}
    if len(signs) != 1:
        raise UnfitError(
            "the diagonal elements differ in sign, as if Nambu's τ₃ were part of the matrix. Take it out."
            if signs
            else "the data is all zero. Leave it out."
        )
    sign, readings = signs.pop(), [[diagonal.get(i)] * len(given) for i in range(len(given))]
    for (i, j), member in np.ndenumerate(given):
        pair = [diagonal[k] for k in (i, j) if k in diagonal] or list(diagonal.values())
        try:
            if is_flat[i, j]:
                readings[i][j] = _unmeasured(member, pair[0].member, sign)
            elif i != j:
                readings[i][j] = _off_diagonal(member, pair, sign)
        except UnfitError as reason:
            raise UnfitError(f"in element {i}, {j}, {reason}") from None
    return readings, sign  # type: ignore[return-value]


def _level(member: Member) -> np.ndarray:
    """The rows of a constant as large as the first value, where the function may have one."""
    return member.model.term_rows(TERMS)[:, 0] * member.values[0] * member.model.has_constant


def _diagonal(given: Member, index: int) -> Reading:
    member, found = diagnosis.diagnose(given)
    if not (extent := found.extent):
        raise UnfitError(f"in element {index}, {index}, {found.finding}")
    omega = np.array([extent.low, extent.mean - extent.spread, extent.mean + extent.spread, extent.high])
    return Reading(member, found, None, (omega.clip(extent.least), extent.norm * np.array([1, 9, 9, 1]) / 20))


def _outline(readings: list[Reading]) -> Outline:
    """Of an element between these diagonal ones, whose norm is at most the geometric mean of theirs."""
    omega, weights = np.array([reading.outline for reading in readings]).swapaxes(0, 1)
    norms = weights.sum(axis=1, keepdims=True)
    return omega.ravel(), (weights / norms).ravel() * np.exp(np.log(norms).mean()) / len(norms)


def _highest(members: list[Member]) -> float:
    return min(abs(member.model.axis.points[member.model.used]).max() for member in members)


def _off_diagonal(given: Member, pair: list[Reading], sign: int) -> Reading:
    """What the data has contradicted on the diagonal is not taken on trust here."""
    members = [reading.member for reading in pair]
    free = {name: None for name in ("norm", *TERMS) if any(getattr(one, name) is None for one in members)}
    bins = None if given.bins is None else sign * given.bins
    member = diagnosis.oriented(replace(given.with_terms(free), bins=bins), sign)
    reading = signed.diagnose(member, _outline(pair), _highest(members))
    found = reading.found
    if found.extent and reading.member.constant is None and not given.model.has_constant:
        constant = reading.null.terms[0] if reading.null else found.extent.constant
        found.values = member.values - constant * (given.model.row_parts == 0)
    found.values = None if found.values is None else sign * found.values
    return reading


def _unmeasured(given: Member, like: Member, sign: int) -> Reading:
    """A component that is just 0, or a constant. Within a block, it is held to that as firmly as `like`."""
    constant = sign * given.values[0] * given.model.has_constant
    constant *= abs(constant) > DUST * abs(like.values).max()
    if given.model.axis.name != "matsubara":  # where it does not show
        constant = given.constant or 0.0
    values = constant * like.model.term_rows(TERMS)[:, 0]
    member = replace(like, values=values, norm=like.norm and 0.0, constant=constant, slope=0.0)
    return Reading(member, Diagnosis(treatment="not measured"), Null(np.array([constant, 0.0]), 0.0, 0))


def _block(orbitals: np.ndarray, readings: list[Reading], is_complex: bool) -> Block:
    members = [reading.member for reading in readings]
    if orbitals.size == 1:
        return Block(orbitals, members, np.ones((1, 1)), {(0, 0): members[0]}, [readings[0].found.extent])
    if any(member.norm is None for member in members):
        members = [replace(member, norm=None) for member in members]
    # For the change of basis, all components are put on the same rows, and have the same terms fitted.
    groups = Groups.of(members[0].model).up_to(_highest(members))
    model = replace(members[0].model, average=groups.average)
    values, covariances = (np.array(x) for x in zip(*(_on(groups, one) for one in members), strict=True))
    known = {name: np.array([getattr(one, name) for one in members], float) for name in ("norm", *TERMS)}
    samples = min(member.noise.samples for member in members if member.noise)

    def combined(weights: np.ndarray, number: int) -> Member:
        noise = replace(covariance.from_model(np.tensordot(weights**2, covariances, 1)), samples=samples)
        terms = {name: None if np.isnan(x).any() else float(weights @ x) for name, x in known.items()}
        own = members[number].with_terms(terms)
        return replace(own, model=model, values=weights @ values, noise=noise)

    units, places = (
        hermitian.generators(orbitals.size, is_complex),
        hermitian.places(orbitals.size, is_complex),
    )
    outline = _outline([reading for reading, i, j in zip(readings, *places, strict=True) if i == j])
    typical = combined(np.full(len(members), len(members) ** -0.5), 0)
    basis = _diagonalizing(np.tensordot(_rough_weights(typical, groups, outline, values), units, 1))
    mixing = hermitian.packed(hermitian.adjoint(basis) @ units @ basis).real[:, *places].T
    rotated = {(i, j): combined(mixing[n], n) for n, (i, j) in enumerate(zip(*places, strict=True))}
    fits = [WideFit.of(rotated[i, i]) for i in range(orbitals.size)]
    signal = max(fit.reduction.signal for fit in fits)
    if any(is_poor(fit.floor, fit.count, 4) and fit.floor > 1e-4 * signal for fit in fits):
        raise UnfitError(_NOT_POSITIVE)
    return Block(orbitals, members, basis, rotated, [_extent(fit) for fit in fits])


def _on(groups: Groups, member: Member) -> tuple[np.ndarray, np.ndarray]:
    """The values on these groups, and their covariance."""
    assert member.noise is not None
    average, own = groups.average, member.model.average
    if own is not None:  # its rows are orthogonal
        average = average @ own.T @ sparse.diags_array(1 / own.power(2).sum(axis=1))
    return average @ member.values, member.noise.covariance_of(average)


def _extent(fit: WideFit) -> Extent | None:
    """A matrix of low rank has directions without any spectrum."""
    try:
        return judged(fit.member, fit)[0].extent
    except UnfitError:
        return None


def _rough_weights(typical: Member, groups: Groups, outline: Outline, values: np.ndarray) -> np.ndarray:
    """One linear estimate for all components, as (place, component), too blunt to show their noise."""
    assert typical.noise is not None
    model = typical.model
    signal = SignedSignal(
        replace(model, average=None), np.zeros(model.row_points.size), groups, None, outline
    )
    # Weights on a logarithmic grid grow with the width of their cells.
    expected = signal.expected * np.sqrt(np.hypot(signal.places, np.pi / signal.beta) / signal.width) / 30
    columns = np.hstack([model.matrix(signal.places) * expected, values.T]) / typical.noise.sigma[:, None]
    kernel, data = np.hsplit(without(signal.free / typical.noise.sigma[:, None], columns), [expected.size])
    left, singular, right = np.linalg.svd(kernel, full_matrices=False)
    return right.T * (singular / (singular**2 + 100)) @ left.T @ data


def _diagonalizing(matrices: np.ndarray) -> np.ndarray:
    """The unitary that leaves least off the diagonals of all, by Jacobi's rotations (Cardoso, Souloumiac)."""
    size = matrices.shape[-1]
    basis = np.eye(size, dtype=matrices.dtype)
    for _ in range(30):
        largest = 0.0
        for pair in map(list, zip(*np.triu_indices(size, 1), strict=True)):
            (a, b), (_, d) = np.moveaxis(hermitian.adjoint(basis[:, pair]) @ matrices @ basis[:, pair], 0, -1)
            bloch = np.array([(a - d).real / 2, b.real, -b.imag])
            z, x, y = np.linalg.eigh(bloch @ bloch.T)[1][:, -1]
            cos = np.sqrt((1 + abs(z)) / 2)
            sin = np.copysign(1, z) * (x + 1j * y if np.iscomplexobj(basis) else x) / (2 * cos)
            basis[:, pair] = basis[:, pair] @ np.array([[cos, -np.conj(sin)], [sin, cos]])
            largest = max(largest, abs(sin))
        if largest < 1e-7:
            break
    return basis
