import ast
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]


def by_name(lines):
    return {canonicalize_name(each.name): each for each in map(Requirement, lines)}


@pytest.mark.parametrize("python", ["3.11.0", "3.11.7", "3.12.1", "3.13.0"])
def test_every_dependency_is_pinned_within_its_range(python):
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    machine = {"python_full_version": python, "python_version": python[:4]}
    pins = by_name(line for line in lines if not (marker := Requirement(line).marker) or marker.evaluate(machine))
    wanted = by_name(PROJECT["dependencies"] + EXTRAS["dask"] + EXTRAS["dev"])
    del wanted["areawise"]
    for name, requirement in wanted.items():
        (pin,) = pins[name].specifier
        assert pin.operator == "==" and pin.version in requirement.specifier, name


def imports(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]


def test_the_product_imports_only_what_it_declares():
    declared, owners = set(by_name(PROJECT["dependencies"] + EXTRAS["dask"])), packages_distributions()
    sources = [ROOT / "app.py", *(ROOT / "engine").rglob("*.py"), *(ROOT / "pages").rglob("*.py")]
    used = {name for path in sources for name in imports(path)} - sys.stdlib_module_names - {"engine", "pages"}
    assert {name for name in used if declared.isdisjoint(map(canonicalize_name, owners.get(name, ())))} == set()
