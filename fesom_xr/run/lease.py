"""One writer at a time for a store.

The writer keeps a token in the file `.writer`, and workers write only while they find their own run's
token there. On a local path an operating-system lock tells whether the writer lives. Where there is
none, the writer renews the file, and one that has fallen silent is taken for dead.
"""

import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import filelock
import psutil
from fsspec.implementations.local import LocalFileSystem

from fesom_xr.errors import StoreError
from fesom_xr.run.location import Location

FILES = (".writer", ".lock")
RENEWAL, EXPIRY = 10.0, 60.0  # seconds


def holder(location: Location) -> dict[str, Any]:
    try:
        return dict(json.loads(location.read(".writer") or b"{}"))
    except (ValueError, TypeError):  # cut short by a kill
        return {}


class Lease:
    def __init__(self, location: Location) -> None:
        self.location, self.token = location, uuid.uuid4().hex
        self._lock: filelock.BaseFileLock | None = None
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._renew, daemon=True)

    def __enter__(self) -> "Lease":
        self._made_folder = not self.location.has("")
        self.location.fs.makedirs(self.location.path, exist_ok=True)
        self._lock = self._system_lock()
        try:
            other = holder(self.location)
            # Some network file systems lock for one machine only.
            if other and not (self._lock and other.get("host") == socket.gethostname()) and _lives(other):
                raise self._busy()
            self._write()
        except BaseException:
            self._unlock()
            raise
        self._renewer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._renewer.join()
        with suppress(OSError):
            if holder(self.location).get("token") == self.token:
                self.location.remove(".writer")
        self._unlock()
        with suppress(OSError):
            if self._made_folder and not self.location.names():
                self.location.fs.rmdir(self.location.path)

    def _system_lock(self) -> filelock.BaseFileLock | None:
        if not isinstance(self.location.fs, LocalFileSystem):
            return None
        lock = filelock.FileLock(Path(self.location.path, ".lock"), timeout=0)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise self._busy() from None
        except NotImplementedError:  # a file system without locks
            return None
        return lock

    def _unlock(self) -> None:
        if self._lock:
            with suppress(OSError):
                self.location.remove(".lock")
            self._lock.release()

    def _write(self) -> None:
        record = {"token": self.token, "host": socket.gethostname(), "pid": os.getpid(), "time": time.time()}
        self.location.write(".writer", json.dumps(record).encode())

    def _renew(self) -> None:
        while not self._released.wait(RENEWAL):
            with suppress(OSError):  # the workers meet the same fault, and report it
                if holder(self.location).get("token") == self.token:
                    self._write()

    def _busy(self) -> StoreError:
        other = holder(self.location)
        who = f" (process {other.get('pid')} on {other.get('host')})" if other else ""
        return StoreError(
            f"Another run{who} is writing to {self.location}. Wait for it, or choose another store. "
            f"A run that was killed on another machine frees the store after {EXPIRY:.0f} s."
        )


def _lives(record: dict[str, Any]) -> bool:
    if record.get("host") == socket.gethostname() and not psutil.pid_exists(record.get("pid", 0)):
        return False
    return bool(time.time() - record.get("time", 0) < EXPIRY)
