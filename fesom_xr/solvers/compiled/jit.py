"""How the loops are compiled."""

import sys
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba

# numba's cache misses an edit to a callee in another file, so every name carries a checksum of them all.
_EDITION = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))
_FAST = {"reassoc", "contract", "arcp", "nsz"}  # comparisons with NaN must stay false


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    function.__qualname__ += f"_{_EDITION:x}"
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable cache folder
        return numba.njit(**options)(function)


def is_cached(function: Any) -> bool:
    """Whether a call will find the function compiled, in this process or on disk."""
    pattern = f"*.{function.py_func.__qualname__}-*.py{sys.version_info.major}{sys.version_info.minor}*.nbi"
    folder = function.stats.cache_path
    return bool(function.signatures or (folder and any(Path(folder).glob(pattern))))


# Only an entry may allocate, or be called from Python: reference counting would cost more than the small
# loops themselves, and wrappers take a fifth of the time to compile.
entry = partial(_compile, fastmath=_FAST)
_inner = partial(_compile, _nrt=False, no_cpython_wrapper=True)
# A call that is left to the linker can reach another copy of the callee. So that fresh and cached code give
# the same realizations, a callee is either inlined, or keeps its sums in order.
inline = partial(_inner, fastmath=_FAST, forceinline=True)
pasted = partial(inline, inline="always")  # into its one caller, so that it is not compiled twice
called = partial(_inner, fastmath=False)
