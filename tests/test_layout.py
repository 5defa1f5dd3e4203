"""The boundaries between the packages, and what an installation must hold."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import flightstack

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
BOTTOM = {"arrays", "colours", "errors", "filenames", "formatting", "lie"}
SOURCES = {
    path.stem: [path] if path.is_file() else sorted(path.rglob("*.py"))
    for path in (*(ROOT / "flightstack").iterdir(), ROOT / "sim", ROOT / "hardware")
    if path.name[0] != "_" and (path.suffix == ".py" or (path / "__init__.py").exists())
}


def imports_in(node):
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom) and not node.level:
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif getattr(node, "name", None) != "_repr_html_":
        for child in ast.iter_child_nodes(node):
            yield from imports_in(child)


def imports_of(package):
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in SOURCES[package])
    return [name.split(".") for tree in trees for name in imports_in(tree)]


def allowed_imports():
    """The table in docs/architecture.md."""
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    rows = re.findall(r"(?m)^\| `(\w+)` \|[^|\n]*\|([^|\n]*)\|$", page)
    return {package: set(re.findall(r"`(\w+)`", allowed)) for package, allowed in rows}


def requirements():
    extras = PROJECT["project"]["optional-dependencies"].values()
    return list(map(Requirement, sum(extras, PROJECT["project"]["dependencies"])))


def pins(name):
    lines = re.findall(r"(?m)^([\w.-]+)==(\S+)", (ROOT / name).read_text())
    return {canonicalize_name(package): version for package, version in lines}


@pytest.mark.parametrize("package", sorted(SOURCES))
def test_a_package_imports_only_what_the_manual_allows(package):
    allowed = set() if package in BOTTOM else allowed_imports()[package]
    ours = {name[1] for name in imports_of(package) if name[0] == "flightstack"}
    assert ours - BOTTOM - {package} <= allowed


def test_the_packages_form_layers_with_the_vehicles_outside():
    below = set()
    for package, allowed in allowed_imports().items():
        assert allowed <= below - {"sim", "hardware"}, package
        below.add(package)


def test_every_library_that_is_imported_is_named():
    named = {canonicalize_name(each.name) for each in requirements()}
    imported = {name[0] for package in SOURCES for name in imports_of(package)}
    providers = packages_distributions()
    for module in imported - sys.stdlib_module_names - {"flightstack"}:
        if module in providers:  # an extra need not be installed
            assert named & set(map(canonicalize_name, providers[module])), module


def test_both_ends_of_each_range_are_pinned():
    newest, oldest = pins("constraints.txt"), pins("constraints-oldest.txt")
    for each in requirements():
        assert each.specifier.contains(newest[canonicalize_name(each.name)]), each
    for each in map(Requirement, PROJECT["project"]["dependencies"]):
        assert f">={oldest[canonicalize_name(each.name)]}" in str(each.specifier).split(","), each


def test_every_package_goes_into_the_wheel():
    found = {
        ".".join(("flightstack", *path.parent.relative_to(ROOT).parts)).replace(".flightstack", "")
        for folder in ("flightstack", "sim", "hardware", "missions")
        for path in (ROOT / folder).rglob("*.py")
    }
    assert found == set(PROJECT["tool"]["setuptools"]["packages"])


def test_every_public_name_resolves():
    assert [
        getattr(flightstack, name).__name__ for name in flightstack.__all__
    ] == flightstack.__all__
