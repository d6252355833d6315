"""Split checked data into members, each with the norm, constant and guess that apply to it."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from fesom_xr import hermitian
from fesom_xr.errors import InputError
from fesom_xr.labels import numbers
from fesom_xr.options import Settings, choice, digest
from fesom_xr.prepare import temperatures
from fesom_xr.prepare.components import is_noise
from fesom_xr.prepare.data import Data
from fesom_xr.prepare.grid import require_symmetric
from fesom_xr.prepare.noise import covariance as noise
from fesom_xr.prepare.real_rows import Member, Model
from fesom_xr.prepare.temperatures import Piece


@dataclass(frozen=True)
class Batch:
    source: xr.Dataset
    data: Data  # of the coldest piece, but with the template and the notes of all
    model: Model  # likewise
    pieces: list[Piece]
    members: np.ndarray  # over the batch dims; each is a Member, or for a matrix a square array of them
    warnings: list[str]
    fingerprint: str


def split(dataset: xr.Dataset, overrides: dict[str, Any], settings: Settings) -> Batch:
    """`overrides` may hold beta, statistics and quantity, which otherwise come from the attrs."""
    stacked = [dim for dim, index in dataset.indexes.items() if index.nlevels > 1 and dim in dataset.dims]
    dataset = dataset.reset_index(stacked) if stacked else dataset
    template, pieces = temperatures.pieces(dataset, overrides, settings)
    notes = list(dict.fromkeys(line for piece in pieces for line in piece.data.notes))
    data = max((piece.data for piece in pieces), key=lambda data: data.axis.span)
    data = replace(data, template=template, notes=notes)
    is_even = settings.symmetric is None and bool(dataset.attrs.get("symmetric", False))
    model = Model(data.axis, data.quantity, is_even or _is_symmetric(pieces, notes, settings))
    _check_grid(model, settings)
    norms, constants = _norms(dataset, data, settings), _constants(dataset, data, model, settings)
    guesses = _guesses(data, settings)
    binding = frozenset(
        name
        for name in ("norm", "constant", "noise", "highest", "omega")
        if getattr(settings, name) is not None
    )
    members, numbered = np.empty(template.shape, object), np.arange(template.size).reshape(template.shape)
    for region, piece in pieces:
        for number, member in zip(np.ravel(numbered[region]), _members(piece, model, binding), strict=True):
            index = np.unravel_index(number, template.shape)
            members[index] = replace(
                member,
                norm=None if norms is None else float(norms[index]),
                constant=None if constants is None else float(constants[index]),
                guess=(guesses[0], guesses[1][index]) if isinstance(guesses, tuple) else guesses,
            )
    if settings.matrix:
        elements, members = members, np.empty(template.shape[:-2], object)
        for index in np.ndindex(members.shape):
            members[index] = elements[index]
    labels = [item for name in sorted(template.coords, key=str) for item in (name, template[name])]
    items: list[Any] = []
    for _, one in pieces:
        items += one.axis.name, one.axis.points, one.axis.beta, one.axis.statistics, one.quantity
        items += template.dims, *labels, one.G, one.bins, one.sigma, one.covariance
    fingerprint = digest(*items, norms, constants, *["even"] * is_even)
    warnings = _asymmetry(pieces, model, (0, -1, -2) if settings.matrix else (0,))
    return Batch(dataset, data, model, pieces, members, warnings, fingerprint)


def _members(data: Data, model: Model, binding: frozenset[str]) -> Iterator[Member]:
    model = replace(model, axis=data.axis)
    rows = model.fitted
    for index in np.ndindex(data.template.shape):
        values = model.all_rows(data.G[index])[rows]
        sigma = None if data.sigma is None else model.all_rows(data.sigma[index])[rows]
        covariance = None
        if data.covariance is not None:
            covariance = data.covariance[index].reshape(rows.size, rows.size)[np.ix_(rows, rows)]
        yield Member(
            model=model,
            values=values,
            noise=None if sigma is None or not sigma.any() else noise.from_sigma(sigma, values),
            norm=None,
            constant=None,
            binding=binding,
            guess=None,
            bins=None if data.bins is None else model.all_rows(data.bins[index].T)[rows].T,
            covariance=covariance,
            stream=_stream(data.G[index]),
        )


def _stream(G: np.ndarray) -> int:
    """Independent noise gives another number, and a copy the same, whatever its sign, unit and constant."""
    steps = abs(np.diff(G[:33]))
    return zlib.crc32(np.rint(steps / (steps.max() or 1) * 2**26).astype("<i8").tobytes())


def _check_grid(model: Model, settings: Settings) -> None:
    given = None if settings.omega is None or isinstance(settings.omega, str) else np.asarray(settings.omega)
    if model.symmetric and given is not None:
        require_symmetric(given)
    is_two_sided = model.symmetric or isinstance(settings.omega, str) or (given is not None and given[0] < 0)
    if model.axis.is_ground_state and is_two_sided:
        raise InputError("At beta=inf the spectrum lies at ω ≥ 0. Drop symmetric, or start omega at 0.")


def _is_symmetric(pieces: list[Piece], notes: list[str], settings: Settings) -> bool:
    if settings.symmetric is not None:
        return bool(settings.symmetric)
    for _, data in pieces:
        if (data.axis.name, data.axis.statistics) != ("matsubara", "boson"):
            return False
        imaginary = data.G.imag.copy()
        if settings.matrix:  # a real χ may differ from its transpose by noise, which shows here
            is_lower = np.tri(data.G.shape[-2], k=-1, dtype=bool)
            imaginary[is_lower & is_noise(imaginary, data.error, abs(data.G).max())] = 0
        if imaginary.any():
            return False
    notes.append("χ(iΩ) is real, so the spectrum is symmetric.")
    return True


def _asymmetry(pieces: list[Piece], model: Model, axes: tuple[int, ...]) -> list[str]:
    """The rows that symmetry sets to 0 are not fitted, so χ² would not show that they are far from it."""
    share = 0.0
    for _, data in pieces:
        rows, fitted = model.all_rows(np.moveaxis(data.G, -1, 0)), replace(model, axis=data.axis).fitted
        left_out, size = (np.sqrt(np.sum(rows[mask] ** 2, axis=axes)) for mask in (~fitted, fitted))
        share = max(share, np.max(left_out / size.clip(1e-300)))
    if not model.symmetric or share < 0.05:
        return []
    return [f"the part of the data that symmetric=True ignores is {share:.0%} of the rest. Drop that option."]


def _norms(dataset: xr.Dataset, data: Data, settings: Settings) -> np.ndarray | None:
    is_fermionic_green = data.quantity == "green" and data.axis.statistics == "fermion"
    is_fermionic_green &= not data.axis.is_ground_state  # that holds either the particles or the holes
    norms = _given(
        "norm", settings, dataset, data, 1.0 if is_fermionic_green and not settings.signed else "fit"
    )
    if norms is not None and not settings.signed:
        least = (np.linalg.eigvalsh(hermitian.unpacked(norms)) if settings.matrix else norms).min()
        if least <= 0:
            raise InputError(f"norm must be positive, but is {least:.6g}. Correct it, or pass norm='fit'.")
    return norms


def _constants(dataset: xr.Dataset, data: Data, model: Model, settings: Settings) -> np.ndarray | None:
    if data.quantity != "self_energy":
        if settings.constant is None:
            return np.zeros(data.template.shape)
        if not model.has_constant:
            raise InputError(
                "Only a self-energy or bosonic Matsubara data has a constant. Pass quantity='self_energy', "
                "or drop it."
            )
    constants = _given("constant", settings, dataset, data, "fit" if model.is_self_energy else 0.0)
    hidden = f"Σ(∞) does not show in {data.axis.name} data"
    if constants is None and data.axis.name != "matsubara":
        raise InputError(f"{hidden}, so it cannot be fitted. Pass its value.")
    if not model.is_self_energy and settings.constant is None and "constant" not in dataset:
        data.notes.append(f"{hidden} and is taken as 0. constant= sets it.")
    return constants


def _given(name: str, settings: Settings, dataset: xr.Dataset, data: Data, default: Any) -> np.ndarray | None:
    """The option, else the dataset's variable, else the default, for each member. None is to be fitted."""
    value = getattr(settings, name)
    if value is None and name in dataset:
        value = dataset[name]
        data.notes.append(f"The {name} comes with the data.")
    elif value is None:
        value = default
    if isinstance(value, str):
        choice(name, value, ("fit",))
        data.notes.append(f"The {name} is fitted.")
        return None
    if not isinstance(value, xr.DataArray):
        if isinstance(value, bool) or not np.isscalar(value):
            raise InputError(f"{name} must be a number, 'fit', or a DataArray over the batch dims.")
        value = xr.DataArray(value)
    if not settings.matrix:
        return _real(name, _over_batch(name, value, data, {}))
    values = _over_batch(name, value, data, {})
    if not set(settings.matrix) <= set(value.dims):  # it is the diagonal
        values = values * np.eye(values.shape[-1])
    values = hermitian.packed(values)
    if abs(values.imag).max() > 0.02 * abs(values).max():
        raise InputError(f"{name} is not a Hermitian matrix. Correct it, or pass {name}='fit'.")
    return values.real


