"""Real-frequency grids."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from fesom_xr.errors import InputError
from fesom_xr.options import Settings
from fesom_xr.prepare.real_rows import Model
from fesom_xr.prepare.wide_fit import Extent

POINTS = 161  # across one member's window
MOST_EXTRA = 800  # for sharp features
MOST_POINTS = 601  # of an automatic grid that serves a batch


def is_free(settings: Settings) -> bool:
    """Whether the grid may follow the features."""
    return settings.omega is None or isinstance(settings.omega, tuple)


def choose(
    extents: Sequence[Extent], needs: Sequence[np.ndarray], model: Model, settings: Settings
) -> np.ndarray:
    """The grid that the settings ask for, shared by all members. `spacing.needs` explains `needs`."""
    given = settings.omega
    if isinstance(given, np.ndarray):
        return given
    windows = np.array([given if isinstance(given, tuple) else extent.window for extent in extents])
    if isinstance(given, str):
        return stepwise(abs(windows).max())
    spreads = np.array([extent.spread for extent in extents])
    omega = _automatic(windows, spreads, np.pi / model.axis.span, settings.points, model.symmetric)
    rows = np.concatenate([np.zeros((0, 4)), *needs])
    return _refined(omega, rows, settings.points, model.symmetric) if rows.size else omega


def require_symmetric(grid: np.ndarray) -> None:
    if abs(grid + grid[::-1]).max() > 1e-9 * grid[-1]:
        raise InputError("A symmetric spectrum needs a symmetric omega. Pass one that runs from −w to w.")


def stepwise(limit: float) -> np.ndarray:
    """The grid of Bao et al.: steps of 0.1 up to |ω| = 2, doubling with each further 2."""
    if not 0.5 < limit < 30:
        raise InputError(
            f"The stepwise grid is meant for energies of order 1, but this spectrum extends to {limit:.3g}. "
            "Drop omega='stepwise', or rescale the data."
        )
    tenths = [0]
    while tenths[-1] < 10 * limit:
        tenths.append(tenths[-1] + 2 ** min(tenths[-1] // 20, 4))
    half = np.array(tenths) / 10
    return np.append(-half[:0:-1], half)


def adapted(omega: np.ndarray, means: np.ndarray, band_widths: np.ndarray, symmetric: bool) -> np.ndarray:
    """As many points, moved to where the spectrum is least certain. The arrays are (members, omega).

    That is where the band is wide, and where the mean bends from point to point: a peak as narrow as
    the grid is pinned to it, so its band is narrow for the wrong reason.
    """
    doubt = band_widths + 6 * abs(np.pad(np.diff(means, 2), [(0, 0), (1, 1)]))
    doubt = (doubt / np.trapezoid(doubt, omega)[:, None].clip(1e-300)).max(axis=0)
    doubt = ndimage.gaussian_filter1d(doubt, 1.0)
    wanted = (doubt[1:] + doubt[:-1]) * np.diff(omega)
    # Half stays where it was: a narrow band does not mean that there is no weight.
    return _place(omega, 1 / wanted.size + wanted / max(wanted.sum(), 1e-300), omega.size, symmetric)


def _automatic(
    windows: np.ndarray, spreads: np.ndarray, lowest: float, points: int | None, symmetric: bool
) -> np.ndarray:
    """Dense near ω = 0, where the data resolves most, and as dense anywhere as any member needs."""
    finest = min(lowest, spreads.min())
    low, high = np.arcsinh([windows.min() / finest, windows.max() / finest])
    fine = finest * np.sinh(np.linspace(low, high, 2001))
    share = np.full(fine.size - 1, 0.05 / fine.size)
    for window, spread in zip(windows, spreads, strict=True):
        inside = fine.clip(*window)
        bulk, core = (np.diff(np.arcsinh(inside / scale)) for scale in (spread / 2, min(lowest, spread / 2)))
        share = np.maximum(share, 0.8 * bulk / bulk.sum() + 0.2 * core / core.sum())
    points = points or min(MOST_POINTS, 2 * round((POINTS // 2) * share.sum()) + 1)
    return _place(fine, share, points, symmetric)


def _refined(omega: np.ndarray, needs: np.ndarray, points: int | None, symmetric: bool) -> np.ndarray:
    """A grid that is as fine as `omega`, and as the features need. Too many are thinned out alike."""
    if len(needs) > 2 * MOST_EXTRA:  # of a large batch: a fair sample stands for them
        needs = needs[np.argsort(needs[:, 0])][:: len(needs) // MOST_EXTRA + 1]
    needs = np.vstack([needs, needs * [-1, 1, 1, 1]]) if symmetric else needs
    centres, steps = (omega[1:] + omega[:-1]) / 2, np.diff(omega)
    reach = needs[:, 1:2] + needs[:, 2:3] * (1.6 ** np.arange(30) - 1)
    edges = np.union1d(omega, (needs[:, :1] + np.hstack([-reach, reach])).clip(omega[0], omega[-1]))
    middle = (edges[1:] + edges[:-1]) / 2
    base = np.interp(middle, centres, steps)
    spacing = base.copy()
    for centre, radius, step, growth in needs:
        near = slice(*np.searchsorted(middle, centre + np.array([-1, 1]) * (radius + steps.max() / growth)))
        spacing[near] = np.minimum(
            spacing[near], step + growth * (abs(middle[near] - centre) - radius).clip(0)
        )
    plain, extra = np.diff(edges) / base, np.diff(edges) * (1 / spacing - 1 / base)
    extra *= min(1, (points or MOST_EXTRA) / max(extra.sum(), 1e-300))
    return _place(edges, plain + extra, points or 2 * round((plain + extra).sum() / 2) + 1, symmetric)


def _place(edges: np.ndarray, share: np.ndarray, points: int, symmetric: bool) -> np.ndarray:
    """Points that divide the cells' shares evenly, with one on ω = 0 where that is possible."""
    level = np.append(0, np.cumsum(share)) / share.sum()
    targets = np.linspace(0, 1, points)
    zero = np.interp(0, edges, level)
    index = round(zero * (points - 1))
    anchored = 0 < index < points - 1 and not symmetric
    if anchored:
        targets = np.interp(np.arange(points), [0, index, points - 1], [0, zero, 1])
    omega = np.interp(targets, level, edges)
    if anchored:
        omega[index] = 0
    return (omega - omega[::-1]) / 2 if symmetric else omega
