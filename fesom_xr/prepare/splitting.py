"""Split checked data into members, each with the norm, constant and guess that apply to it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fesom_xr.errors import InputError
from fesom_xr.labels import numbers
from fesom_xr.options import Settings, choice, digest
from fesom_xr.prepare.grid import require_symmetric
from fesom_xr.prepare.noise import covariance as noise
from fesom_xr.prepare.real_rows import Member, Model
from fesom_xr.prepare.validation import Data


@dataclass(frozen=True)
class Batch:
    data: Data
    model: Model
    members: np.ndarray  # of Member, over the batch dims
    warnings: list[str]
    fingerprint: str


def split(dataset: xr.Dataset, data: Data, settings: Settings) -> Batch:
    model = Model(data.axis, data.quantity, _is_symmetric(data, settings))
    if model.symmetric and not (settings.omega is None or isinstance(settings.omega, str)):
        require_symmetric(np.asarray(settings.omega))
    if data.axis.is_ground_state:
        below = not (settings.omega is None or isinstance(settings.omega, str)) and np.min(settings.omega) < 0
        if model.symmetric or below or isinstance(settings.omega, str):
            raise InputError("At beta=inf the spectrum lies at ω ≥ 0. Drop symmetric, or start omega at 0.")
    norms, constants = _norms(dataset, data, settings), _constants(dataset, data, model, settings)
    guesses = _guesses(data, settings)
    binding = frozenset(
        name
        for name in ("norm", "constant", "noise", "highest", "omega")
        if getattr(settings, name) is not None
    )
    members, rows = np.empty(data.template.shape, object), model.fitted
    for index in np.ndindex(members.shape):
        values = model.all_rows(data.G[index])[rows]
        sigma = None if data.sigma is None else model.all_rows(data.sigma[index])[rows]
        bins = None if data.bins is None else model.all_rows(data.bins[index].T)[rows].T
        covariance = None
        if data.covariance is not None:
            covariance = data.covariance[index].reshape(rows.size, rows.size)[np.ix_(rows, rows)]
        members[index] = Member(
            model=model,
            values=values,
            noise=None if sigma is None or not sigma.any() else noise.from_sigma(sigma, values),
            norm=None if norms is None else float(norms[index]),
            binding=binding,
            constant=None if constants is None else float(constants[index]),
            guess=(guesses[0], guesses[1][index]) if isinstance(guesses, tuple) else guesses,
            bins=bins,
            covariance=covariance,
        )
    axis, template = data.axis, data.template
    labels = [item for name in sorted(template.coords, key=str) for item in (name, template[name])]
    arrays = data.G, data.bins, data.sigma, data.covariance, norms, constants
    fingerprint = digest(
        axis.name, axis.points, axis.beta, axis.statistics, data.quantity, template.dims, *labels, *arrays
    )
    return Batch(data, model, members, _asymmetry(data, model), fingerprint)


def _is_symmetric(data: Data, settings: Settings) -> bool:
    if settings.symmetric is not None:
        return bool(settings.symmetric)
    if data.axis.name == "matsubara" and data.axis.statistics == "boson" and not data.G.imag.any():
        data.notes.append("χ(iΩ) is real, so the spectrum is symmetric.")
        return True
    return False


def _asymmetry(data: Data, model: Model) -> list[str]:
    """The rows that symmetry sets to 0 are not fitted, so χ² would not show that they are far from it."""
    rows = model.all_rows(np.moveaxis(data.G, -1, 0))
    left_out, size = (np.linalg.norm(rows[mask], axis=0) for mask in (~model.fitted, model.fitted))
    share = np.max(left_out / size.clip(1e-300))
    if not model.symmetric or share < 0.05:
        return []
    return [f"The part of the data that symmetric=True ignores is {share:.0%} of the rest. Drop that option."]


def _norms(dataset: xr.Dataset, data: Data, settings: Settings) -> np.ndarray | None:
    is_fermionic_green = data.quantity == "green" and data.axis.statistics == "fermion"
    is_fermionic_green &= not data.axis.is_ground_state  # that holds either the particles or the holes
    norms = _given("norm", settings.norm, dataset, data, 1.0 if is_fermionic_green else "fit")
    if norms is not None and (norms <= 0).any():
        raise InputError(f"norm must be positive, but is {norms.min():.6g}. Correct it, or pass norm='fit'.")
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
    constants = _given("constant", settings.constant, dataset, data, "fit" if model.is_self_energy else 0.0)
    hidden = f"Σ(∞) does not show in {data.axis.name} data"
    if constants is None and data.axis.name != "matsubara":
        raise InputError(f"{hidden}, so it cannot be fitted. Pass its value.")
    if not model.is_self_energy and settings.constant is None and "constant" not in dataset:
        data.notes.append(f"{hidden} and is taken as 0. constant= sets it.")
    return constants


def _given(name: str, value: Any, dataset: xr.Dataset, data: Data, default: Any) -> np.ndarray | None:
    """The option, else the dataset's variable, else the default, for each member. None is to be fitted."""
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
    return _over_batch(name, value, data, {})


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
    values = _over_batch(name, guess, data, {"omega": omega.size})
    if (values < 0).any() or not values.any(axis=-1).all():
        raise InputError(f"{name} must be non-negative, and not zero everywhere.")
    return omega, values
