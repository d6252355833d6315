"""A result's vital figures, and warnings that say what to do."""

import json
from dataclasses import dataclass

import dask
import numpy as np
import xarray as xr

from fesom_xr.errors import InputError
from fesom_xr.kernels import trapezoid_weights
from fesom_xr.labels import grouped, label, naming
from fesom_xr.results.access import (
    as_one_fit,
    beta_of,
    diagonal,
    fact,
    is_ground_state,
    matrix_dims,
    members_of,
    spectra,
    unfinished,
    where_done,
)
from fesom_xr.results.back_transform import axis_name
from fesom_xr.results.bounds import sampled_resolution
from fesom_xr.results.grids import own_grid, require_whole
from fesom_xr.results.statistics import mean, window_weights

MOST_LINES = 32  # on the noise of single members
MOST_LISTED = 12  # members whose peaks are listed
RESOLVED = 3  # members whose resolution is found
FLANKS = (0.1, 0.9)  # it is given at ω = 0, and where these shares of the weight lie below
ABSORBED = 35  # the most points whose noise a fit absorbs, as on precise data at a low temperature
SMALL = 2_000_000  # values of A
SAMPLE = 250  # realizations that are enough to tell the norm, and the weight at the edges


_NO_CAUSE = "No cause was found. Compare with a run that has no errors, and so estimates them."
_GIVEN_GRID = "The grid was given: a run without omega and points tells whether it is too narrow or coarse."


class Report(str):
    """Text that shows as it is in a notebook or at the prompt."""

    def __repr__(self) -> str:
        return str(self)


@dataclass(frozen=True)
class Vitals:
    """Each is an array over the batch dims, with NaN where there is no spectrum."""

    chi2: np.ndarray
    converged: np.ndarray
    floor: np.ndarray
    data_points: np.ndarray
    A: xr.DataArray  # a rough mean; of a matrix, its diagonal
    constant: xr.DataArray | None = None

    @classmethod
    def of(cls, result: xr.Dataset) -> "Vitals":
        if result["A"].size < SMALL:  # then building the reductions in Dask would take longer than they do
            result = result[[name for name in (*cls.__annotations__, "done") if name in result]].compute()
        sample = result.isel(realization=slice(None if "done" in result else SAMPLE), missing_dims="ignore")
        dims, arrays = (
            result["floor"].dims,
            {name: where_done(result, name) for name in ("chi2", "converged")},
        )
        arrays |= {name: result[name] for name in ("floor", "data_points")}
        lazy: dict[str, object] = {
            name: mean(x.astype(float)).transpose(*dims).data for name, x in arrays.items()
        }
        lazy["A"] = diagonal(mean(spectra(sample)), matrix_dims(result))
        if "constant" in result:
            lazy["constant"] = diagonal(mean(where_done(result, "constant")), matrix_dims(result))
        (found,) = dask.compute(lazy)
        found["converged"] = np.where(np.isnan(found["chi2"]), np.nan, found["converged"])
        return cls(**found | {name: np.asarray(found[name]) for name in arrays})


def _fit(result: xr.Dataset) -> xr.Dataset:
    require_whole(spectra(result), "The report")
    if (fit := as_one_fit(result)) is None or "settings" not in result.attrs:
        raise InputError(
            "This dataset holds no fit: it is a part, an average, or a mixture of fits to different data. "
            "Ask the result of continue_() for its report."
        )
    return fit


