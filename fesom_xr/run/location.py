"""A store's folder, on a local disk or behind an fsspec URL."""

import os
import uuid
from dataclasses import dataclass
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from fesom_xr.errors import StoreError


@dataclass(frozen=True)
class Location:
    url: str  # absolute, since workers have their own working directory
    fs: Any
    path: str

    @classmethod
    def of(cls, store: Any) -> "Location":
        if not isinstance(store, str | os.PathLike) or not os.fspath(store):
            raise StoreError(f"store must be a path or an fsspec URL, not {store!r}.")
        url = str(os.fspath(store))
        if "://" not in url:
            path = os.path.abspath(os.path.expanduser(url))
            return cls(path, LocalFileSystem(), path)
        try:
            fs, path = fsspec.core.url_to_fs(url)
        except (ValueError, ImportError) as error:
            raise StoreError(f"Cannot use {url}: {error}. Correct the URL, or install its package.") from None
        return cls(path if isinstance(fs, LocalFileSystem) else url, fs, path)

    def __str__(self) -> str:
        return self.url

    def has(self, name: str) -> bool:
        self.fs.invalidate_cache()
        return bool(self.fs.exists(f"{self.path}/{name}"))

    def names(self, folder: str = "") -> set[str]:
        self.fs.invalidate_cache()
        try:
            entries = self.fs.ls(f"{self.path}/{folder}".rstrip("/"), detail=False)
        except FileNotFoundError:
            return set()
        return {entry.rstrip("/").rsplit("/", 1)[-1] for entry in entries}

    def read(self, name: str) -> bytes | None:
        try:
            return bytes(self.fs.cat_file(f"{self.path}/{name}"))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, name: str, content: bytes) -> None:
        """Readers see the old content or the new, whenever the writer dies."""
        target = f"{self.path}/{name}"
        if not isinstance(self.fs, LocalFileSystem):
            self.fs.pipe_file(target, content)
            return
        partial = f"{target}.{uuid.uuid4().hex}.partial"
        with open(partial, "wb") as file:
            file.write(content)
        os.replace(partial, target)

    def remove(self, name: str) -> None:
        if self.has(name):
            self.fs.rm(f"{self.path}/{name}", recursive=True)
