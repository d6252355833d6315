"""Limits on the size of an input and of a result, so that a wrong file or a wrong number fails fast."""

import psutil

from fesom_xr.errors import InputError

MAX_TEXT_BYTES = 256 * 2**20  # size of a text file
MAX_POINTS = 200_000  # frequencies, times or Legendre coefficients of one function
MAX_COVARIANCE_POINTS = 5_000  # the same, where a covariance is given: its cost is cubic
MAX_VALUES = 200_000_000  # numbers in one array, over all its dimensions
MAX_ORBITALS = 16  # of a matrix, whose time grows as the fourth power of that


def check_size(count: int, limit: int, what: str, remedy: str = "Select a part of the data.") -> None:
    """Refuse `count` of `what` (a plural, such as "points along tau") if that is beyond `limit`."""
    if count > limit:
        raise InputError(f"The input has {count:,} {what}; the limit is {limit:,}. {remedy}")


def require_memory(size_in_bytes: float, what: str, remedy: str) -> None:
    """Refuse `what` if it is larger than all the memory of this machine."""
    memory = psutil.virtual_memory().total
    if size_in_bytes > memory:
        raise InputError(
            f"{what} would take {size_text(size_in_bytes)}, and this machine has {size_text(memory)} of "
            f"memory. {remedy}"
        )


def size_text(size_in_bytes: float) -> str:
    value, units = size_in_bytes / 1000, ["kB", "MB", "GB", "TB"]
    while value >= 1000 and len(units) > 1:
        value, units = value / 1000, units[1:]
    return f"{value:.2g} {units[0]}" if value < 10 else f"{value:,.0f} {units[0]}"