def report(given: xr.Dataset) -> Report:
    result = _fit(given)
    vitals, omega = Vitals.of(result), result["omega"].values
    settings, members = json.loads(result.attrs["settings"]), members_of(vitals.A)
    if "realization" in result.dims:
        method = f"FESOM, {result.sizes['realization']:,} {settings['proposal']} realizations, "
        is_one_run = given["floor"].dims == result["floor"].dims and result.get_index("realization").is_unique
        method += f"seed {settings['seed']}" if is_one_run else "of joined runs"
        if settings.get("priors", "auto") != "auto":
            method += f", priors: {settings['priors']}"
    elif "alpha_used" in result:
        method = f"MaxEnt, α = {_range(result['alpha_used'].values, '.3g')}"
    else:
        method = "one FESOM realization"
    batch = [f"{size} {dim}" for dim, size in members_of(result["A"]).sizes.items()]
    batch += [f"{result.sizes[axis]} {axis} points"] if (axis := axis_name(result)) else []
    name = "Green's function" if fact(result, "quantity") == "green" else "self-energy"
    beta = "" if (values := beta_of(result)) is None else f", β = {_range(values.values, '.6g')}"
    signed = "signed " if fact(result, "signed") else ""
    rows = [
        ("method", method),
        ("data", f"{signed}{fact(result, 'statistics')}ic {name}, {' × '.join(batch)}{beta}"),
        ("grid", f"{omega.size} points from {omega[0]:.4g} to {omega[-1]:.4g}"),
        ("χ²", f"{_range(vitals.chi2, '.3g')} (floor {_range(vitals.floor, '.3g')})"),
        ("converged", _range(vitals.converged, ".1%")),
        ("norm", _range(vitals.A.integrate("omega").values, ".4g")),
    ]
    if vitals.constant is not None:
        rows.append(("Σ(∞)" if name == "self-energy" else "constant", _range(vitals.constant.values, ".5g")))
    is_positive = not fact(result, "signed") and not (abs(vitals.A.imag) - vitals.A.real > 1e-9).any()
    rows += _resolution_rows(result, vitals.A) if is_positive else []
    rows += _peak_rows(result, members) if is_positive and beta else []
    rows += [("noise", line) for line in _treatments(result)]
    first = "For the first of the joined results: " if omega.size > own_grid(result["A"]).size else ""
    rows += [("inferred", first + line) for line in result.attrs["notes"].splitlines()]
    rows += [("WARNING", line) for line in _warnings(result, vitals)]
    return Report("\n".join(f"{name:10} {text}" for name, text in rows))


def _resolution_rows(result: xr.Dataset, A: xr.DataArray) -> list[tuple[str, str]]:
    """`A` is the mean of each member."""
    omega = A["omega"].values
    curves = np.nan_to_num(A.transpose(..., "omega").values.real).reshape(-1, omega.size)
    below = np.cumsum(curves.sum(axis=0) * trapezoid_weights(omega))
    flanks = [float(f"{x:.2g}") for x in np.interp(np.multiply(FLANKS, below[-1]), below, omega)]
    at = np.unique(flanks if is_ground_state(result) else [*flanks, 0.0])
    found = sampled_resolution(result, at, RESOLVED)
    if not found.size:
        return []
    places = ", ".join(
        f"{_range(values, '.2g')} at ω = {x:zg}" for x, values in zip(at, found.T, strict=True)
    )
    sample = f" (in {len(found)} of {len(curves)} members)" if len(found) < len(curves) else ""
    return [("resolution", f"{places.replace('inf', 'none')}{sample}; the data does not fix finer structure")]


def _peak_rows(result: xr.Dataset, members: xr.DataArray) -> list[tuple[str, str]]:
    """The peaks that are proven or likely, and a self-energy's quasiparticles."""
    if "realization" not in result.dims or result.sizes["realization"] < 20 or unfinished(result):
        return []
    if members.size > MOST_LISTED:
        return [("peaks", "peaks() lists them for every member.")]
    from fesom_xr.results import peaks

    table, rows = peaks.peaks(result), []
    for index in np.ndindex(members.shape):
        found, place = table.isel(dict(zip(members.dims, index, strict=True))), label(members, index)
        place = f"{place}: " if members.size > 1 else ""
        for number in np.flatnonzero(found["proven"] | (found["share"] >= peaks.LIKELY)):
            peak = found.isel(peak=number)
            text = ", ".join(f"{name} {_measured(peak, name)}" for name in peaks.MEASURES)
            verdict = "likely, not proven"
            if peak["proven"]:
                verdict = f"real, proven at resolution {float(peak['proven_at']):g}"
            rows.append(
                ("peak", f"{place}{text}, in {float(peak['share']):.0%} of the realizations: {verdict}")
            )
        if "Z" in found and np.isfinite(found["Z"]):
            rows.append(
                ("Z", f"{place}{_measured(found, 'Z')}; −Im Σ(0) = {_measured(found, 'scattering_rate')}")
            )
    return rows


def _measured(found: xr.Dataset, name: str) -> str:
    """A value to the second digit of its error."""
    value, error = float(found[name]), float(found[f"{name}_error"])
    if value == error == 0:  # as the position of a peak in the middle of an even spectrum
        return "0"
    digits = int(np.clip(1 - np.floor(np.log10(max(error, 1e-9 * abs(value), 1e-12))), 0, 12))
    return f"{value:z.{digits}f} ± {error:.{digits}f}"


def _treatments(result: xr.Dataset) -> list[str]:
    """A line for each member; those that were treated alike share one."""
    if "treatment" not in result:
        return []
    members = diagonal(result["treatment"], matrix_dims(result))
    texts = members.values.astype(str)
    distinct = list(dict.fromkeys(map(str, texts.flat)))
    lines = [naming(members, texts == text, f"{text}.") for text in distinct[:MOST_LINES]]
    if len(distinct) > MOST_LINES:
        lines.append("The other members are in the result's variable treatment.")
    return lines


