"""Execute the notebooks in place. The argument is the DCA++ file that example 3 reads."""

import os
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

folder, dca_file = Path(__file__).parents[1] / "notebooks", Path(sys.argv[1]).resolve()
os.environ["DCA_FILE"] = str(dca_file)
os.environ.pop("MPLBACKEND", None)
for path in sorted(folder.glob("*.ipynb")):
    if "DCA_FILE" in path.read_text(encoding="utf-8") and not dca_file.is_file():
        print(f"{path.name}: skipped, since there is no file {sys.argv[1]}")
        continue
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=900, record_timing=False).execute(cwd=folder)
    nbformat.write(notebook, path)
    print(f"{path.name}: done")
