"""The command `fesom-xr`. It only forwards."""

import contextlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from fesom_xr import progress
from fesom_xr.cli import flags
from fesom_xr.cli.messages import ClosedPipeError, Voice
from fesom_xr.errors import FitWarning, InputError

INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    options = flags.parser().parse_args(arguments)
    voice = Voice(sys.argv[1:] if arguments is None else arguments)
    os.environ["MPLBACKEND"] = "agg"
    with contextlib.suppress(AttributeError):
        sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        with progress.clock("starting", not options.quiet):
            from fesom_xr.cli import commands
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # the report has them
            getattr(commands, options.command)(options, voice)
    except KeyboardInterrupt as interrupt:
        voice.complain(" ".join(["fesom-xr: interrupted.", *getattr(interrupt, "__notes__", [])]))
        if arguments is None:  # so this is the program, and not a call from another
            _leave_at_once()
        return INTERRUPTED
    except ClosedPipeError:  # as behind `| head`; Python must not fail again when it flushes at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError, MemoryError) as error:
        voice.complain(f"fesom-xr: error: {error or 'out of memory'}")
        return 1
    return 0


def _leave_at_once() -> NoReturn:
    """Python would wait for every thread, such as one that compiles. The store is closed already."""
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    os._exit(INTERRUPTED)
