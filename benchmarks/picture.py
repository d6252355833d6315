"""The README's picture: PrNiO₂ from a file of w2dynamics, with no option. Takes DATA and a path."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
from real_files import PRNIO2

import fesom_xr

if __name__ == "__main__":
    path = Path(sys.argv[1], PRNIO2)
    if not path.exists():
        sys.exit(print(f"{path} is absent, so the picture stays."))
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained", gridspec_kw={"wspace": 0.06})
    for ax, name in zip(axes, ("giw", "siw"), strict=True):
        data = fesom_xr.open_data(path, select=name, unit="eV").isel(band=0, spin=0, drop=True)
        data.fesom.continue_(progress=False).fesom.plot(ax=ax)
        ax.set_title({"giw": "Green's function", "siw": "self-energy"}[name])
    figure.savefig(sys.argv[2], dpi=100)
