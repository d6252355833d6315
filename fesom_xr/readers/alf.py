"""ALF's g_dat: a line `ntau nbins beta norb channel`, rows `tau G err`, then perhaps the covariance.

Its analysis writes one for each observable and k point, as in Green_3.14_0.00/g_dat.
"""

import re
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from fesom_xr.errors import InputError
from fesom_xr.limits import MAX_COVARIANCE_POINTS, check_size
from fesom_xr.readers import series
from fesom_xr.readers.catalog import Entry
from fesom_xr.readers.dataset import add_note, finish
from fesom_xr.readers.options import Options
from fesom_xr.readers.text.table import number, parse, read_lines

_HEAD = re.compile(r"\s*(\d+)\s+(\d+)\s+(\d*\.\d*(?:[ED][+-]?\d+)?)\s+(\d+)\s*([A-Z]\w*)?\s*", re.I)
_MOMENTUM = re.compile(r"(.+)_(-?\d*\.\d+)_(-?\d*\.\d+)")
_EVEN = ("PH", "PH_C", "P_PH")
_STATISTICS = {
    "P": "fermion",
    "P_PH": "fermion",
    "P_P": "fermion",
    "PH": "boson",
    "PH_C": "boson",
    "PP": "boson",
    "T0": "fermion",  # at T = 0, both have one kernel
}


def matches(lines: list[str]) -> bool:
    """Whether the file starts as a g_dat does."""
    head = [line for line in lines[:10] if line.strip()]
    return len(head) > 2 and bool(_HEAD.fullmatch(head[0])) and len(head[1].split()) == 3


def read(lines: list[str], options: Options) -> xr.Dataset:
    """Read the file; the sign stays as ALF writes it."""
    options.refuse(["columns", "errors", "covariance"], "ALF's g_dat")
    filled = [i for i, line in enumerate(lines) if line.strip()]
    head = _HEAD.fullmatch(lines[filled[0]])
    assert head is not None
    count, channel = int(head[1]), (head[5] or "").upper()
    end = filled[min(count, len(filled) - 1)] + 1
    table = parse([""] * (filled[0] + 1) + lines[filled[0] + 1 : end])
    if table.values.shape != (count, 3) or table.words:
        raise InputError(f"Its first line announces {count} rows of tau, G, err, but they are not all there.")
    table.refuse_nan([0, 1, 2])
    tau, g, error = table.values.T
    data = xr.Dataset({"G": ("tau", g), "sigma": ("tau", error)}, {"tau": tau})
    beta, orbitals = np.inf if channel == "T0" else float(number(head[3]) or 0), int(head[4])
    is_half = not channel and abs(tau[-1] - beta / 2) < 0.6 * (tau[1] - tau[0])
    statistics = options.statistics or _STATISTICS.get(channel)
    if statistics is None and not is_half and abs(g[0] + g[-1] - orbitals) < 1e-4:
        statistics = "fermion"
        add_note(
            data, f"Took the statistics for fermionic, as G(0) + G(β) = {orbitals}, the number of orbitals."
        )
    if statistics is None:
        raise InputError(f"Its channel {channel!r} does not tell the statistics. Give statistics.")
    data.attrs.update(beta=beta, statistics=statistics)
    kind = "a ground state, so β = ∞" if channel == "T0" else f"{statistics}ic"
    add_note(data, f"Read as ALF's g_dat, channel {channel or 'not stated'}: {kind}.")
    if channel in _EVEN or is_half:
        data.attrs["symmetric"] = 1
        add_note(data, "The spectrum is even, as ALF implies where it stops at β/2.")
    if statistics == "fermion" and channel != "T0" and orbitals > 1:
        data["norm"] = float(orbitals)
        add_note(data, f"G is summed over {orbitals} orbitals, so that is its norm.")
    if len(filled) > count + 1:
        check_size(count, MAX_COVARIANCE_POINTS, "times with a covariance")
        rest = parse([""] * end + lines[end:], least=1)
        rest.refuse_nan([0])
        if rest.values.size != count**2:
            raise InputError(
                f"{rest.values.size} numbers follow its {count} rows, but a covariance has {count**2}. "
                "Copy the complete file."
            )
        data["covariance"] = (("tau", "tau2"), np.reshape(rest.values, (count, count)))
    return finish(data, options)


def entries(folder: Path) -> list[Entry]:
    """Each observable with all its k points, and each that has none, such as Green_R0."""
    files = {path.parent.name: path for path in sorted(folder.glob("*/g_dat"))}
    files |= {path.name: path for path in sorted(folder.glob("g_*")) if path.is_file()}
    points: dict[str, dict[tuple[float, ...], Path]] = defaultdict(dict)
    for name, path in files.items():
        if found := _MOMENTUM.fullmatch(name):
            points[found[1]][float(found[2]), float(found[3])] = path
        elif path.name in ("g_dat", "g_R0"):
            points[name][()] = path
    return [
        Entry(name, partial(_load, paths), "tau", rank=(() not in paths, name == "Green"))
        for name, paths in points.items()
    ]


def _load(paths: dict[tuple[float, ...], Path], options: Options) -> xr.Dataset:
    parts = {}
    for _, path in sorted(paths.items()):
        name = f"{path.parent.name}/{path.name}"
        try:
            if not matches(lines := read_lines(path)):
                raise InputError("It does not begin as a g_dat does. Repeat ALF's analysis.")
            parts[name] = read(lines, options)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    if () in paths:
        return parts[name]
    kx, ky = np.transpose(sorted(paths))
    return series.joined(parts, "k").assign_coords(k=np.arange(kx.size), kx=("k", kx), ky=("k", ky))
