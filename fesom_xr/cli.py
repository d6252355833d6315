"""The command `fesom-xr`. It only forwards."""

import argparse
import contextlib
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import xarray as xr

import fesom_xr
from fesom_xr.errors import FitWarning, InputError
from fesom_xr.examples import SPECTRA
from fesom_xr.limits import MAX_POINTS
from fesom_xr.options import ALPHA_RULES, whole
from fesom_xr.readers import describe
from fesom_xr.results import report
from fesom_xr.results.bounded import like_bounds
from fesom_xr.run import cluster
from fesom_xr.store.location import URL


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


# Flags that go to the keyword of the same name: (type, help). A type of bool makes a switch.
Flags = dict[str, tuple[Callable[[str], object], str]]
READING: Flags = {
    "quantity": (str, "green or self_energy"),
    "select": (str, "which quantity of the file; `fesom-xr inspect` lists them"),
    "columns": (str, "the meaning of each column, such as w,re,im,err"),
    "errors": (str, "a second file, with the errors"),
    "covariance": (str, "a second file, with the covariance of the mean"),
    "average_sign": (str, "a second file, with the average sign of each bin"),
    "resampling": (str, "jackknife or bootstrap, if the bins are such samples"),
    "axis": (str, "matsubara, tau or legendre"),
    "beta": (float, "inverse temperature; inf for projector QMC, and for any frequencies at T = 0"),
    "statistics": (str, "fermion or boson"),
    "matrix": (bool, "keep whole matrices, and continue them as such"),
}
SOLVING: Flags = {
    "method": (str, "fesom (default) or maxent"),
    "realizations": (int, "default 1000; a larger number extends the store"),
    "seed": (int, "default 0"),
    "points": (int, "size of the grid"),
    "adaptive": (bool, "move grid points to where the band is wide"),
    "norm": (_number_or_word, "the spectrum's integral, or fit"),
    "constant": (_number_or_word, "a self-energy's value at infinite frequency, or fit"),
    "symmetric": (bool, "impose particle-hole symmetry"),
    "signed": (bool, "a lone off-diagonal or anomalous function, whose spectrum may be negative"),
    "noise": (float, "one standard error for all points, in place of the file's"),
    "highest": (float, "fit only the Matsubara frequencies or Legendre orders up to this"),
    "proposal": (str, "conditioned (default), or plain for the paper's Algorithm 1"),
    "priors": (str, "auto (default), or smooth or poles if you know"),
    "alpha": (_number_or_word, "plain: correlation decay; maxent: a value, or " + ", ".join(ALPHA_RULES)),
    "threshold": (float, "chi-squared per point at which a realization stops"),
    "max_steps": (int, "most steps of a realization"),
    "initial": (str, "starting spectrum: gaussian, flat, or a text file of omega and A"),
    "default_model": (str, "MaxEnt's default model, given like --initial"),
    "chunks": (int, "realizations in a block"),
    "overwrite": (bool, "replace the result store"),
}
SHOWING: Flags = {
    "resolution": (float, "convolve with a Gaussian of this standard deviation"),
    "function": (str, "spectrum (default), retarded, im_chi or structure_factor"),
    "bounds": (bool, "add the bounds that rest on no prior, and smooth all curves as they are"),
}
DRAWING: Flags = {
    "kind": (str, "lines or map"),
    "along": (str, "the batch dim of a map"),
    "share": (bool, "the same axes for all panels"),
    "tex": (bool, "typeset $mathematics$ in labels"),
}
EXPORTING: Flags = {
    "band": (float, "share of the realizations; default 0.95"),
    "retarded": (bool, "Re and Im of G, chi or Sigma; a name in .h5 is for TRIQS, and .npz for DCore"),
    "csv": (bool, "one table, for pandas and spreadsheets"),
    "overwrite": (bool, "replace a file that is no earlier export"),
}


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    os.environ["MPLBACKEND"] = "agg"
    with contextlib.suppress(AttributeError):
        sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # the report has them
            options.command(options)
    except KeyboardInterrupt:
        print("fesom-xr: interrupted. Finished blocks are kept; the same command resumes.", file=sys.stderr)
        return 130
    except _ClosedPipeError:  # as behind `| head`; Python must not fail again when it flushes at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError, MemoryError) as error:
        print(f"fesom-xr: error: {error or 'out of memory'}", file=sys.stderr)
        return 1
    return 0


class _ClosedPipeError(Exception):
    """Nobody reads the output. A broken connection to a store is another matter."""


