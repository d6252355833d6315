"""A(k, ω) = −Im[(ω + iη + μ − H(k) − Σ(ω))⁻¹] / π from each realization of Σ, averaged over cells of ω."""

import numbers

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fesom_xr import labels
from fesom_xr.errors import InputError
from fesom_xr.hermitian import adjoint
from fesom_xr.results.access import fact, matrix_dims, spectra
from fesom_xr.results.grids import frequencies
from fesom_xr.results.real_axis import retarded
from fesom_xr.results.statistics import quantiles_of

VALUES = 2_000_000  # of the matrices that one task inverts
SMALL = 0.25  # the size of M up to which artanh(M) / M = 1 + M²/3 will do
LEAST_OF_MEDIAN = 0.15  # of −Im Σ. More leaves a smoother mean, and changes more realizations.
SAMPLE = 400  # realizations that are enough to tell the median
_ONE = ("_row", "_column")  # the dims of a scalar, as a matrix


def lattice_spectrum(
    result: xr.Dataset, dispersion: xr.DataArray | ArrayLike, mu: float, eta: float, omega: ArrayLike | None
) -> xr.Dataset:
    _require_self_energy(result)
    if not (
        isinstance(mu, numbers.Real) and isinstance(eta, numbers.Real) and eta >= 0 and np.isfinite(mu + eta)
    ):
        raise InputError(f"mu must be a finite number and eta a non-negative one, not {mu!r} and {eta!r}.")
    H, dims = _hamiltonian(result, dispersion)
    H = H - mu * _identity(H, dims)
    grid = result["omega"].values
    at = _widened(grid, result, H, dims) if omega is None else frequencies(omega)
    distinct, order = np.unique(at, return_inverse=True)
    edges = np.concatenate([distinct[:1], (distinct[1:] + distinct[:-1]) / 2, distinct[-1:]])
    # Σ is taken as linear between these. A single frequency has a cell of no width.
    nodes = np.union1d(edges, grid[(grid > edges[0]) & (grid < edges[-1])]) if distinct.size > 1 else edges
    sigma, H = _aligned(retarded(_without_rare_gaps(result), nodes), H, dims)
    room = max(1, VALUES // (nodes.size * H.sizes[dims[0]] ** 2))
    own = [dim for dim in H.dims if dim not in sigma.dims]
    chunk = min(room, sigma.sizes.get("realization", 1))
    sigma = sigma.chunk({dim: chunk if dim == "realization" else 1 for dim in sigma.dims[:-3]})
    A = xr.apply_ufunc(
        _averages,
        sigma.chunk(dict.fromkeys(sigma.dims[-3:], -1)).drop_vars("omega").rename(omega="_node"),
        H.chunk({dim: room // chunk if dim == own[-1] else 1 for dim in own}),
        kwargs={"z": nodes + 1j * (eta + 1e-11 * np.ptp(grid)), "edges": edges},
        input_core_dims=[["_node", *dims], dims],
        output_core_dims=[[dims[0], "omega"]],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": {"omega": distinct.size}, "meta": np.empty(0)},
        keep_attrs=False,
    )
    A = A.isel({"omega": order, _ONE[0]: 0} if dims == _ONE else {"omega": order})
    facts = {"statistics": "fermion", "quantity": "green"}
    A = A.assign_coords(omega=("omega", at, facts | {"grid": at}))
    attrs = {key: result.attrs[key] for key in ("method", "beta", "state", "warnings") if key in result.attrs}
    return xr.Dataset({"A": A} | ({"done": result["done"]} if "done" in result else {}), attrs=attrs | facts)


def _require_self_energy(result: xr.Dataset) -> None:
    A, matrix = spectra(result), fact(result, "matrix")
    if fact(result, "quantity") != "self_energy":
        raise InputError("A lattice spectrum needs a self-energy. Continue one with quantity='self_energy'.")
    is_part = False
    if matrix is not None:
        rows, columns = (A[dim].values.tolist() if dim in {*A.coords, *A.dims} else dim for dim in matrix)
        is_part = rows != columns
        if matrix_dims(A) and not set(rows) & set(columns):  # the columns have labels of their own
            is_part = len(rows) != len(columns)
    if is_part or fact(result, "signed"):
        raise InputError(
            "A lattice spectrum needs a diagonal element of Σ, or a square block on its diagonal. Select the "
            "same orbitals, by their labels, along both dims of the matrix."
        )


def _without_rare_gaps(result: xr.Dataset) -> xr.Dataset:
    """Where a few realizations happen to have no scattering, each would draw a thin band of its own into the
    mean. So none may fall below a small share of the median. A gap that most of them have stays one."""
    if result["A"].sizes.get("realization", 1) == 1:
        return result
    A, matrix = spectra(result), matrix_dims(result)
    sample = A if "done" in result else A.isel(realization=slice(SAMPLE))
    least = LEAST_OF_MEDIAN * quantiles_of(sample, np.array([0.5])).isel(quantile=0, drop=True)
    lacking = xr.apply_ufunc(
        _positive_part if matrix else lambda x: x.clip(0),
        (least.variable - A.variable).chunk(dict.fromkeys(matrix, -1)),
        input_core_dims=[matrix],
        output_core_dims=[matrix],
        dask="parallelized",
        output_dtypes=[A.dtype],
    )
    return result.assign(A=A.copy(data=(A.variable + lacking).data))


def _positive_part(matrices: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices))
    return vectors * values.clip(0)[..., None, :] @ adjoint(vectors)


def _hamiltonian(
    result: xr.Dataset, dispersion: xr.DataArray | ArrayLike
) -> tuple[xr.DataArray, tuple[str, ...]]:
    """As a Hermitian matrix, with its two dims."""
    dims = matrix_dims(result)
    if not isinstance(dispersion, xr.DataArray):
        if np.ndim(dispersion) not in (0, 1, 3):
            raise InputError(
                "dispersion is not (k) or (k, row, column). Pass a DataArray, whose dims have names."
            )
        names = ("k", *(dims or ("orbital", "orbital2")))
        dispersion = xr.DataArray(np.atleast_1d(dispersion), dims=names[: max(1, np.ndim(dispersion))])
    H = labels.numbers(dispersion, "dispersion")
    pairs = [dims, *((str(dim), f"{dim}2") for dim in H.dims)]
    own = next((pair for pair in pairs if pair and set(pair) <= set(H.dims)), None)
    dims = dims or own or _ONE
    if own is None:  # band energies are the diagonal
        size = H.sizes.get(dims[0], result.sizes.get(dims[0], 1))
        H = H * xr.DataArray(np.eye(size), dims=dims)
    H = H.rename(dict(zip(own or dims, dims, strict=True))).transpose(..., *dims)
    if H.shape[-1] != H.shape[-2]:
        raise InputError(f"H(k) is {H.shape[-2]} × {H.shape[-1]}. Pass a square matrix.")
    if abs(H.values - adjoint(H.values)).max() > 1e-4 * abs(H.values).max():
        raise InputError("dispersion is not Hermitian. Pass real band energies, or a Hermitian H(k).")
    if (size := result.sizes.get(dims[0], H.shape[-1])) != H.shape[-1]:
        raise InputError(
            f"H(k) is {H.shape[-1]} × {H.shape[-1]}, but Σ has {size} orbitals. Pass H(k) in the orbitals of "
            "Σ, or select those of Σ that it has."
        )
    return H.copy(data=(H.values + adjoint(H.values)) / 2), dims


def _identity(H: xr.DataArray, dims: tuple[str, ...]) -> xr.DataArray:
    return xr.DataArray(np.eye(H.sizes[dims[0]]), dims=dims)


def _aligned(
    sigma: xr.DataArray, H: xr.DataArray, dims: tuple[str, ...]
) -> tuple[xr.DataArray, xr.DataArray]:
    """Σ as a matrix too: one that is none is the diagonal."""
    if dims[1] not in sigma.dims:
        sigma = sigma.drop_vars([dim for dim in dims if dim not in sigma.dims], errors="ignore")
        sigma = sigma * _identity(H, dims)
    try:
        sigma, H = xr.align(sigma, H, join="exact")
    except ValueError:
        raise InputError(
            "dispersion shares a dim with Σ, but not its labels. Rename it, or match them."
        ) from None
    return sigma.transpose(..., "omega", *dims), H


def _widened(grid: np.ndarray, result: xr.Dataset, H: xr.DataArray, dims: tuple[str, ...]) -> np.ndarray:
    """The grid of Σ, continued to where a band lies beyond it. Out there, Re Σ only falls with ω."""
    first = result.isel(realization=slice(8), missing_dims="ignore").drop_vars("done", errors="ignore")
    sigma, H = _aligned(retarded(first, grid[[0, -1]]).fillna(0).compute(), H, dims)
    levels = [np.linalg.eigvalsh(x.transpose(..., *dims)) for x in (H, *sigma.transpose("omega", ...))]
    step = max(np.diff(grid)[[0, -1]].max(), np.ptp(grid) / 200)
    reach = [grid[0] - levels[0].min() - levels[1].min(), levels[0].max() + levels[2].max() - grid[-1]]
    below, above = (
        np.linspace(0, x, 1 + min(int(x / step), 400))[1:] for x in np.add(reach, 3 * step).clip(0)
    )
    return np.concatenate([grid[0] - below[::-1], grid, grid[-1] + above])


def _averages(sigma: np.ndarray, H: np.ndarray, z: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """From Σ (..., node, n, n) and H (..., n, n) to A (..., n, cell)."""
    X = z[:, None, None] * np.eye(H.shape[-1]) - np.nan_to_num(sigma) - H[..., None, :, :]
    A = -_mean_inverse(X[..., :-1, :, :], X[..., 1:, :, :]).imag.swapaxes(-1, -2) / np.pi
    if edges[-1] > edges[0]:
        starts = np.searchsorted(z.real, edges[:-1])
        A = np.add.reduceat(A * np.diff(z.real), starts, axis=-1) / np.diff(edges)
    return A.clip(0) + 0 * sigma[..., :1, :1, 0].real  # NaN stays


def _mean_inverse(first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The diagonal of the mean of X⁻¹, as X goes linearly from `first` to `last`.

    With G the inverse halfway and M = G (last − first) / 2, the mean is artanh(M) / M · G. That holds across
    a pole too, however narrow.
    """
    is_scalar, middle, half = first.shape[-1] == 1, (first + last) / 2, (last - first) / 2
    G = 1 / middle if is_scalar else np.linalg.inv(middle)
    times = np.multiply if is_scalar else np.matmul
    M = times(G, half)
    mean = np.einsum("...ii->...i", G) + np.einsum("...ij,...ji->...i", times(M, M), G) / 3
    is_steep = (M.real**2 + M.imag**2).sum(axis=(-1, -2)) > SMALL**2
    M, G = M[is_steep], G[is_steep]
    values, vectors = (M[..., 0], np.ones_like(M)) if is_scalar else np.linalg.eig(M)
    values = np.where(abs(values) < 1e-8, 1e-8, values)
    rotated = G if is_scalar else np.linalg.solve(vectors, G)
    mean[is_steep] = np.einsum("...ij,...j,...ji->...i", vectors, np.arctanh(values) / values, rotated)
    return mean
