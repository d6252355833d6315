"""NumPy's .npy format, read within the limits on size and without ever unpickling."""

import math
from typing import IO

import numpy as np

from fesom_xr.errors import InputError
from fesom_xr.limits import MAX_VALUES, check_size

MAGIC = b"\x93NUMPY"


class NoNumbersError(InputError):
    """The array holds objects or text."""


def read(file: IO[bytes], name: str) -> np.ndarray:
    is_first = np.lib.format.read_magic(file)[0] == 1
    header = np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
    shape, _, dtype = header(file)
    if dtype.kind not in "iufc":
        raise NoNumbersError(
            f"{name} is pickled or holds no numbers; unpickling can run code. Store plain arrays."
        )
    check_size(math.prod(shape), MAX_VALUES, f"values in {name}")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)
