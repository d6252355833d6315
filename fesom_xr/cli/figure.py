"""The figure that follows a run. It comes last, so its flags and its path are checked first."""

import os
from argparse import Namespace
from pathlib import Path

import xarray as xr
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from fesom_xr.cli.flags import DRAWING, SHOWING, given
from fesom_xr.errors import InputError
from fesom_xr.results.bounded import like_bounds
from fesom_xr.results.figures import spectra
from fesom_xr.results.figures.panels import Look, legend_above
from fesom_xr.store.location import URL


def checked_path(wanted: str | None, store: str = "") -> str:
    """By default it is beside the store, whose folders may be yet to be made."""
    path = wanted or _beside(store)
    target, formats = Path(os.path.abspath(path)), FigureCanvasBase.get_supported_filetypes()
    nearest = next(folder for folder in target.parents if folder.exists())
    comes_with_store = bool(store) and Path(os.path.abspath(store)).is_relative_to(target.parent)
    if target.suffix and target.suffix[1:].lower() not in formats:
        fault = f"its name must end in one of {', '.join(formats)}"
    elif target.is_dir():
        fault = "that is a folder"
    elif not nearest.is_dir() or (nearest != target.parent and not comes_with_store):
        fault = "its folder does not exist"
    elif not os.access(target if target.exists() else nearest, os.W_OK):
        fault = "there is no permission"
    else:
        return path
    raise _refusal(path, fault)


def check_flags(data: xr.Dataset, options: Namespace) -> None:
    keywords = given(options, SHOWING | DRAWING)
    function = keywords.pop("function", "spectrum")
    spectra.check_before_run(data, function, Look(window=options.window, **keywords), bool(options.signed))


def drawn(result: xr.Dataset, options: Namespace, exact: xr.DataArray | None) -> Figure:
    figure = result.fesom.plot(window=options.window, **given(options, SHOWING | DRAWING))
    if exact is not None and options.function in (None, "spectrum") and not options.eta:
        ax = figure.axes[0]
        if options.bounds:
            exact = like_bounds(exact, result.fesom.bounds(resolution=options.resolution)["resolution"])
        ax.plot(exact["omega"], exact, color="black", lw=1, label="exact", scalex=False)
        ax.set_ylim(0, 1.03 * ax.dataLim.y1)
        legend_above(ax, *ax.get_legend_handles_labels())
    return figure


def save(figure: Figure, path: str) -> None:
    try:
        figure.savefig(path, dpi=130)
    except (OSError, ValueError) as error:
        raise _refusal(path, str(error)) from None


def _beside(store: str) -> str:
    beside = Path(store.rstrip("/").rsplit("/", 1)[-1] if URL.match(store) else os.path.abspath(store))
    beside = beside.parent / (beside.name.removesuffix(".zarr") + ".png")
    return str(beside) if os.path.isabs(store) else os.path.relpath(beside)


def _refusal(path: str, fault: str) -> InputError:
    return InputError(f"Cannot write the figure {path}: {fault}. Choose another with --figure.")
