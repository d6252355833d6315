"""The hot loop on one core, and the cost of long axes."""

import importlib.util
import tempfile
import time
import tracemalloc
from functools import cache
from pathlib import Path

import numba
import pandas as pd
from common import SEEDS, dataset, solve, table
from problems import problems

import fesom_xr
from fesom_xr import solvers
from fesom_xr.options import Settings
from fesom_xr.prepare import grid, splitting, validation
from fesom_xr.prepare.diagnosis import diagnose
from fesom_xr.prepare.grid_problem import GridProblem
from fesom_xr.run import blas
from fesom_xr.solvers import compiled

# Twelve independent chains of fused multiply-adds on 4 doubles: all that an AVX2 core can do.
PEAK = """
declare <4 x double> @llvm.fma.v4f64(<4 x double>, <4 x double>, <4 x double>)
define double @peak(i64 %n, double %x) {{
entry:
  %one = insertelement <4 x double> zeroinitializer, double %x, i32 0
  br label %loop
loop:
  %i = phi i64 [0, %entry], [%next, %loop]
{phis}
{steps}
  %next = add i64 %i, 1
  %more = icmp slt i64 %next, %n
  br i1 %more, label %loop, label %end
end:
  %s0 = fadd <4 x double> %one, %one
{sums}
  %out = call double @llvm.vector.reduce.fadd.v4f64(double 0.0, <4 x double> %s12)
  ret double %out
}}
declare double @llvm.vector.reduce.fadd.v4f64(double, <4 x double>)
"""


def peak_rate():
    """Floating-point operations per second."""
    import ctypes

    import llvmlite.binding as llvm

    chains, fma = range(12), "call <4 x double> @llvm.fma.v4f64"
    start = "<double {0}.0, double {0}.0, double {0}.0, double {0}.0>"
    source = PEAK.format(
        phis="\n".join(
            f"%a{c} = phi <4 x double> [{start.format(c)}, %entry], [%b{c}, %loop]" for c in chains
        ),
        steps="\n".join(
            f"%b{c} = {fma}(<4 x double> %one, <4 x double> %one, <4 x double> %a{c})" for c in chains
        ),
        sums="\n".join(f"%s{c + 1} = fadd <4 x double> %s{c}, %b{c}" for c in chains),
    )
    machine = llvm.Target.from_default_triple().create_target_machine(
        cpu=llvm.get_host_cpu_name(), features=llvm.get_host_cpu_features().flatten()
    )
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(source), machine)
    engine.finalize_object()
    peak = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, ctypes.c_double)(
        engine.get_function_address("peak")
    )
    return 10**8 * 12 * 8 / best_time(lambda: peak(10**8, 0.5))


def best_time(call):
    times = []
    for _ in range(3):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def prepared(data):
    """One member, ready to be solved, without Dask."""
    settings = Settings()
    members = splitting.split(data, validation.validated(data, {}, None), settings)
    with blas.one_thread():
        member, found = diagnose(members.members.item())
        return GridProblem(
            member, found.extent, grid.choose([found.extent], members.model, settings), settings
        )


@cache
def callable_from_python(name):
    return numba.njit(getattr(compiled, name).py_func)


def counted_operations(fit, count):
    """Run the same loops as plain Python, and count the operations of the matrix products alone."""
    spec = importlib.util.spec_from_file_location("interpreted", compiled.__file__)
    twin, total = importlib.util.module_from_spec(spec), 0
    spec.loader.exec_module(twin)

    def counting(name, operations):
        def call(*arguments):
            nonlocal total
            total += operations(*arguments)
            return callable_from_python(name)(*arguments)

        setattr(twin, name, call)

    for name in (
        "_workspace",
        "_evaluate",
        "_linearize",
        "_condition",
        "_propose",
        "_descend",
        "conditioned",
    ):
        setattr(twin, name, getattr(twin, name).py_func)
    for name in ("_seed", "_uniform", "_normals", "_copy", "_take", "_factorize", "_distance2", "_norm2"):
        setattr(twin, name, callable_from_python(name))
    counting("_times", lambda M, *_: 2 * M.size)
    counting("_add_transposed_times", lambda M, *_: 2 * M.size)
    counting("_outer", lambda A, B, _, lower: (1 if lower else 2) * A.size * len(B))
    solvers.compiled = twin
    try:
        fit.solver.solve(0, count)
    finally:
        solvers.compiled = compiled
    return total / count


def hot_loop():
    rows, peak = [], peak_rate()
    for problem in problems(SEEDS[0]):
        data = dataset(problem)
        fit = prepared(data)
        seconds = best_time(lambda fit=fit: fit.solver.solve(0, 2000)) / 2000
        rate = counted_operations(fit, 300) / seconds
        rows.append(
            {
                "noise": problem.noise,
                "rank": float(fit.problem.data.size),
                "preparation, ms": 1e3 * best_time(lambda data=data: prepared(data)),
                "steps": fit.solver.solve(0, 1000)["steps"].mean(),
                "µs per realization": 1e6 * seconds,
                "GFLOP/s": rate / 1e9,
                "share of peak": rate / peak,
            }
        )
    table(
        f"One core, median of eight spectra; its peak is {peak / 1e9:.1f} GFLOP/s",
        pd.DataFrame(rows).groupby("noise").median(),
    )


def long_axes():
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        for axis, points in [("tau", 10_001), ("tau", 100_000), ("matsubara", 8193), ("matsubara", 81_930)]:
            path = Path(folder, "data.nc")
            fesom_xr.synthetic(axis=axis, points=points, noise=1e-3).to_netcdf(path, engine="h5netcdf")
            tracemalloc.start()
            seconds = solve(fesom_xr.open_data(path))[2]
            rows[f"{points:,} {axis}"] = {
                "seconds": seconds,
                "MiB": round(tracemalloc.get_traced_memory()[1] / 2**20),
            }
            tracemalloc.stop()
    table("Long axes", pd.DataFrame(rows).T, "{:.4g}")


if __name__ == "__main__":
    solve(fesom_xr.synthetic())  # compile before timing
    hot_loop()
    long_axes()
