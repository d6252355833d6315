"""The direction of imports, and that the schema is the one description of a result."""

import ast
from pathlib import Path

import pytest
from helpers import quick as run
from helpers import self_energy

import fesom_xr
from fesom_xr import schema

PACKAGE = Path(fesom_xr.__file__).parent
FRONT = {"__init__", "__main__", "accessor", "cli", "workflows"}  # they may import anything
BASE = {path.stem for path in PACKAGE.glob("*.py")} - FRONT
MAY_IMPORT = {
    "readers": set(),
    "solvers": set(),
    "prepare": {"solvers"},
    "store": {"readers"},
    "run": {"prepare", "solvers", "store"},
    "results": set(),
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_one_way():
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if part not in FRONT:
            names = [f"{name}.".split(".") for name in imported(path)]
            allowed = BASE | {part} | (set() if part in BASE else MAY_IMPORT[part])
            assert {name[1] for name in names if name[0] == "fesom_xr"} <= allowed, path
            assert part != "solvers" or not {name[0] for name in names} & {"xarray", "dask", "zarr"}


@pytest.mark.parametrize("method", ["fesom", "maxent"])
def test_a_result_is_what_the_schema_says(method):
    result = run(self_energy(), method=method, realizations=2).drop_vars("G_fit")
    described = schema.HEADER | schema.solved(method, "constant", "slope")
    assert {name: v.attrs["long_name"] for name, v in result.items()} == {
        name: v.description for name, v in described.items()
    }


def test_the_manual_names_every_variable():
    text = (Path(__file__).parents[1] / "docs/conventions.md").read_text(encoding="utf-8")
    assert not [name for name in schema.INPUT | schema.HEADER | schema.SOLVED if f"`{name}`" not in text]
