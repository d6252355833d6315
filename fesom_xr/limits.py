"""Limits on the size of an input, far above real use, so that a wrong file fails fast."""

from fesom_xr.errors import InputError

MAX_TEXT_BYTES = 256 * 2**20  # size of a text file
MAX_POINTS = 200_000  # frequencies, times or Legendre coefficients of one function
MAX_COVARIANCE_POINTS = 5_000  # the same, where a covariance is given: its cost is cubic
MAX_VALUES = 200_000_000  # numbers in one array, over all its dimensions


def check_size(count: int, limit: int, what: str, remedy: str = "Select a part of the data.") -> None:
    """Refuse `count` of `what` (a plural, such as "points along tau") if that is beyond `limit`."""
    if count > limit:
        raise InputError(f"The input has {count:,} {what}; the limit is {limit:,}. {remedy}")
