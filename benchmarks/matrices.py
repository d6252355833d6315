"""Matrices up to a complex 7 × 7, beside scalar continuations of v†Gv that are combined into one;
and very precise matrices of poles.
"""

import argparse
import time
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr
from common import SEEDS, solve, table

OMEGA = np.linspace(-10, 10, 1001)
DIMS = ("orbital", "orbital2")
COSINES = np.cos(np.pi * (np.arange(20) + 0.5) / 20)
# The size, whether it is complex, the number of poles, and the noise.
POLES = ((2, False, 4, 1e-7), (2, True, 5, 1e-6), (3, False, 5, 1e-6), (3, True, 4, 1e-7))


def shell(size, is_complex, rng):
    """The local spectrum, as (omega, i, j), of a square lattice with random hopping between its orbitals."""
    terms = rng.normal(size=(3, size, size, 2)) @ [1, 1j * is_complex]
    local, along_x, along_y = (terms + terms.conj().swapaxes(1, 2)) * 0.35 / np.sqrt(size * (1 + is_complex))
    x, y = (c.reshape(-1, 1, 1) for c in np.meshgrid(COSINES, COSINES))
    levels, states = np.linalg.eigh(
        2 * local + x * (along_x - np.eye(size)) + y * (along_y - np.eye(size) / 2)
    )
    shapes = np.exp(-0.5 * ((OMEGA[:, None, None] - levels) / 0.3) ** 2) / 0.3 / np.sqrt(2 * np.pi)
    return np.tensordot(shapes, np.einsum("kin,kjn->knij", states, states.conj()), 2) / len(levels)


def measured(exact, rng):
    w = (2 * np.arange(64) + 1) * np.pi / 20
    G = np.tensordot(1 / (1j * w[:, None] - OMEGA), exact, 1) * (OMEGA[1] - OMEGA[0])
    G += 1e-4 * (rng.normal(size=(*G.shape, 2)) @ [1, 1j])
    return xr.Dataset({"G": (("matsubara", *DIMS), G), "sigma": 1e-4}, {"matsubara": w})


def whole(data, realizations):
    A = solve(data, matrix=DIMS, realizations=realizations)[0]["A"]
    return A["omega"].values, A.transpose("realization", "omega", *DIMS).values


def by_elements(data, realizations):
    """With the fewest vectors that span all Hermitian matrices: n²."""
    units = np.eye(data.sizes["orbital"])
    v = np.array([*units, *((a + c * b) / np.sqrt(2) for a, b in combinations(units, 2) for c in (1, 1j))])
    weights = np.einsum("vi,vj->vij", v.conj(), v)
    scalars = data.assign(G=(("v", "matsubara"), np.einsum("vij,nij->vn", weights, data["G"].values)))
    A = solve(scalars, realizations=realizations)[0]["A"]
    inverse = np.linalg.inv(weights.reshape(len(v), -1)).reshape(*units.shape, -1)
    return A["omega"].values, np.einsum("ijv,rvw->rwij", inverse, A.values)


def judged(omega, A, exact):
    def fine(values):
        return np.apply_along_axis(lambda curve: np.interp(OMEGA, omega, curve, 0, 0), 0, values)

    def parts(values):
        upper = values[..., *np.triu_indices(exact.shape[-1], 1)]
        return np.concatenate([upper.real, upper.imag], axis=-1)

    (low, high), off = map(fine, np.quantile(parts(A), [0.025, 0.975], axis=0)), parts(exact)
    return {
        "error": np.trapezoid(abs(np.linalg.eigvalsh(fine(A.mean(axis=0)) - exact)).mean(axis=1), OMEGA),
        "95% covers": abs(off)[(low <= off) & (off <= high)].sum() / abs(off).sum(),
        "negative": round(np.trapezoid((-np.linalg.eigvalsh(A[:50])).clip(0).mean(axis=2), omega).mean(), 9),
    }


def precise_poles(rng, realizations):
    """The first orbitals of a finite system with random hopping, so every residue has rank one."""
    w, rows = (2 * np.arange(64) + 1) * np.pi / 10, {}
    for size, is_complex, count, noise in POLES:
        hopping = rng.normal(size=(count, count, 2)) @ [1, 1j * is_complex]
        H = (hopping + hopping.conj().T) * 0.8 / np.sqrt(count * (1 + is_complex))
        G = np.linalg.inv(1j * w[:, None, None] * np.eye(count) - H)[:, :size, :size]
        G += noise * (rng.normal(size=(*G.shape, 2)) @ [1, 1j])
        data = xr.Dataset({"G": (("matsubara", *DIMS), G), "sigma": noise}, {"matsubara": w})
        result, _, seconds = solve(data, matrix=DIMS, realizations=realizations)
        rows[f"{name_of(size, is_complex)}, {count} poles, noise {noise:.0e}"] = {
            "seconds": seconds,
            "converged": float(result["converged"].mean()),
            "mean χ²": float(result["chi2"].mean()),
        }
    table("Very precise matrices of poles", pd.DataFrame(rows).T)


def name_of(size, is_complex):
    return f"{size} × {size} {'complex' if is_complex else 'real'}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=SEEDS[0])
    parser.add_argument("--realizations", type=int, default=400)
    args, rows = parser.parse_args(), {}
    rng = np.random.default_rng(args.seed)
    for size, is_complex in ((2, False), (3, True), (7, True)):
        exact = shell(size, is_complex, rng)
        data = measured(exact, rng)
        solve(data.isel(orbital=0, orbital2=0), realizations=2)  # compile before timing
        for method in (whole, by_elements):
            start, found = time.perf_counter(), method(data, args.realizations)
            name = f"{name_of(size, is_complex)}, {method.__name__.replace('_', ' ')}"
            rows[name] = {"seconds": time.perf_counter() - start} | judged(*found, exact)
    table("Error: the integrated trace norm of mean − exact, per orbital", pd.DataFrame(rows).T)
    precise_poles(rng, args.realizations // 4)