def warnings_of(result: xr.Dataset) -> list[str]:
    fit = as_one_fit(result)
    return recorded_warnings(result) if fit is None else _warnings(fit, Vitals.of(fit))


def _warnings(result: xr.Dataset, vitals: Vitals) -> list[str]:
    chi2, floor, points = vitals.chi2, vitals.floor, np.maximum(vitals.data_points, 1)
    settings = json.loads(result.attrs["settings"])
    chance = np.sqrt(2 / points)
    expected = (points - ABSORBED) / points
    # Plain error bars are corrected where the result records a treatment.
    is_unchecked = result.attrs["errors"] not in ("estimate", "sigma" if "treatment" in result else "")
    is_given = settings["omega"] is not None or settings["points"] is not None
    stalled = vitals.converged < 0.95
    is_maxent = settings["method"] == "maxent"
    remedy = "Raise max_steps or threshold"
    if settings["proposal"] == "plain":
        remedy += ", or use proposal='conditioned'"
    to_sharpen = "Try more points, or a smaller alpha." if is_maxent else "Try more points, or other priors."
    if is_given:
        to_sharpen += f" {_GIVEN_GRID}"
    checks = [
        (
            stalled,
            vitals.converged,
            "MaxEnt did not converge. Try a larger alpha, or a wider window."
            if is_maxent
            else f"only {{:.0%}} of the realizations reached the threshold. {remedy}.",
        ),
        (
            floor > np.maximum(1.5, 1 + 5 * chance),
            floor,
            "no spectrum on this grid fits better than χ² = {:.3g}, so the errors were scaled up to match. "
            + (_GIVEN_GRID if is_given else _NO_CAUSE),
        ),
        (
            (floor < 0.25 * expected) & (points > ABSORBED + 10) & is_unchecked,
            floor,
            "the data fits to χ² = {:.2g}, far better than its errors allow, which may cost resolution. "
            "Without noise, bins or a covariance, the errors are estimated.",
        ),
        (
            (chi2 > 2 * np.maximum(floor, 1) + 5 * chance) & ~stalled & (settings["threshold"] is None),
            chi2,
            "the fit stays at χ² = {:.3g}, well above its floor, so sharper spectra than these fit better. "
            + to_sharpen,
        ),
    ]
    edge = _edge_weight(result, vitals.A)
    checks += [(edge > 0.02, edge, "{:.0%} of the weight lies at the window's edge. Widen omega.")]
    members = members_of(result["floor"])
    found = [
        naming(members, np.asarray(mask), text.format(_worst(values[mask])))
        for mask, values, text in checks
        if mask.any()
    ]
    return [*recorded_warnings(result), *found]


def recorded_warnings(result: xr.Dataset) -> list[str]:
    """Those that need no look at the spectra."""
    if "finding" in result:
        texts = result["finding"].isel(realization=0, missing_dims="ignore")
        lines = grouped(members_of(texts), texts.values)
    else:
        lines = result.attrs.get("warnings", "").splitlines()
    return [line for line in (unfinished(result), *lines) if line]


def _edge_weight(result: xr.Dataset, spectrum: xr.DataArray) -> np.ndarray:
    """The larger of the shares of the weight in the outer fiftieth of each member's window."""
    omega, dims = result["omega"].values, result["floor"].dims
    lows, highs = (result[name].transpose(*dims).values for name in ("omega_min", "omega_max"))
    A = abs(spectrum).transpose(*dims, ..., "omega").values.reshape(*lows.shape, -1, omega.size).sum(axis=-2)
    shares, is_cold = np.zeros(lows.shape), is_ground_state(result)
    for index in np.ndindex(shares.shape):
        low, high = float(lows[index]), float(highs[index])
        rim = (high - low) / 50
        edges = [window_weights(omega, high - rim, high)]
        if not (is_cold and low == 0):  # there, the spectrum does end
            edges.append(window_weights(omega, low, low + rim))
        shares[index] = max(edge @ A[index] for edge in edges) / max(np.trapezoid(A[index], omega), 1e-300)
    return shares


def _worst(values: np.ndarray) -> float:
    return float(values.flat[abs(np.log(values.clip(1e-300))).argmax()])


def _range(values: np.ndarray, form: str) -> str:
    values = np.real(values)[~np.isnan(values)]
    if not values.size:
        return "none yet"
    low, high = format(values.min(), form), format(values.max(), form)
    return low if low == high else f"{low} to {high}"
