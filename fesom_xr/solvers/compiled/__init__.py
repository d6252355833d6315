"""The hot loops. They hold no GIL, call no BLAS and allocate nothing per step.

Import this package late: numba is slow to load.
"""

from fesom_xr.solvers.compiled.jit import is_cached
from fesom_xr.solvers.compiled.search import conditioned, linearized, pilot, plain, polish_space, workspace
from fesom_xr.solvers.compiled.streams import lots

__all__ = ["conditioned", "is_cached", "linearized", "lots", "pilot", "plain", "polish_space", "workspace"]
