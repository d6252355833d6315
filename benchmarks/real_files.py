"""Continue public data sets from other codes, and tabulate the outcome.

    python benchmarks/real_files.py DATA_FOLDER [--method maxent] [--figures FOLDER]

docs/benchmarks.md says where the files come from. Without them, nothing is run.
"""

import argparse
import time
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from common import distance, table_row

import fesom_xr

PRNIO2 = "w2dyn_prnio2/DMFT_STEP4_subset.hdf5"
SIGMA = {"quantity": "self_energy"}


@dataclass
class Case:
    name: str
    call: str
    data: xr.Dataset
    reference: xr.DataArray | None = None
    options: dict = field(default_factory=dict)


def curve(omega, A):
    return xr.DataArray(A / np.trapezoid(A, omega), {"omega": omega})


def deac(folder):
    with h5py.File(folder / "deac_synth_bins/greens.jld2") as file:
        beta, exact = float(file["β"][()]), curve(np.linspace(-10, 10, 401), file["A"][()])
        in_time, parts, frequencies = file["Gτ"][()], file["Gω"][()], file["ωns"][()]
    tau = xr.Dataset({"G": (("tau", "sample"), in_time)}, {"tau": np.linspace(0, beta, len(in_time))})
    G = parts["re"] + 1j * parts["im"]
    matsubara = xr.Dataset({"G": (("matsubara", "sample"), G)}, {"matsubara": frequencies})
    yield Case("deac_synth_bins τ", "100 bins, as a Dataset", tau, exact)
    yield Case("deac_synth_bins iω", "100 bins, as a Dataset", matsubara, exact)


def plaquette(folder):
    with h5py.File(folder / "dcapp_plaquette_cov/verification_covariance_input.hdf5") as file:
        G = file["functions/G_k_w"][()].reshape(2, 10, 4)
        covariance = file["functions/G_k_w_covariance"][()].reshape(2, 10, 4, 2, 10, 4)
        nodes = file["parameters/nodes"][()].item()
    variables = {
        "G": (("matsubara", "k"), G[0] + 1j * G[1]),
        "covariance": (
            ("k", "part", "matsubara", "part2", "matsubara2"),
            np.einsum("pikqjk->kpiqj", covariance) / nodes,
        ),
    }
    data = xr.Dataset(variables, {"matsubara": (2 * np.arange(10) + 1) * np.pi})
    return Case("dcapp_plaquette_cov", "covariance, as a Dataset", data)


def spm_exact():
    omega = np.linspace(-6, 6, 2401)
    peaks = [(0, 0.15, 0.2), (1, 0.8, 0.4), (-1, 0.8, 0.4)]
    return curve(
        omega, sum(weight / width * np.exp(-(((omega - at) / width) ** 2)) for at, width, weight in peaks)
    )


def fourier(data, count=256):
    """G(iω_n) of evenly spaced G(τ), by the trapezoid rule after the 1/iω tail is taken out."""
    tau, G, beta = data["tau"].values, data["G"].values, data.attrs["beta"]
    frequencies = (2 * np.arange(count) + 1) * np.pi / beta
    G = np.trapezoid(np.exp(1j * frequencies[:, None] * tau) * (G + 0.5), tau) + 1 / (1j * frequencies)
    return xr.Dataset({"G": ("matsubara", G)}, {"matsubara": frequencies})


def cases(folder):
    def case(path, reference=None, options=None, **reading):
        shown = [
            f"--{key} {getattr(value, 'name', value)}" for key, value in (reading | (options or {})).items()
        ]
        data = fesom_xr.open_data(folder / path, **reading)
        return Case(path.split("/")[0], " ".join(shown).replace(" True", ""), data, reference, options or {})

    def columns(path):
        return curve(*np.loadtxt(folder / path, usecols=(0, 1), unpack=True))

    for path in ("dcapp_hubbard_u8/dca_tp_noG4.hdf5", PRNIO2):
        yield case(path)
        yield case(path, **SIGMA)
    yield plaquette(folder)
    yield case("triqs_sr2ruo4_old/Sr2RuO4_b37.h5")
    yield case("srvo3_gtau/srvo3_G_tau.dat", columns("srvo3_gtau/srvo3_mesh_and_ALPS_maxspec.dat"))
    yield case("srvo3_sigma/siw.inp", **SIGMA)
    yield case("iqist_bethe_sigma/solver.sgm.dat", **SIGMA)
    for name in ("G_iw-4", "Sigma_iw-4"):
        yield case("triqs_cthyb_dmft/dmft_solution.h5", select=name)
    yield case("alf_honeycomb/g_R0", statistics="fermion")
    yield case(
        "omegamaxent_greenup/greenUp_Kmean.dat",
        columns("omegamaxent_greenup/optimal_spectral_function.dat"),
        errors=folder / "omegamaxent_greenup/greenUp_Kmeanerr.dat",
    )
    yield case("cqmp_u2_gtau/G_tau")
    yield case("cqmp_bosonic/dat_in")
    yield case("cqmp_bosonic/dat_in", options={"symmetric": True})
    yield case("cqmp_legendre/Gl.dat", columns("cqmp_legendre/Spect_in"), beta=2)
    for name in ("chi_iw", "chi_tau", "chi_l"):
        yield case("som_boson_meshes/input.h5", select=name)
    yield (spm := case("spm_fermion/Gtau.in", spm_exact(), columns="tau,g,skip"))
    yield Case("spm_fermion iω", "Fourier transformed", fourier(spm.data), spm_exact())
    yield from deac(folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--method", default="fesom")
    parser.add_argument("--figures", type=Path, help="write each plot and report here")
    args = parser.parse_args()
    if not args.folder.is_dir():
        print(f"Skipped: there is no folder {args.folder}.")
        return
    fesom_xr.synthetic().fesom.continue_(method=args.method, progress=False)  # compile before timing
    print(
        "| data set | options | members | χ² | floor | seconds | distance | noise | warning |\n"
        + "|---" * 9
        + "|"
    )
    for number, case in enumerate(cases(args.folder)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            start = time.perf_counter()
            result = case.data.fesom.continue_(method=args.method, progress=False, **case.options)
            mean = result.fesom.mean().compute()
            seconds = time.perf_counter() - start
        chi2 = result["chi2"].mean("realization") if args.method == "fesom" else result["chi2"]
        cells = [
            case.name,
            f"`{case.call}`" if case.call.startswith("--") else case.call,
            str(chi2.size),
            f"{float(chi2.max()):.3g}",
            f"{float(result['floor'].max()):.3g}",
            f"{seconds:.2f}",
            "" if case.reference is None else f"{distance(mean, case.reference):.3f}",
            str(result["treatment"].values.flat[0]),
            "; ".join(str(warning.message).split(". ")[0] for warning in caught),
        ]
        print(table_row(cells), flush=True)
        if args.figures:
            args.figures.mkdir(parents=True, exist_ok=True)
            figure = result.fesom.plot()
            if case.reference is not None:
                figure.axes[0].plot(case.reference["omega"], case.reference, color="black", lw=1)
            figure.suptitle(f"{case.name} {case.call}")
            figure.savefig(args.figures / f"{number:02}.png", dpi=80)
            (args.figures / f"{number:02}.txt").write_text(result.fesom.report())
            plt.close(figure)


if __name__ == "__main__":
    main()
