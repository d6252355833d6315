"""SmoQyDQMC's tables of time-displaced statistics, whose column TAU counts the slices from 0 to β."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from fesom_xr.errors import InputError
from fesom_xr.readers.dataset import add_note, finish
from fesom_xr.readers.matrices import MATRIX
from fesom_xr.readers.options import Options
from fesom_xr.readers.text.table import Table

_BOSONS = ("density", "spin", "pair", "bond", "current", "phonon_greens")


def _names(table: Table) -> list[str]:
    words = re.findall(r"\w+", table.header[-1].upper()) if table.header else []
    return [{"MEAN_REAL": "MEAN_R", "MEAN_IMAG": "MEAN_I"}.get(word, word) for word in words]


def matches(table: Table) -> bool:
    names = _names(table)
    return {"MEAN_R", "MEAN_I"} <= set(names) and len(names) == table.values.shape[1] and "INDEX" in names


def read(path: Path, table: Table, options: Options) -> xr.Dataset:
    names = _names(table)
    if not {"TAU", "STD"} <= set(names) or "tautau" in path.name:
        raise InputError(
            "This table of SmoQyDQMC is no function of τ with errors. Give a time-displaced *_stats.csv."
        )
    table.refuse_words(list(range(len(names))))
    table.refuse_nan(list(range(len(names))))
    rows, notes = pd.DataFrame(table.values, columns=names), ["Read as SmoQyDQMC's table of statistics."]
    if places := [name for name in names if re.fullmatch(r"R_?\d", name)]:
        rows = rows[(rows[places] == 0).all(axis=1)]
        notes.append(
            "Kept R = 0: other distances have no non-negative spectrum. The momentum table has all k."
        )
    labels = {name.lower(): rows[name] for name in sorted(names) if re.fullmatch(r"K_?\d", name)}
    if len(pair := sorted(name for name in names if re.fullmatch(r"\w*ID_?[12]", name))) == 2:
        labels |= dict(zip(MATRIX, (rows[name] for name in pair), strict=True))
    labels["tau"] = rows["TAU"]
    if any((column % 1).any() for column in labels.values()):
        raise InputError(
            "Its columns TAU, K and ID must count. If TAU holds times, name the columns with columns."
        )
    index = pd.MultiIndex.from_frame(pd.DataFrame(labels).astype(int))
    if not index.is_unique:
        raise InputError("Some of its rows occur twice. Give the table of one run.")
    values = {"G": (rows["MEAN_R"] + 1j * rows["MEAN_I"]).to_numpy(), "sigma": rows["STD"].to_numpy()}
    data = xr.Dataset.from_dataframe(pd.DataFrame(values, index))
    data = _orbitals(data, options.matrix, notes) if "orbital" in data.dims else data
    slices = data["tau"].values
    if data["G"].isnull().any() or not np.array_equal(slices, np.arange(slices.size)):
        raise InputError("It lacks rows, as if it was cut off. Copy the complete file.")
    beta = _beta(path, slices[-1], options, notes)
    if not options.matrix:  # the errors are those of the complex value
        data["G"] = data["G"].real
    data.attrs.update(beta=beta, statistics=options.statistics or _statistics(path, data["G"].real, notes))
    add_note(
        data, *table.notes, *notes, f"TAU counts {slices[-1]} slices, so τ = TAU · {beta / slices[-1]:.8g}."
    )
    return finish(data.assign_coords(tau=np.linspace(0, beta, slices.size)), options)


def _orbitals(data: xr.Dataset, is_whole: bool, notes: list[str]) -> xr.Dataset:
    orbitals = np.union1d(*(data[dim] for dim in MATRIX))
    data = data.reindex(dict.fromkeys(MATRIX, orbitals))
    if is_whole:  # a pair that was measured one way round gives the other
        other = data.rename(dict(zip(MATRIX, MATRIX[::-1], strict=True)))
        data = data.fillna(other.assign(G=other["G"].conj()))
        if data["G"].isnull().all([dim for dim in data.dims if dim not in MATRIX]).any():
            raise InputError("Not every pair of its orbitals was measured. Leave matrix out.")
        return data
    kept = data.isel(dict.fromkeys(MATRIX, xr.Variable("orbital", np.arange(orbitals.size))))
    kept = kept.drop_vars("orbital2").dropna("orbital", how="all")
    if not kept.sizes["orbital"]:
        raise InputError("It has no pair of equal IDs, and so no non-negative spectrum. Measure one.")
    if kept["G"].count() < data["G"].count():
        notes.append("Dropped the pairs of different IDs. matrix=True (--matrix) keeps them.")
    return kept.squeeze("orbital", drop=True) if kept.sizes["orbital"] == 1 else kept


def _beta(path: Path, slices: int, options: Options, notes: list[str]) -> float:
    """The run's model_summary.toml lies two folders up. It also shows if the last slices are missing."""
    for folder in path.absolute().parents[:3]:
        if (summary := folder / "model_summary.toml").is_file():
            with summary.open(encoding="utf-8", errors="replace") as file:
                stated = dict(re.findall(r"(?m)^(beta|L_tau) *= *([\d.]+)$", file.read(2000)))
            if "beta" in stated and int(stated.get("L_tau", slices)) != slices:
                raise InputError(
                    f"It has {slices} slices, but {summary} has {stated['L_tau']}. Copy the whole file."
                )
            if "beta" in stated:
                notes.append(f"Took β = {float(stated['beta']):.8g} from model_summary.toml.")
                return float(stated["beta"])
    if options.beta is None or options.beta == np.inf:
        raise InputError(
            f"Its column TAU counts {slices} slices, and does not tell β = {slices} · Δτ. Give beta, or keep "
            "the file in the folder of its run, with model_summary.toml."
        )
    return options.beta


def _statistics(path: Path, G: xr.DataArray, notes: list[str]) -> str:
    if "orbital2" in G.dims:
        G = G.isel(orbital=0, orbital2=0)
    first, last = G.isel(tau=0).values, G.isel(tau=-1).values
    sums_to_one = abs(first + last - 1) < 0.02
    if path.name.startswith(("greens", *_BOSONS)):
        statistics, reason = "fermion" if path.name.startswith("greens") else "boson", "the file's name"
    elif not sums_to_one.any() or (sums_to_one.all() and abs(first - last).max() > 0.05):
        statistics, reason = "fermion" if sums_to_one.all() else "boson", "G(0) + G(β)"
    else:
        raise InputError("Neither its name nor its values tell the statistics. Give statistics.")
    notes.append(f"Took the statistics for {statistics}ic, by {reason}.")
    return statistics
