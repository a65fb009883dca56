"""A change to anything that is compiled into a kernel gives the kernel a new cache."""

import ast
import inspect
import shutil
from importlib import import_module
from pathlib import Path

import pytest

from engine.numerics import compiled, gwr

NUMERICS = Path(compiled.__file__).resolve().parent


@pytest.fixture
def copied(tmp_path):
    """A copy of the kernels' sources, as another installation would hold them."""
    shutil.copytree(NUMERICS, tmp_path / "numerics", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(NUMERICS.parent / "arrays.py", tmp_path)
    return tmp_path / "numerics"


def test_the_key_does_not_depend_on_where_the_package_is(copied):
    assert compiled.cache_key(copied) == compiled.cache_key()


def test_swapping_two_constants_changes_the_key(copied):
    sites = copied / "sites.py"
    source = sites.read_bytes()
    sites.write_bytes(source.replace(b"M1 = 7", b"M1 = 8").replace(b"M2 = 8", b"M2 = 7"))
    assert compiled.cache_key(copied) != compiled.cache_key()


def test_a_change_to_any_file_changes_the_key(copied):
    paths = list(copied.parent.rglob("*.py"))
    keys = {compiled.cache_key(copied)}
    for path in paths:
        path.write_bytes(path.read_bytes() + b"\n")
        keys.add(compiled.cache_key(copied))
    assert len(keys) == len(paths) + 1


def test_kernels_are_cached_under_the_key():
    assert compiled.cache_key() in Path(gwr._fit_sites.stats.cache_path).parts


@pytest.mark.parametrize("decorator", [compiled.kernel, compiled.kernel_part, compiled.thin_part])
def test_a_kernel_outside_the_keyed_files_is_refused(decorator):
    def double(x):
        return 2 * x

    with pytest.raises(TypeError, match="Move it to engine.numerics"):
        decorator(double)


def test_nothing_that_numba_could_compile_in_is_imported_from_outside_the_keyed_files():
    """Plain functions and classes are safe, since numba refuses them. Constants, modules and tuples are not."""
    keyed = compiled.kernel_sources()
    nodes = [node for path in keyed for node in ast.walk(ast.parse(path.read_bytes()))]
    whole_modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert not [name for name in whole_modules if name.startswith("engine")]
    for node in nodes:
        if not isinstance(node, ast.ImportFrom):
            continue
        assert node.level == 0, "a relative import hides where a name comes from"
        if not node.module.startswith("engine"):
            continue
        module = import_module(node.module)
        if Path(module.__file__).resolve() in keyed:
            continue
        for alias in node.names:
            value = getattr(module, alias.name)
            is_plain_class = inspect.isclass(value) and not issubclass(value, tuple)
            assert inspect.isfunction(value) or is_plain_class, f"{node.module}.{alias.name}"
