"""What figures show: titles, ranges, legends and functions."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from helpers import run
from matrices import DIMS, OMEGA, crossing

import fesom_xr
from fesom_xr import InputError


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def made(centres, statistics="fermion", **coords):
    """A peak for each k, which moves a little from one realization to the next."""
    shifts = np.random.default_rng(0).normal(0, 0.05, (30, 1, 1)) + np.reshape(centres, (-1, 1))
    A = np.exp(-0.5 * ((OMEGA - shifts) / 0.4) ** 2)
    coords = {"omega": OMEGA, "k": np.arange(len(centres)), **{name: ("k", x) for name, x in coords.items()}}
    return xr.Dataset(
        {"A": (("realization", "k", "omega"), A)}, coords, {"statistics": statistics, "beta": 2.0}
    )


def test_panels_have_physical_titles_and_show_where_the_weight_is():
    result = made([-3, 4], kx=[0, np.pi / 2], ky=[0.3, 3.14])
    axes = result.fesom.plot().axes
    assert [ax.get_title() for ax in axes] == ["(kx, ky) = (0, 0.3)", "(kx, ky) = (π/2, π)"]
    np.testing.assert_allclose([ax.get_xlim() for ax in axes], [(-5, -1), (2, 6)], atol=0.2)
    first, second = result.fesom.plot(share=True).axes
    assert first.get_xlim() == second.get_xlim()
    assert first.get_ylim() == second.get_ylim()
    assert first.get_xlim()[0] < -4.2 < 5.2 < first.get_xlim()[1]
    assert result.fesom.plot(window=(-1, 2)).axes[1].get_xlim() == (-1, 2)
    with pytest.raises(InputError, match="window"):
        result.fesom.plot(window=(2, 1))


@pytest.mark.parametrize("count", [1, 5])
def test_no_legend_covers_data(count):
    result = made([0] * count).assign(A=lambda x: 0 * x["A"] + 1)
    figures = [
        result.fesom.plot(realizations=2),
        fesom_xr.compare(dict.fromkeys("abcdefg", result.isel(k=0))),
    ]
    for figure in figures:
        figure.canvas.draw()
        ax = figure.axes[0]
        assert (ax.get_legend() or figure.legends[0]).get_window_extent().y0 > ax.transData.transform((0, 1))[
            1
        ]


def test_tex_is_typeset_on_request_only():
    result = made([0, 1], name=[r"$\Gamma$", "M"])
    assert not result.fesom.plot().axes[0].title.get_parse_math()
    figure = result.fesom.plot(tex=True)
    figure.canvas.draw()
    assert figure.axes[0].title.get_parse_math()


def test_bosons_are_drawn_along_a_path():
    leg = np.linspace(0, np.pi, 7)
    result = made(
        np.linspace(1, 3, 13), "boson", qx=np.append(leg, leg[1:] * 0 + np.pi), qy=np.append(0 * leg, leg[1:])
    )
    ax, bar = result.fesom.plot(function="structure_factor").axes
    np.testing.assert_allclose(ax.collections[0].get_array(), result.fesom.structure_factor().fesom.mean().T)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["(0, 0)", "(π, 0)", "(π, π)"]
    assert bar.get_ylabel() == "S(ω)"
    (ax,) = result.isel(k=3).fesom.im_chi().fesom.plot().axes
    assert ax.get_ylabel() == "Im χ(ω)"
    (ax,) = result["A"].sel(omega=2, method="nearest").fesom.plot().axes
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), result.fesom.mean().sel(omega=2, method="nearest"))


def test_a_matrix_has_a_panel_for_each_element_with_re_and_im():
    A = np.moveaxis(crossing(0.4 + 0.5j), 0, -1)
    variables = {"A": (("realization", *DIMS, "omega"), [A, 1.1 * A]), "constant": (DIMS, np.eye(2))}
    result = xr.Dataset(variables, {"omega": OMEGA}, {"matrix": DIMS, "quantity": "self_energy"})
    result["omega"].attrs = result.attrs
    axes = result.fesom.plot(function="retarded").axes
    assert [ax.get_title() for ax in axes] == [f"element = ({pair})" for pair in ("0, 0", "1, 1", "0, 1")]
    mean = result.fesom.retarded().fesom.mean()[0, 1]
    np.testing.assert_allclose([line.get_ydata() for line in axes[2].lines[:2]], [mean.real, mean.imag])
    assert axes[2].get_ylim()[0] < mean.imag.min()
    assert axes[0].get_ylabel() == "Σ(ω)"


def test_the_ruler_counts_the_resolutions(result):
    ax = result.fesom.plot(window=(-4, 3)).axes[0]
    (ruler,) = ax.patches
    ends = ruler.get_path().vertices.reshape(-1, 4, 2)[:-1, :2, 0]
    resolution = result.fesom.resolution().interp(omega=ends.mean(axis=1))
    np.testing.assert_allclose(np.diff(ends).ravel(), resolution, rtol=0.6)
    assert "data's resolution" in [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("function", "resolution"), [("spectrum", None), ("im_chi", 0.4), ("structure_factor", 0.4)]
)
def test_bounds_are_drawn_around_curves_that_are_smoothed_alike(function, resolution):
    data = fesom_xr.synthetic("two-peaks", statistics="boson", beta=2, points=16, noise=1e-6)
    result = run(data, method="maxent", points=61)
    ax = result.fesom.plot(bounds=True, function=function, resolution=resolution).axes[0]
    mean, lower, upper = (line.get_ydata() for line in ax.lines[:3])
    assert ((lower - 1e-3 < mean) & (mean < upper + 1e-3)).all()
    assert (upper - lower).max() < abs(mean).max()
    for wrong in ({"function": "retarded"}, {"kind": "map"}, {"resolution": 0}):
        with pytest.raises(InputError, match=r"Bounds are|positive number"):
            result.fesom.plot(bounds=True, **wrong)
