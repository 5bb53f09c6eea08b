"""The package imports only what it declares, even in functions that the tests never call."""

import ast
import re
import sys
import tomllib

from packaging.utils import canonicalize_name


def imported(folder):
    for file in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module


def undeclared(folder, requirements):
    declared = {canonicalize_name(re.match(r"[\w.-]+", each)[0]) for each in requirements}
    packages = {name.partition(".")[0] for name in imported(folder)} - sys.stdlib_module_names
    return {name for name in packages if canonicalize_name(name) not in declared} - {"hpvar"}


def test_each_import_is_declared(root):
    project = tomllib.loads((root / "pyproject.toml").read_text())["project"]
    required, extras = project["dependencies"], project["optional-dependencies"]
    assert undeclared(root / "perf", required) == {"QuantLib"}
    assert undeclared(root / "hpvar", required + extras["cuda"] + extras["dask"]) == set()