def _over_batch(name: str, value: xr.DataArray, data: Data, extra: dict[str, int]) -> np.ndarray:
    sizes: dict[Any, int] = dict([*data.template.sizes.items(), *extra.items()])
    try:
        shared = {dim: labels for dim, labels in data.template.indexes.items() if dim in value.indexes}
        shared = {dim: labels for dim, labels in shared.items() if not labels.equals(value.indexes[dim])}
        values = numbers(value.sel(shared), name).variable.set_dims(sizes).values
    except InputError:
        raise
    except (KeyError, ValueError):
        values = None
    if values is None or values.shape != tuple(sizes.values()):
        raise InputError(
            f"{name} has sizes {dict(value.sizes)} or labels that do not match the data's {sizes}."
        )
    return values


def _real(name: str, values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "c":
        raise InputError(f"{name} is complex. Pass real values.")
    return values.astype(float)


def _guesses(data: Data, settings: Settings) -> tuple[np.ndarray, np.ndarray] | str | None:
    name, guess = "default_model" if settings.method == "maxent" else "initial", settings.guess
    if guess is None:
        return None
    if isinstance(guess, str):
        choice(name, guess, ("gaussian", "flat"))
        return guess if guess == "flat" else None
    if not isinstance(guess, xr.DataArray) and isinstance(settings.omega, np.ndarray):
        values = np.asarray(guess)
        if values.shape == settings.omega.shape:
            guess = xr.DataArray(values, {"omega": settings.omega})
    if not isinstance(guess, xr.DataArray) or "omega" not in guess.indexes:
        raise InputError(
            f"{name} must be 'gaussian', 'flat', a DataArray with an omega coordinate, "
            "or an array as long as a given omega."
        )
    guess = guess.sortby("omega")
    omega = numbers(guess["omega"], f"The omega of {name}").values.astype(float)
    values = _real(name, _over_batch(name, guess, data, {"omega": omega.size}))
    if (values < 0).any() or not values.any(axis=-1).all():
        raise InputError(f"{name} must be non-negative, and not zero everywhere.")
    return omega, values
