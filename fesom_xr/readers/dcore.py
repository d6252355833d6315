"""DCore's seedname_sigma_iw.npz: a self-energy data0, data1, … for each block, and its hartree_fock term."""

import re
import zipfile
from itertools import count, takewhile
from pathlib import Path

import numpy as np
import xarray as xr

from fesom_xr.errors import InputError
from fesom_xr.limits import MAX_VALUES, check_size
from fesom_xr.readers import arrays
from fesom_xr.readers.dataset import add_note, finish, mark_estimates
from fesom_xr.readers.matrices import MATRIX, of_blocks
from fesom_xr.readers.options import Options

NAME = "DCore"
_KEYS = r"beta|iwn|(data|hartree_fock)\d+"


def matches(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return any(name.endswith(".npy") for name in archive.namelist())


def read(path: Path, options: Options) -> xr.Dataset:
    with zipfile.ZipFile(path) as archive:
        check_size(sum(item.file_size for item in archive.infolist()) // 16, MAX_VALUES, "values")
        present = [name.removesuffix(".npy") for name in archive.namelist()]
        names = list(takewhile(present.__contains__, (f"data{i}" for i in count())))
        if not names or options.select not in (None, *names):
            raise InputError(
                f"It has no self-energy {options.select or 'data0'}, as DCore writes it, only: "
                f"{', '.join(present[:20])}. Select another, or load it with NumPy and build the dataset."
            )
        if "omega" in present:
            raise InputError(
                "It has real frequencies, omega, as DCore's sigma_w.npz does: it is continued already. "
                "Give seedname_sigma_iw.npz."
            )
        stored = _arrays(archive, [name for name in present if re.fullmatch(_KEYS, name)])
    beta = float(stored["beta"]) if "beta" in stored else options.beta
    if "iwn" not in stored and beta is None:
        raise InputError("It has neither frequencies nor β, as in older versions of DCore. Give beta=.")
    blocks = {}
    for name in [options.select] if options.select else names:
        values, constant = stored[name], stored.get(name.replace("data", "hartree_fock"))
        if values.ndim != 3:
            raise InputError(
                f"{name} has shape {values.shape}, not (frequency, orbital, orbital). Write it again."
            )
        block = blocks[name] = xr.Dataset({"G": (("matsubara", *MATRIX), values)})
        if constant is not None and constant.shape == values.shape[1:]:
            block["constant"] = MATRIX, constant
    data = of_blocks(blocks if len(blocks) > 1 else {"": block}, options.matrix)
    if "constant" in data:
        data["constant"] = data["constant"] if options.matrix else data["constant"].real
        mark_estimates(data)
        add_note(data, "hartree_fock estimates Σ(∞), from the density before the solver ran.")
    if options.select:
        data.attrs["block"] = options.select
    size = data.sizes["matsubara"]
    points = stored["iwn"].imag if "iwn" in stored else (2 * np.arange(size) - size + 1) * np.pi / (beta or 1)
    data.attrs.update({"statistics": "fermion", "quantity": "self_energy"} | ({"beta": beta} if beta else {}))
    add_note(data, "Read as DCore's archive of the self-energy.")
    return finish(data.assign_coords(matsubara=points), options)


def _arrays(archive: zipfile.ZipFile, names: list[str]) -> dict[str, np.ndarray]:
    """Some versions store iwn as objects. It stays unread then, since β gives the frequencies too."""
    found = {}
    for name in names:
        try:
            with archive.open(f"{name}.npy") as file:
                found[name] = arrays.read(file, name)
        except arrays.NoNumbersError:
            if name != "iwn":
                raise
    return found
