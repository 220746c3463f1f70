"""The rules on the package's layout that import-linter's contracts cannot state."""

import ast
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import grimp
import pytest

import acoca
from acoca.cli.main import main

PACKAGE = Path(acoca.__file__).parent


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions and under `TYPE_CHECKING` count too."""
    graph = grimp.build_graph("acoca", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        pytest.fail("circular import: " + " -> ".join(reversed(error.args[1])))


def test_a_public_class_name_is_defined_once():
    """The client is exempt: it mirrors the server's names for the same things, and they are promised."""
    modules = defaultdict(list)
    for file in PACKAGE.rglob("*.py"):
        module = file.relative_to(PACKAGE)
        if module.parts[0] != "client":
            for node in ast.parse(file.read_bytes()).body:
                if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                    modules[node.name].append(str(module))
    assert modules["SingleFlight"] == ["singleflight.py"]
    assert {name: found for name, found in modules.items() if len(found) > 1} == {}


def test_the_command_line_has_one_module_for_each_command():
    modules = {file.stem for file in (PACKAGE / "cli").glob("*.py")} - {"__init__", "main"}
    assert modules == {name.replace("-", "_") for name in main.list_commands(None)}
