"""The boundaries between the packages, and what a wheel must hold."""

import ast
import tomllib
from pathlib import Path

import pytest

import flightstack

ROOT = Path(__file__).resolve().parents[1]


def imports_of(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module


@pytest.mark.parametrize("folder", ["flightstack", "sim", "hardware"])
def test_vehicles_are_found_through_entry_points_and_never_imported(folder):
    vehicles = ("flightstack.sim", "flightstack.hardware")
    assert [name for name in imports_of(folder) if name.startswith(vehicles)] == []


def test_the_solver_knows_nothing_of_flying():
    ours = {
        name.split(".")[1] for name in imports_of("flightstack/solver") if "flightstack." in name
    }
    assert ours <= {"arrays", "errors", "lie", "solver"}


def test_every_package_goes_into_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ".".join(("flightstack", *path.parent.relative_to(ROOT).parts)).replace(".flightstack", "")
        for folder in ("flightstack", "sim", "hardware", "missions")
        for path in (ROOT / folder).rglob("*.py")
    }
    assert found == set(listed)


def test_every_public_name_resolves():
    assert [
        getattr(flightstack, name).__name__ for name in flightstack.__all__
    ] == flightstack.__all__
