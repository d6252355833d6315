"""What is known of each member before its realizations, so that no later call has to find it again.

It lies in a folder of the store that is named after the run. A result needs none of it: a file that is lost
or damaged is only made again.
"""

import io
import re
import zipfile
from dataclasses import dataclass

import numpy as np

from fesom_xr.store.chunks import disk_errors, require_lease
from fesom_xr.store.location import Location

FOLDER = re.compile(r"\.survey-[0-9a-f]{32}")


@dataclass(frozen=True)
class Interim:
    url: str
    token: str  # of the lease
    folder: str

    @classmethod
    def of(cls, location: Location, token: str, run: str) -> "Interim":
        """`run` is a digest of all that decides its values."""
        return cls(location.url, token, f".survey-{run}")

    def read(self, member: int, stage: str) -> dict[str, np.ndarray] | None:
        content = Location.of(self.url).read(self._file(member, stage))
        try:
            with zipfile.ZipFile(io.BytesIO(content or b"")) as file:
                return {
                    name.removesuffix(".npy"): np.load(io.BytesIO(file.read(name)), allow_pickle=False)
                    for name in file.namelist()
                }
        except (zipfile.BadZipFile, ValueError, EOFError, RuntimeError):
            return None

    def write(self, member: int, stage: str, arrays: dict[str, np.ndarray]) -> None:
        location, content = Location.of(self.url), io.BytesIO()
        np.savez(content, **arrays)  # type: ignore[arg-type]
        require_lease(self.url, self.token)
        with disk_errors(location):
            location.make_folder(self.folder)
            location.write(self._file(member, stage), content.getvalue())

    def forget(self, member: int, stage: str) -> None:
        Location.of(self.url).remove(self._file(member, stage))

    def count(self, stage: str) -> int:
        return sum(name.endswith(f".{stage}.npz") for name in Location.of(self.url).names(self.folder))

    def of_other_runs(self) -> list[str]:
        names = Location.of(self.url).names()
        return [name for name in names if FOLDER.fullmatch(name) and name != self.folder]

    def _file(self, member: int, stage: str) -> str:
        return f"{self.folder}/{member}.{stage}.npz"
