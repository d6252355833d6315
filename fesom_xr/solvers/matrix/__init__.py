"""Realizations of a positive semidefinite matrix of weights P(ω), which fits the data of all its components.

A realization is drawn by `starts`, and fitted by the cheap moves of `descent`. Where those stall, as on very
precise data of poles, `interior` takes over. `realizations` joins the three, and sets their one threshold.
"""

from fesom_xr.solvers.matrix.problem import BlockProblem
from fesom_xr.solvers.matrix.realizations import Matrix

__all__ = ["BlockProblem", "Matrix"]
