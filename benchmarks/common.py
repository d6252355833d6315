"""What the benchmarks share."""

import contextlib
import io
import time
import warnings

import numpy as np
import xarray as xr
from problems import FINE

import fesom_xr

SEEDS = range(31, 41)  # nothing was tuned on these
PEER_FAILURES = (RuntimeWarning, np.linalg.LinAlgError)
PEER_GRID = 10 * np.sinh(2.2 * np.linspace(-1, 1, 201)) / np.sinh(2.2)
PEER_MODEL = np.exp(-0.5 * (PEER_GRID / 3) ** 2) / np.trapezoid(
    np.exp(-0.5 * (PEER_GRID / 3) ** 2), PEER_GRID
)


def dataset(problem):
    variables = {"G": ("matsubara", problem.G), "sigma": ("matsubara", problem.sigma)}
    return xr.Dataset(
        {**variables, "exact": ("omega", problem.exact)}, {"matsubara": problem.matsubara, "omega": FINE}
    )


def solve(data, **options):
    """The result, its mean, and the seconds that both took."""
    with warnings.catch_warnings(action="ignore", category=fesom_xr.FitWarning):
        start = time.perf_counter()
        result = data.fesom.continue_(progress=False, **options)
        mean = result.fesom.mean().compute()
    return result, mean, time.perf_counter() - start


def ana_cont(data, retry=True):
    """ana_cont's MaxEnt (χ²-kink rule, Gaussian model): its spectrum, its α scan, and the seconds.

    At a small α it often stalls, and gives that α up after 20,000 steps. Here it gets 500, and with
    `retry` its own limit if that fails.
    """
    try:
        return _ana_cont(data, 500)
    except PEER_FAILURES:
        if not retry:
            raise
        return _ana_cont(data, 20_000)


def _ana_cont(data, steps):
    np.trapz = np.trapezoid  # ana_cont calls the name that NumPy 2.4 removed
    from ana_cont.continuation import AnalyticContinuationProblem
    from ana_cont.solvers import NewtonOptimizer

    NewtonOptimizer.__init__.__defaults__ = (1, steps, None)
    start = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        problem = AnalyticContinuationProblem(
            im_axis=data["matsubara"].values,
            re_axis=PEER_GRID,
            im_data=data["G"].values,
            kernel_mode="freq_fermionic",
        )
        solution, scan = problem.solve(
            method="maxent_svd",
            optimizer="newton",
            alpha_determination="chi2kink",
            model=PEER_MODEL,
            stdev=data["sigma"].values,
            alpha_start=1e12,
            alpha_end=1e-2,
            interactive=False,
        )
    return xr.DataArray(solution.A_opt, {"omega": PEER_GRID}), scan, time.perf_counter() - start


def on(curve, omega):
    return np.interp(omega, curve["omega"], curve, left=0, right=0)


def distance(one, other):
    """∫|one − other|: 0 is perfect, and 2 is no overlap."""
    omega = np.union1d(one["omega"], other["omega"])
    return float(np.trapezoid(abs(on(one, omega) - on(other, omega)), omega))


def band_figures(result, exact):
    """The share of the exact weight inside each band, and the area of the 95% band."""
    omega, A, figures = exact["omega"].values, exact.values, {}
    for p in (68, 95):
        low, high = (on(edge, omega) for edge in result.fesom.band(p / 100).compute())
        figures[f"cover{p}"] = np.trapezoid(A * ((low <= A) & (high >= A)), omega) / np.trapezoid(A, omega)
    return {**figures, "area": np.trapezoid(high - low, omega)}


def headline(title, by_seed):
    """Print the mean and the range over the seeds, which are the rows."""
    table(f"{title}, over {len(by_seed)} seeds", by_seed.agg(["mean", "min", "max"]).T)


def table(title, frame, form="{:.3g}"):
    """Print a DataFrame as Markdown."""
    frame = frame.reset_index()
    print(f"\n{title}\n\n{table_row(frame.columns)}\n" + "|---" * frame.shape[1] + "|")
    for row in frame.itertuples(index=False):
        cells = [("" if np.isnan(x) else form.format(x)) if isinstance(x, float) else x for x in row]
        print(table_row(cells), flush=True)


def table_row(cells):
    return "| " + " | ".join(str(cell).replace("|", r"\|") for cell in cells) + " |"
