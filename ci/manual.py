"""Types a page of the manual. As a script, it renews the outputs and the picture of the tutorial."""

import contextlib
import io
import os
import re
import shlex
import shutil
import tempfile
from pathlib import Path

from fesom_xr import cli

DOCS = Path(__file__).resolve().parents[1] / "docs"
BLOCK = re.compile(r"```(\w+)\n(.*?)```", re.S)


def typed(page: str, names: dict[str, object]) -> str:
    """Runs its blocks, and returns it with the output of each in the `text` block that follows, if any."""
    printed = ""

    def renewed(block: re.Match[str]) -> str:
        nonlocal printed
        language, code = block.groups()
        if language == "text":
            return f"```text\n{printed}```"
        with contextlib.redirect_stdout(io.StringIO()) as output:
            if language == "python":
                exec(code, names)
            else:
                for line in code.splitlines():
                    _command(line)
        printed = output.getvalue()
        return block[0]

    return BLOCK.sub(renewed, page)


def _command(line: str) -> None:
    program, *arguments = shlex.split(line, comments=True)
    if program == "cd":
        os.chdir(*arguments)
    elif program != "fesom-xr" or cli.main(arguments) != 0:
        raise RuntimeError(f"This fails: {line}")


if __name__ == "__main__":
    tutorial = DOCS / "tutorial.md"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        tutorial.write_text(typed(tutorial.read_text(encoding="utf-8"), {}), encoding="utf-8")
        shutil.copy("metal.png", DOCS / "tutorial.png")
