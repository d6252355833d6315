"""The recipes of the manual, typed one after the other."""

import re
import shlex
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import FINE, on, peaks
from matrices import crossing, measured
from readers.test_hdf5_formats import put_blocks
from readers.test_lattice_formats import put_alf, put_smoqy

import fesom_xr
from fesom_xr import cli, workflows
from fesom_xr.examples import SPECTRA

DRUDE = 0.5 * 0.4 / (0.4**2 + FINE**2)  # with the weight π/2, and the scattering rate 0.4
CONDUCTIVITY = DRUDE + np.pi * peaks((-3, 0.7, 0.25), (3, 0.7, 0.25))


def write_inputs():
    def columns(name, *values):
        np.savetxt(name, np.column_stack(values))

    for name, beta in {"giw": 10, "beta5": 5, "beta20": 20}.items():
        data = fesom_xr.synthetic(beta=beta, points=24)
        columns(f"{name}.dat", data.matsubara, data.G.real, data.G.imag, data.sigma)
    columns("giw_err.dat", fesom_xr.synthetic(points=24).sigma)
    data = fesom_xr.synthetic(points=24, samples=40)
    columns("bins.dat", data.matsubara, data.G.values.T.copy().view(float))
    data = fesom_xr.synthetic(axis="legendre", points=24)
    columns("gl.dat", data.legendre, data.G, data.sigma)
    data = fesom_xr.synthetic(axis="tau", points=41)
    columns("gtau.dat", data.tau, data.G, data.sigma)
    columns("cov.dat", np.diag(data.sigma**2))
    np.save("bins.npy", fesom_xr.synthetic(axis="tau", points=41, samples=40).G)
    bins, signs = np.load("bins.npy"), 0.3 + 0.05 * np.random.default_rng(0).normal(size=(40, 1))
    columns("sg.dat", signs * bins)
    columns("sign.dat", signs)
    columns("jack.dat", data.tau, ((bins.sum(axis=0) - bins) / 39).T)
    nodes = np.geomspace(0.05, 200, 24)
    sigma = 1 + 0.5 / (1j * nodes + 2) + 0.5 / (1j * nodes - 3)
    columns("gw.dat", nodes, sigma.real, sigma.imag, np.full(24, 1e-4))
    nu = np.append(0.2 * np.pi * np.arange(16), np.geomspace(11, 500, 8))
    columns("u.dat", nu, 6 - 50 / (nu**2 + 25), np.full(24, 1e-4))
    put_smoqy(Path("greens_momentum_time-displaced_stats.csv"), -data.G.values[:, None, None])
    chi = fesom_xr.synthetic(peaks((-1, 0.4, 1), (1, 0.4, 1)), axis="tau", statistics="boson", points=41)
    current = fesom_xr.synthetic(CONDUCTIVITY / np.pi, axis="tau", statistics="boson", points=41, noise=1e-5)
    columns("jj.dat", current.tau, current.G, current.sigma)
    Path("alf_run").mkdir()
    for k in ("0.00_0.00", "3.14_0.00"):
        put_alf(Path(f"alf_run/Green_{k}/g_dat"), data.tau, -data.G, data.sigma, "P")
        put_alf(Path(f"alf_run/SpinZ_{k}/g_dat"), chi.tau[:21], chi.G[:21], chi.sigma[:21], "PH")
    put_alf(Path("alf_run/Green_R0/g_dat"), data.tau, -data.G, data.sigma, "P")
    matrix = measured(crossing()).G.values + 2 * np.eye(2)
    lone = matrix[:, :1, :1]
    np.savez("seedname_sigma_iw.npz", beta=10.0, data0=np.concatenate([lone[::-1].conj(), lone]))
    with h5py.File("orbitals.h5", "w") as file:
        blocks = {f"{spin}_{i}": matrix[:, [i]][..., [i]] for spin in ("down", "up") for i in (0, 1)}
        put_blocks(file, "Sigma_iw", blocks, positive=1)
    with h5py.File("solver.h5", "w") as solver, h5py.File("dmft.h5", "w") as run:
        put_blocks(solver, "Sigma_iw", {"up": matrix}, positive=1)
        put_blocks(run, "DMFT_results/last_iter/Sigma_freq_0", {"up": matrix}, positive=1)
        put_blocks(run, "DMFT_results/last_iter/Sigma_freq_1", {"ud_0": lone}, positive=1)
        run.create_group("DMFT_results/last_iter/Sigma_maxent_0")


@pytest.mark.filterwarnings("ignore::fesom_xr.FitWarning")
def test_the_recipes_work_one_after_the_other(tmp_path, monkeypatch):
    text = (Path(__file__).parents[1] / "docs/recipes.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    write_inputs()
    solve, names = workflows.continue_dataset, {}

    def briefly(data, **options):
        less = {"realizations": 10, "priors": "smooth"} if options["method"] == "fesom" else {}
        return solve(data, **options | less)

    monkeypatch.setattr(workflows, "continue_dataset", briefly)
    monkeypatch.setattr(plt.Figure, "savefig", lambda *_, **__: plt.close("all"))
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.S):
        if language == "python":
            for _ in range(2 if "Sigma_maxent" in block else 1):
                exec(block, names)
            plt.close("all")
        for line in block.splitlines() if language == "sh" else ():
            assert cli.main(shlex.split(line, comments=True)[1:]) == 0, line
    with h5py.File("dmft_real.h5") as archive:
        values = archive["DMFT_results/last_iter/Sigma_maxent_0/up/data"][()] @ [1, 1j]
        assert archive["DMFT_results/last_iter/Sigma_maxent_1/ud_0/data"].shape == (3001, 1, 1, 2)
    assert np.linalg.eigvalsh((values - values.conj().swapaxes(1, 2)) / 2j).max() < 1e-12
    np.testing.assert_allclose(names["lattice"].fesom.mean().integrate("omega"), 1, atol=0.01)
    assert names["occupation"].dims == ("spin", "orbital")
    moment = sum(centre * weight for centre, _, weight in SPECTRA["metal"])
    for name, exact in {
        "filling": 0.5,
        "moment": moment,
        "dc": float((CONDUCTIVITY * peaks((0, 0.2, 1))).integrate("omega")),
    }.items():
        lower, upper = names[name]["lower"], names[name]["upper"]
        assert lower - 1e-3 < exact < upper + 1e-3
        assert upper - lower < (0.6 if name == "dc" else 0.4) * exact
    found, total = on(names["conductivity"].fesom.mean().compute(), FINE), CONDUCTIVITY.integrate("omega")
    assert abs(found - CONDUCTIVITY).integrate("omega") < 0.15 * total
    assert names["optical_weight"]["weight"] == pytest.approx(float(total) / 2, rel=1e-3)
    features = names["features"]
    is_strong = (features["share"] > 0.5) & (features["weight"] > 0.1 * total)
    np.testing.assert_allclose(features["position"][is_strong], [-3, 0, 3], atol=0.3)
    assert abs(names["change"].fesom.mean()).integrate("omega") < 0.2  # both are of one spectrum
