"""ALF's g_dat: a line `ntau nbins beta norb channel`, rows `tau G err`, then perhaps the covariance."""

import re

import numpy as np
import xarray as xr

from fesom_xr.errors import InputError
from fesom_xr.limits import MAX_COVARIANCE_POINTS, check_size
from fesom_xr.readers.dataset import add_note, finish
from fesom_xr.readers.options import Options
from fesom_xr.readers.text.table import number, parse

_HEAD = re.compile(r"\s*(\d+)\s+(\d+)\s+(\d*\.\d*(?:[ED][+-]?\d+)?)\s+(\d+)\s*([A-Z]\w*)?\s*", re.I)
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
    statistics = options.statistics or _STATISTICS.get(channel)
    if statistics is None:
        raise InputError(f"Its channel {channel!r} does not tell the statistics. Give statistics.")
    end = filled[min(count, len(filled) - 1)] + 1
    table = parse([""] * (filled[0] + 1) + lines[filled[0] + 1 : end])
    if table.values.shape != (count, 3) or table.words:
        raise InputError(f"Its first line announces {count} rows of tau, G, err, but they are not all there.")
    table.refuse_nan([0, 1, 2])
    tau, g, error = table.values.T
    data = xr.Dataset({"G": ("tau", g), "sigma": ("tau", error)}, {"tau": tau})
    data.attrs.update(beta=np.inf if channel == "T0" else number(head[3]), statistics=statistics)
    kind = "a ground state, so β = ∞" if channel == "T0" else f"{statistics}ic"
    add_note(data, f"Read as ALF's g_dat, channel {channel or 'not stated'}: {kind}.")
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
