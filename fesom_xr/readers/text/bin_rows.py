"""Tables with one bin to a row, and no column for the axis: β and the number of points must give it."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from fesom_xr.axes import reaches_beta
from fesom_xr.errors import InputError
from fesom_xr.readers.dataset import add_note, finish
from fesom_xr.readers.options import Options
from fesom_xr.readers.text import signs, times
from fesom_xr.readers.text.axis_kind import counts_rows, is_axis, typed_digits
from fesom_xr.readers.text.columns import AXIS_OF, header_names, option_names, role_of
from fesom_xr.readers.text.table import Table, number, split

KEYWORD = "points"  # ends a value of `columns` that names this layout
_LABELS = ("skip", "sample", "index", "average_sign")  # the roles that may come before the values
_LEAST_POINTS = 6  # a narrower table is rather a function with its errors
_AXIS_WITHIN = 4  # columns, among which an ordinary table has its axis
_ORDERED = 0.8  # the share of its steps that go one way, from which a column is no noise
_NOISY = 0.5  # steps down a column over its scatter: √2 for independent bins, and far less along an axis
_LITTLE, _MUCH = 0.25, 3  # the scatter of bins, over the variation of their mean along the axis
_CLEARLY = 4  # errors, beyond which a difference is no chance
_SMOOTHER = 2  # the factor by which one order of the numbers must be smoother than another


def matches(table: Table, options: Options) -> bool:
    if options.columns is not None:
        return option_names(options.columns)[-1].lower() == KEYWORD
    if table.words or not np.isfinite(table.values).all():
        return False
    roles = [role_of(name) for name in header_names(table) or []]
    if set(roles) & set(AXIS_OF):
        return False
    labels = _labels_found(table)
    has_counter = labels == ["sample"] and not options.implies_bins
    return _are_bins(_without_axis_row(table.values[:, len(labels) :]), has_counter)


def read(table: Table, options: Options) -> xr.Dataset:
    options.refuse(["errors", "covariance"], "bins in rows")
    table.refuse_words(list(range(table.values.shape[1])))
    table.refuse_nan(list(range(table.values.shape[1])))
    data = xr.Dataset()
    add_note(data, *table.notes, "Took each row for a bin, and the columns for the points of the axis.")
    beta = times.stated_beta(data, table.header, options)
    if options.axis is None or beta is None:
        raise InputError(
            "It has one bin to a row, and no column for the axis. Give axis (tau, matsubara or legendre) "
            "and beta. If one column is the axis, name it with columns."
        )
    labels, parts = _labels_named(options.columns) if options.columns else (_labels_found(table), [])
    cells = _cells(table)[:, len(labels) :]
    rows = _without_axis_row(cells)
    if rows.shape[1] < 3:
        raise InputError(f"Its rows have {rows.shape[1]} values, which is no function. Check columns.")
    if "average_sign" in labels:
        data["average_sign"] = "sample", table.values[-len(rows) :, labels.index("average_sign")]
    stated = cells[0].real if len(rows) < len(cells) else _axis_in_header(table, rows.shape[1])
    if options.axis == "matsubara" or parts == ["re", "im"]:
        rows = _as_complex(data, rows, parts)
    data["G"] = ("sample", options.axis), rows
    if options.average_sign is not None:
        data = signs.from_file(options.average_sign, data)
    return finish(_with_axis(data, stated, beta, table, options), options)


def _labels_named(columns: str | Sequence[str]) -> tuple[list[str], list[str]]:
    """The roles before the values, and those that repeat for each point."""
    roles = [role_of(name) or name for name in option_names(columns)[:-1]]
    labels = [role for role in roles if role in _LABELS]
    if roles[len(labels) :] not in ([], ["re"], ["re", "im"]):
        raise InputError(
            f"columns is {columns!r}. Before {KEYWORD} may come any of {', '.join(_LABELS)}, and then "
            "g or re,im."
        )
    return labels, roles[len(labels) :]


def _labels_found(table: Table) -> list[str]:
    """The leading columns that the header names as no values; else one that counts the rows."""
    first = re.split(r"[\s,;|]+", table.header[-1].strip("#%!/ ")) if table.header else []
    roles = [role_of(name) for name in first[:_AXIS_WITHIN]]
    labels = [str(role) for i, role in enumerate(roles) if set(roles[: i + 1]) <= set(_LABELS)]
    if "average_sign" in labels:
        return labels[: labels.index("average_sign") + 1]
    return ["sample"] if counts_rows(table.values[:, 0]) else []


def _cells(table: Table) -> np.ndarray:
    """The numbers, with the two halves of each complex cell as one."""
    if not table.pairs:
        return table.values
    cells, halves = table.values.astype(complex), np.add(table.pairs, 1)
    cells[:, table.pairs] += 1j * table.values[:, halves]
    return np.delete(cells, halves, axis=1)


def _are_bins(rows: np.ndarray, has_counter: bool) -> bool:
    """Whether the rows are one function with noise. Beside a counter, which may be an axis, with little."""
    if len(rows) < 3 or rows.shape[1] < _LEAST_POINTS:
        return False
    scatter = rows.std(axis=0)
    if not scatter.any() or any(_could_be_axis(rows[:, j:]) for j in range(_AXIS_WITHIN)):
        return False
    steps = np.sqrt(np.mean(np.diff(rows, axis=0) ** 2, axis=0))
    is_noisy = np.median(steps[scatter > 0] / scatter[scatter > 0]) > _NOISY
    variation = rows.mean(axis=0).std()
    return bool(is_noisy and scatter.mean() < variation * (_LITTLE if has_counter else _MUCH))


def _could_be_axis(columns: np.ndarray) -> bool:
    """The first column spans its own size, and is a grid, is ordered, or is unlike the next two."""
    x = columns[:, 0]
    if np.ptp(x) <= abs(x).max() / 2:
        return False
    is_ordered = max(np.mean(np.diff(x) > 0), np.mean(np.diff(x) < 0)) > _ORDERED
    stands_out = x.min() >= 0 and x.std() > _CLEARLY * columns[:, 1:3].std(axis=0).max()
    return bool(is_ordered or stands_out or is_axis(x))


def _is_ascending(points: np.ndarray) -> bool:
    return bool(points.size > 2 and not points.imag.any() and np.all(np.diff(points.real) > 0))


def _without_axis_row(rows: np.ndarray) -> np.ndarray:
    """A first row that ascends, and is unlike all others, holds the points of the axis."""
    if len(rows) < 3 or not _is_ascending(rows[0]):
        return rows
    distances = np.linalg.norm(rows - rows[1:].mean(axis=0), axis=1)
    return rows[1:] if distances[0] > _CLEARLY * distances[1:].max() else rows


def _axis_in_header(table: Table, count: int) -> np.ndarray | None:
    """The last line above the data may list the points. Whole numbers from 0 or 1 only count the columns."""
    cells = split(table.header[-1].strip("#%!/ "), table.separator) if table.header else []
    points = np.array([number(cell) for cell in cells[-count:]], float)
    return points if points.size == count and _is_ascending(points) and not counts_rows(points) else None


def _as_complex(data: xr.Dataset, rows: np.ndarray, parts: list[str]) -> np.ndarray:
    """Re and Im may alternate, or follow each other in two halves. The order that is smooth is meant."""
    if np.iscomplexobj(rows) or parts == ["re"]:
        return rows
    if rows.shape[1] % 2:
        if parts:
            raise InputError(
                f"Its rows have {rows.shape[1]} values, so not Re and Im of each. Check columns."
            )
        return rows
    alternating = rows[:, ::2] + 1j * rows[:, 1::2]
    if parts:
        return alternating
    first, second = np.split(rows, 2, axis=1)
    steps = abs(np.diff(rows.mean(axis=0)))
    if steps.sum() > _SMOOTHER * abs(np.diff(rows.mean(axis=0).reshape(-1, 2), axis=0)).sum():
        add_note(data, "Took Re and Im to alternate along each row.")
        return alternating
    middle = first.shape[1] - 1
    if steps[middle] > _CLEARLY * np.median(steps[max(middle - _CLEARLY, 0) : middle]) + _CLEARLY * _error(
        first
    ):
        add_note(data, "Took the first half of each row for Re, and the second for Im.")
        return first + 1j * second
    return rows


def _error(bins: np.ndarray) -> float:
    """Of the mean of the last column."""
    return float(bins[:, -1].std() / np.sqrt(len(bins)))


def _with_axis(
    data: xr.Dataset, stated: np.ndarray | None, beta: float, table: Table, options: Options
) -> xr.Dataset:
    axis, bins = str(options.axis), data["G"].values
    if "average_sign" in data:  # as bins of G itself, to first order
        sign = data["average_sign"].values[:, None]
        ratio = bins.mean(axis=0) / sign.mean()
        bins = ratio + (bins - ratio * sign) / sign.mean()
    if options.resampling:  # only the size of their scatter matters here
        spread = len(bins) - 1 if options.resampling == "jackknife" else np.sqrt(len(bins))
        bins = bins.mean(axis=0) + spread * (bins - bins.mean(axis=0))
    if stated is not None and stated.size == bins.shape[1]:
        add_note(data, "Took the points of the axis from the line above the bins.")
    elif beta == np.inf:
        raise InputError("At beta=inf, nothing tells the points of the axis. List them in a first row.")
    elif axis == "matsubara":
        stated = _frequencies(data, bins, beta, options)
    else:
        stated = _times(data, bins.real, beta) if axis == "tau" else np.arange(bins.shape[1])
    data = data.assign_coords({axis: stated})
    if axis == "tau":
        return times.on_tau(data, False, table.header, options)
    return (
        times.on_legendre(data, table.header, options) if axis == "legendre" else data.assign_attrs(beta=beta)
    )


def _frequencies(data: xr.Dataset, bins: np.ndarray, beta: float, options: Options) -> np.ndarray:
    """The lowest ones: of both signs if the data mirror themselves, and else from 0 up."""
    mean, count = bins.mean(axis=0), bins.shape[1]
    varying = np.linalg.norm(mean - mean[-1].real)
    has_both_signs = np.linalg.norm(mean - mean[::-1].conj()) < varying / _CLEARLY
    if has_both_signs:
        found, reason = "boson" if count % 2 else "fermion", "the number of frequencies"
    else:  # χ(0) is real
        is_real = abs(mean[0].imag) <= _CLEARLY * _error(bins[:, :1].imag) + np.spacing(
            np.float32(abs(mean[0]))
        )
        found, reason = "boson" if is_real else "fermion", "the imaginary part of the first value"
    if options.statistics is None:
        add_note(data, f"Took the statistics for {found}ic, by {reason}.")
    is_fermion = (options.statistics or found) == "fermion"
    if is_fermion and not np.iscomplexobj(bins):
        raise InputError(f"Fermionic Matsubara data need an imaginary part. Give columns 're,im,{KEYWORD}'.")
    indices = np.arange(count) - (count // 2 if has_both_signs else 0)
    add_note(data, f"Took the frequencies for those of n = {indices[0]} to {indices[-1]}.")
    return (2 * indices + is_fermion) * np.pi / beta


def _times(data: xr.Dataset, bins: np.ndarray, beta: float) -> np.ndarray:
    """Even steps from 0, up to β or to one step before it."""
    mean, count = bins.mean(axis=0), bins.shape[1]
    beyond = 3 * mean[-1] - 3 * mean[-2] + mean[-3]  # a parabola, one step further
    included, excluded = times.end_misfit(mean[0], mean[-1]), times.end_misfit(mean[0], beyond)
    noise = _CLEARLY * np.hypot(_error(bins[:, :1]), _error(bins)) / min(abs(mean[0]), 1)
    if not reaches_beta(mean) and min(included, excluded) > noise + times.END_MISFIT:
        raise InputError(
            "The data do not show that the columns span the times from 0 to β. List the times in a first row."
        )
    if included > noise and excluded < included / _SMOOTHER:
        has_beta, reason = False, "the data stop short of their value at β"
    elif included < noise < abs(beyond - mean[-1]) / _SMOOTHER:
        has_beta, reason = True, "the data end as they must at β"
    else:
        has_beta = typed_digits(beta / (count - 1)) <= typed_digits(beta / count)
        reason = "that is the rounder step; a first row of times would settle it"
    tau = np.linspace(0, beta, count, endpoint=has_beta)
    add_note(data, f"Took τ = 0, {tau[1]:.8g}, … {tau[-1]:.8g}, as {reason}.")
    return tau
