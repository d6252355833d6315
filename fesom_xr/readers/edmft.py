"""eDMFT's Sig.out, Gf.out and sig.inp: a frequency, then Re and Im of each orbital."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from fesom_xr.errors import InputError
from fesom_xr.readers.dataset import add_note, finish
from fesom_xr.readers.options import Options
from fesom_xr.readers.text.columns import header_names
from fesom_xr.readers.text.table import Table, number

_NAME = re.compile(r"(sig\.(?:out|inpx?)|gf\.out)(\.\d+)*", re.I)


def matches(path: Path, table: Table) -> bool:
    """By its header; or by its name, if no column could hold errors."""
    if table.values.shape[1] % 2 == 0 or table.words:
        return False
    if any(re.match(r"#\s*s_oo\s*=", line) for line in table.header):
        return True
    is_ours = _NAME.fullmatch(path.name) or any(re.match(r"#\s*nf=.* mu=", line) for line in table.header)
    imaginary = table.values[:, 2::2]
    has_errors = ((imaginary.min(axis=0) >= 0) & imaginary.any(axis=0))[-1]
    return bool(is_ours and not has_errors and not header_names(table))


def read(path: Path, table: Table, options: Options) -> xr.Dataset:
    table.refuse_nan(list(range(table.values.shape[1])))
    omega, G = table.values[:, 0], (table.values[:, 1::2] + 1j * table.values[:, 2::2]).T
    data = xr.Dataset(
        coords={"matsubara": omega, "orbital": np.arange(len(G))}, attrs={"statistics": "fermion"}
    )
    add_note(data, *table.notes, "Read as a file of eDMFT: the frequency, then Re and Im of each orbital.")
    infinity, name = _listed(table, "s_oo", len(G)), path.name.lower()
    if infinity is not None:
        # s_oo is Re Σ at the last frequency. sig.inp leaves it out, and the solver's sig.out leaves out Edc.
        offsets = {"s_oo": infinity, "Edc": _listed(table, "Edc", len(G)), "": 0 * infinity}
        misses = {
            key: abs(G[:, omega.argmax()].real + x - infinity).max()
            for key, x in offsets.items()
            if x is not None
        }
        if key := min(misses, key=misses.__getitem__):
            G = G + np.reshape(offsets[key], (-1, 1))  # type: ignore[arg-type]
            add_note(
                data,
                f"Added {key} from the header; the columns lack it. No double counting is subtracted.",
            )
    if not options.quantity and (infinity is not None or name.startswith("sig")):
        data.attrs["quantity"] = "self_energy"
        add_note(data, f"Took it for a self-energy, by its {'name' if infinity is None else 'header'}.")
    data["G"] = ("orbital", "matsubara"), G
    return finish(data.squeeze("orbital", drop=True) if len(G) == 1 else data, options)


def _listed(table: Table, name: str, count: int) -> np.ndarray | None:
    """The numbers of a line such as `# s_oo= [1.5, 2.5]`. They are matched as text."""
    for line in table.header:
        if found := re.match(rf"#\s*{name}\s*=(.*)", line):
            words = re.split(r"[\s,\[\]()\"']+", re.sub(r"np\.float64|array", "", found[1]))
            values = np.array([number(word) for word in words if word], float)
            if values.size != count or not np.isfinite(values).all():
                raise InputError(
                    f"Its {name} is not a list of {count} numbers, one for each orbital. Repair it."
                )
            return values
    return None
