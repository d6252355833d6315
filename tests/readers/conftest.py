"""A model with a few poles, whose functions are known on every axis, and ways to write it to files."""

from pathlib import Path

import numpy as np
import pytest
from scipy.special import spherical_in

SHARED = Path(__file__).resolve().parents[3] / "shared" / "data"


class Model:
    poles = np.array([-1.3, 0.2, 1.7])
    weights = np.array([0.3, 0.45, 0.25])

    def __init__(self, beta=10.0, count=24):
        self.beta = beta
        self.wn = (2 * np.arange(count) + 1) * np.pi / beta
        self.both = np.concatenate([-self.wn[::-1], self.wn])
        self.nu = 2 * np.arange(count) * np.pi / beta
        self.tau = np.linspace(0, beta, 41)
        self.g = self.giw(self.wn)
        self.err = 1e-3 / (1 + self.wn)

    def giw(self, w):
        return (self.weights / (1j * w[:, None] - self.poles)).sum(1)

    def gtau(self, tau):
        exponent = -tau[:, None] * self.poles - np.logaddexp(0, -self.beta * self.poles)
        return -(self.weights * np.exp(exponent)).sum(1)

    def gl(self, count):
        order, x = np.arange(count)[:, None], self.beta * self.poles / 2
        terms = (-np.sign(x)) ** order * spherical_in(order, abs(x)) / (2 * np.cosh(x))
        return -self.beta * (np.sqrt(2 * order + 1) * terms) @ self.weights

    def chi(self, nu):
        return 0.7 / (nu**2 + 0.8**2)

    def chitau(self, tau):
        return 0.7 * np.cosh(0.8 * (tau - self.beta / 2)) / (1.6 * np.sinh(0.4 * self.beta))


@pytest.fixture
def m():
    return Model()


@pytest.fixture
def model():
    return Model


@pytest.fixture
def write(tmp_path):
    """Write columns as text, and return the path."""

    def save(*columns, name="data.dat", header="", fmt="%.17g", delimiter=" "):
        np.savetxt(
            tmp_path / name,
            np.column_stack(columns),
            fmt,
            delimiter,
            header=header,
            comments="",
            encoding="utf-8",
        )
        return tmp_path / name

    return save


@pytest.fixture
def real_file():
    def locate(name):
        if not (SHARED / name).exists():
            pytest.skip(f"the public data file {name} is not in ../shared/data")
        return SHARED / name

    return locate