def _say(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:
        raise _ClosedPipeError from None


def _demo(options: argparse.Namespace) -> None:
    data = fesom_xr.synthetic(options.spectrum)
    _summarize(_continue(data, options), options.output, options, data["exact"])


def _run(options: argparse.Namespace) -> None:
    data = fesom_xr.open_data(
        options.file if len(options.file) > 1 else options.file[0], **_given(options, READING)
    )
    _summarize(_continue(data, options), options.output, options)


def _show(options: argparse.Namespace) -> None:
    _summarize(fesom_xr.open_result(options.store), options.store, options)


def _export(options: argparse.Namespace) -> None:
    result = fesom_xr.open_result(options.store)
    omega = options.omega and _grid(options.omega)
    with warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always", FitWarning)
        result.fesom.export(options.file, omega=omega, **_given(options, EXPORTING | SHOWING))
    lines = [str(remark.message) for remark in remarks if remark.category is FitWarning]
    for line in dict.fromkeys([*report.warnings_of(result), *lines]):
        print(f"{'WARNING':10} {line}", file=sys.stderr)
    _say(f"wrote {options.file}")


def _grid(words: list[str]) -> list[float]:
    """From LOW HIGH SIZE, or from the first column of a text file."""
    try:
        if len(words) == 1:
            return np.loadtxt(os.path.abspath(words[0]), usecols=0, ndmin=1).tolist()
        low, high, size = words
        whole("SIZE", int(size), 2, MAX_POINTS)
        return np.linspace(float(low), float(high), int(size)).tolist()
    except (OSError, ValueError) as error:
        raise InputError(f"--omega takes LOW HIGH SIZE, or a text file of frequencies: {error}") from None


def _inspect(options: argparse.Namespace) -> None:
    _say(describe(options.file))


def _given(options: argparse.Namespace, flags: Flags) -> dict[str, Any]:
    return {name: value for name in flags if (value := getattr(options, name)) is not None}


def _continue(data: xr.Dataset, options: argparse.Namespace) -> xr.Dataset:
    keywords = _given(options, SOLVING)
    for name in ("initial", "default_model"):
        if keywords.get(name, "flat") not in ("flat", "gaussian"):
            keywords[name] = _curve(keywords[name])
    if options.omega:
        values = [_number_or_word(text) for text in options.omega]
        keywords["omega"] = values[0] if len(values) == 1 else values
    with cluster.connected(options.workers, options.scheduler, options.dashboard_port):
        return data.fesom.continue_(store=options.output, progress=not options.quiet, **keywords)


def _curve(path: str) -> xr.DataArray:
    try:
        omega, A = np.loadtxt(os.path.abspath(path), usecols=(0, 1), unpack=True, ndmin=2)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read a spectrum from {path}: {error} Pass gaussian, flat or two columns."
        ) from None
    return xr.DataArray(A, {"omega": omega})


def _summarize(
    result: xr.Dataset, store: str, options: argparse.Namespace, exact: xr.DataArray | None = None
) -> None:
    _say(result.fesom.report())
    _say(f"{'store':10} {store}")
    figure = result.fesom.plot(window=options.window, **_given(options, SHOWING | DRAWING))
    if exact is not None and options.function in (None, "spectrum"):
        from fesom_xr.results.figures.panels import legend_above

        ax = figure.axes[0]
        if options.bounds:
            exact = like_bounds(exact, result.fesom.bounds(resolution=options.resolution)["resolution"])
        ax.plot(exact["omega"], exact, color="black", lw=1, label="exact", scalex=False)
        ax.set_ylim(0, 1.03 * ax.dataLim.y1)
        legend_above(ax, *ax.get_legend_handles_labels())
    beside = Path(store.rstrip("/").rsplit("/", 1)[-1] if URL.match(store) else os.path.abspath(store))
    beside = beside.with_name(beside.name.removesuffix(".zarr") + ".png")
    path = options.figure or (str(beside) if os.path.isabs(store) else os.path.relpath(beside))
    try:
        figure.savefig(path, dpi=130)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot write the figure {path}: {error}. Choose another with --figure.") from None
    _say(f"{'figure':10} {path}")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"fesom-xr: error: {message}. See `{self.prog} --help`.\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="fesom-xr", description="Analytic continuation of QMC data, with error bands.")
    parser.add_argument("--version", action="version", version=fesom_xr.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(function: Callable[[argparse.Namespace], None], text: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(function.__name__[1:], help=text, description=text, allow_abbrev=False)
        sub.set_defaults(command=function)
        return sub

    demo = command(_demo, "continue a built-in problem")
    demo.add_argument("-o", "--output", default="fesom-demo.zarr", help="the result store (%(default)s)")
    demo.add_argument("--spectrum", default="metal", choices=SPECTRA)
    run = command(_run, "continue the data in a file; the same command again resumes")
    run.add_argument("file", nargs="+", help="a file or a folder of ALF; several are one batch")
    run.add_argument("-o", "--output", required=True, help="the result store: a path or an fsspec URL")
    _add_flags(run.add_argument_group("reading"), READING)
    for sub in (demo, run):
        solving = sub.add_argument_group("solving")
        solving.add_argument("--omega", nargs="+", help="the window LOW HIGH, or stepwise")
        _add_flags(solving, SOLVING)
        running = sub.add_argument_group("running")
        where = running.add_mutually_exclusive_group()
        where.add_argument("--workers", type=int, help="start this many worker processes, on loopback")
        where.add_argument("--scheduler", help="the address or scheduler file of a running cluster")
        running.add_argument("--dashboard-port", type=int, help="with --workers; default 8787, or a free one")
        running.add_argument("--quiet", action="store_true", help="no progress bar")
    show = command(_show, "report and figure of a run, also of an unfinished one")
    show.add_argument("store")
    for sub in (demo, run, show):
        drawing = sub.add_argument_group("the figure")
        drawing.add_argument("--figure", help="where it goes (beside the store, as .png)")
        drawing.add_argument(
            "--window", type=float, nargs=2, metavar=("LOW", "HIGH"), help="the range of omega"
        )
        _add_flags(drawing, SHOWING | DRAWING)
    export = command(_export, "write omega, the mean and the band")
    export.add_argument("store")
    export.add_argument("file")
    export.add_argument("--omega", nargs="+", help="the grid: LOW HIGH SIZE, or a text file of frequencies")
    _add_flags(export, EXPORTING | SHOWING)
    command(_inspect, "list what a data file holds").add_argument("file")
    return parser


def _add_flags(group: argparse._ActionsContainer, flags: Flags) -> None:
    for name, (kind, text) in flags.items():
        flag = f"--{name.replace('_', '-')}"
        if kind is bool:
            group.add_argument(flag, help=text, action="store_true", default=None)
        else:
            group.add_argument(flag, help=text, type=kind)
