"""The bounds: how often they hold, how tight and how exact they are, what they cost, and proven peaks.

python benchmarks/bounds.py [finite] [spectra] [raw] [repeats] [conic] [cost]
"""

import sys
import time
import warnings
from functools import reduce

import impurity
import noise
import numpy as np
import pandas as pd
import sharp
from common import SEEDS, dataset, solve, table
from generality import smooth
from problems import FINE, dispersing, problems
from scipy import signal, sparse

import fesom_xr
from fesom_xr.bounds.constraint import spaced
from fesom_xr.bounds.feasible import Feasible
from fesom_xr.bounds.integrands import gaussian
from fesom_xr.kernels import trapezoid_weights
from fesom_xr.results.constraints import constraints

AT = np.linspace(-5, 5, 51)
RESOLUTIONS = (0.15, 0.4)
NOISE = (1e-3, 1e-5, 1e-7)


def hubbard_ring(u, beta):
    """The local spectrum of four sites."""
    U, string, lower = u(2, 4), np.diag([1.0, -1]), np.array([[0.0, 1], [0, 0]])
    c = [reduce(np.kron, [string] * i + [lower] + [np.eye(2)] * (7 - i)) for i in range(8)]
    hopping = sum(c[spin + i].T @ c[spin + (i + 1) % 4] for spin in (0, 4) for i in range(4))
    n = [one.T @ one for one in c]
    H = -0.5 * (hopping + hopping.T) + U * sum(n[i] @ n[i + 4] for i in range(4)) - U * u(0.2, 0.5) * sum(n)
    E, states = np.linalg.eigh(H)
    p = np.exp(-beta * (E - E[0]))
    weights = (states.T @ c[0] @ states) ** 2 * (p[:, None] + p) / p.sum()
    return (E - E[:, None])[weights > 1e-14], weights[weights > 1e-14]


def anderson(u, beta):
    U = u(2, 5)
    return impurity.poles(U, -U * u(0.3, 0.6), u(-2, 2, 3), u(0.3, 0.7, 3), beta)


def disordered_chain(u, beta):
    E, states = np.linalg.eigh(np.eye(40, k=1) + np.eye(40, k=-1) + np.diag(u(-1.5, 1.5, 40)))
    return E, states[20] ** 2


def drawn(models, seeds):
    """(noise, data, levels, weights) of each model, at each level of noise."""
    for seed in seeds:
        rng = np.random.default_rng(seed)
        for level in NOISE:
            for model in models:
                beta = float(rng.choice([10, 20, 40]))
                poles = model(rng.uniform, beta)
                yield level, sharp.measured(*poles, beta, level, 64, rng), *poles


def smoothed(levels, weights, resolution, at=AT):
    return weights @ gaussian(at - levels[:, None], resolution)


def is_inside(edges, exact):
    return (edges[0] - 1e-9 <= exact) & (exact <= edges[1] + 1e-9)


def false_peaks(proven, levels, weights):
    """Those near which the exact spectrum, smoothed alike, has no maximum: within one width of the peak."""
    count = 0
    for peak in proven.itertuples():
        at = peak.position + np.hypot(peak.proven_at, peak.width) * np.linspace(-1, 1, 201)
        count += not signal.find_peaks(smoothed(levels, weights, peak.proven_at, at))[0].size
    return count


def judged(data, levels, weights):
    result = solve(data, realizations=200)[0].compute()
    omega, row = result["omega"].values, {"whole curve inside": True}
    for resolution in RESOLUTIONS:
        exact = smoothed(levels, weights, resolution)
        edges = result.fesom.bounds(resolution=resolution, omega=AT).values
        each = smoothed(omega, result["A"].values * trapezoid_weights(omega), resolution)
        band = np.quantile(each, [0.025, 0.975], axis=0)
        row["whole curve inside"] &= is_inside(edges, exact).all()
        # Within 2% counts: a pole that is found exactly has a band of no width.
        is_covered = is_inside(band * [[0.98], [1.02]], exact)
        row[f"band covers at {resolution}"] = np.average(is_covered, weights=exact)
        row[f"area at {resolution}"] = np.trapezoid(edges[1] - edges[0], AT) / weights.sum()
        row[f"error at {resolution}"] = np.trapezoid(abs(each.mean(axis=0) - exact), AT) / weights.sum()
    found = result.fesom.peaks().to_pandas()
    proven = found[found["proven"]]
    counts = {"likely": (found["share"] >= 0.9).sum(), "proven": len(proven)}
    return row | counts | {"false": false_peaks(proven, levels, weights)}


def summarize(title, rows):
    """The first column names a group."""
    frame = pd.DataFrame(rows).assign(problems=1)
    how = {name: "sum" if " " not in name else "mean" for name in frame.columns[1:]}
    table(title, frame.groupby(frame.columns[0], sort=False).agg(how), "{:.2f}")


def finite():
    cases = drawn((hubbard_ring, anderson, disordered_chain), SEEDS)
    summarize("Finite systems", ({"noise": f"{level:.0e}"} | judged(*case) for level, *case in cases))


def spectra():
    cells, seeds = trapezoid_weights(FINE), SEEDS[:3]
    rows = [
        {"spectra": "smooth"} | judged(dataset(problem), FINE, problem.exact * cells)
        for seed in seeds
        for problem in problems(seed)
    ]
    models = [lambda u, beta, model=model: model(u) for model in sharp.MODELS]
    summarize(
        "Other spectra", rows + [{"spectra": "sharp"} | judged(*case) for _, *case in drawn(models, seeds)]
    )


