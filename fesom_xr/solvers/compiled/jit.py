"""How the loops are compiled."""

import sys
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba

from fesom_xr.solvers import packed, tuning

# numba's cache misses an edit to a callee or a constant in another file, so every name carries a checksum.
_SOURCES = [*sorted(Path(__file__).parent.glob("*.py")), Path(packed.__file__), Path(tuning.__file__)]
_EDITION = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))


def _compile(function: Callable[..., object], **options: Any) -> Any:
    function.__qualname__ += f"_{_EDITION:x}"
    options |= {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable cache folder
        return numba.njit(**options)(function)


def is_cached(function: "numba.core.dispatcher.Dispatcher") -> bool:
    """Whether a call will find the function compiled, in this process or on disk."""
    pattern = f"*.{function.py_func.__qualname__}-*.py{sys.version_info.major}{sys.version_info.minor}*.nbi"
    folder = function.stats.cache_path
    return bool(function.signatures or (folder and any(Path(folder).glob(pattern))))


# Nothing may allocate: reference counting would cost more than the small loops themselves. Only an entry
# may be called from Python, since wrappers are slow to compile.
# No fastmath: a call may reach any compiled copy of its callee, and all must give the same realizations.
entry = _compile
called = partial(_compile, no_cpython_wrapper=True)
pasted = partial(called, inline="always")  # into its caller, so that it is not compiled twice