def raw():
    """The noise of real CT-HYB runs, with no true error bars."""
    rows = []
    for run in noise.RUNS:
        bins = impurity.bins(*run)
        for seed in SEEDS[:4]:
            rng = np.random.default_rng([seed, int(run[0])])
            A = smooth(rng.uniform)
            A /= np.trapezoid(A, FINE)
            deviations = (bins - bins.mean(axis=0)) / len(bins) * 10 ** rng.uniform(-2.3, -1.5)
            for name, _, data, norm in noise.forms(A, run[-1], deviations, rng):
                kind = "raw Σ" if name.startswith("Σ") else "raw G"
                rows.append({"data": kind} | judged(data, FINE, norm * A * trapezoid_weights(FINE)))
    summarize("Raw solver output", rows)


def repeats(count=200):
    """One spectrum, with its noise drawn anew."""
    rows = []
    for bins in (None, 12, 100, 1000):
        for seed in range(SEEDS[0], SEEDS[0] + count):
            data = fesom_xr.synthetic(points=32, samples=bins, noise=1e-4 * np.sqrt(bins or 1), seed=seed)
            result = solve(data, method="maxent")[0].compute()
            poles = data["omega"].values, data["exact"].values * trapezoid_weights(data["omega"].values)
            constraint, edges = (
                constraints(result).item(),
                result.fesom.bounds(resolution=0.4, omega=AT).values,
            )
            rows.append(
                {
                    "errors": f"{bins} bins" if bins else "stated",
                    "the truth fits": constraint.misfit(*poles) <= Feasible.of(constraint, 0.95).limit,
                    "whole curve inside": is_inside(edges, smoothed(*poles, 0.4)).all(),
                    "area at 0.4": np.trapezoid(edges[1] - edges[0], AT),
                }
            )
    summarize("Repeated noise", rows)


def by_clarabel(cost, residuals, limit):
    """The least cost·p over p ≥ 0 with Σp = 1 and |residuals·p|² ≤ limit, and whether it converged."""
    import clarabel

    rows, size = residuals.shape
    matrix = sparse.vstack([np.ones((1, size)), -sparse.eye(size), np.zeros((1, size)), residuals]).tocsc()
    offsets = np.concatenate([[1], np.zeros(size), [np.sqrt(limit)], np.zeros(rows)])
    cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(size), clarabel.SecondOrderConeT(rows + 1)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    found = clarabel.DefaultSolver(
        sparse.csc_matrix((size, size)), cost, matrix, offsets, cones, settings
    ).solve()
    return found.obj_val, str(found.status)


def conic():
    """The same problem on a fixed grid: steps of 0.002 up to |ω| = 7, and of 0.0001 near strong poles."""
    rows = []
    for level, data, levels, weights in drawn((hubbard_ring, anderson, disordered_chain), SEEDS[:1]):
        result = solve(data, method="maxent")[0].compute()
        constraint = constraints(result).item()
        facts, limit = constraint.facts, Feasible.of(constraint, 0.95).limit
        omega = np.union1d(spaced(facts.first, facts.last, facts.scale, 0.02), np.linspace(-7, 7, 7001))
        omega = np.union1d(omega, levels[weights > 0.01, None].round(4) + np.linspace(-0.004, 0.004, 81))
        residuals = constraint.kernel(omega) - constraint.data[:, None]
        for centre, resolution in ((0.0, 0.15), (-1.0, 0.4), (2.5, 0.4)):
            lower, upper = result.fesom.bounds(resolution=resolution, omega=[centre]).values.ravel()
            for sign, ours in ((1, lower), (-1, -upper)):
                theirs, status = by_clarabel(sign * gaussian(omega - centre, resolution), residuals, limit)
                rows.append(
                    {"noise": f"{level:.0e}", "status": status, "distance": (theirs - ours) / (upper - lower)}
                )
    distances = pd.DataFrame(rows).groupby(["noise", "status"], sort=False)["distance"]
    table(
        "Ours lie outside Clarabel's, by this share of the interval",
        distances.agg(["size", "min", "max"]),
    )


def cost():
    """In CPU time, over that of a continuation with 1000 realizations."""

    def timed(function, *arguments, **options):
        start = time.process_time()
        value = function(*arguments, **options)
        value = value.compute() if hasattr(value, "compute") else value
        return value, time.process_time() - start

    rows = []
    for _, data, *_ in drawn((hubbard_ring, anderson, disordered_chain), SEEDS[:3]):
        result, whole = timed(data.fesom.continue_, progress=False)
        seconds = {
            "102 bounds": timed(result.fesom.bounds, resolution=0.4, omega=AT)[1],
            "weight()": timed(result.fesom.weight, -1, 1)[1],
            "resolution()": timed(result.fesom.resolution)[1],
        }
        rows.append({"continuation, s": whole} | {name: x / whole for name, x in seconds.items()})
    table("Cost", pd.DataFrame(rows[1:]).agg(["median", "max"]).T)  # the first may have compiled
    batch, whole = timed(dispersing(40).fesom.continue_, progress=False)
    print(f"report of 40 members: {timed(batch.fesom.report)[1] / whole:.3f} of their run")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fesom_xr.FitWarning)
    parts = {part.__name__: part for part in (finite, spectra, raw, repeats, conic, cost)}
    for name in sys.argv[1:] or parts:
        parts[name]()
