"""The shape of the code: what is public, and what may import what."""

import ast
import subprocess
import sys
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import rddr
import rddr.plugin
import rddr.testing
from public_interface import SAVED, listing

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = [
    "rddr",
    "simulators/rddr_simulators",
    "optimizers/rddr_optimizers",
    "benchmarks/rddr_benchmarks",
    "simulators/template/rddr_tank",
]
LAYERS = [
    ["_base"],
    ["_contracts"],
    ["_numerics"],
    ["_losses", "_derivatives", "_data"],
    ["_case"],
    ["_estimation"],
    ["_output"],
    ["_reconcile"],
    ["_tools"],
    ["_cli"],
    ["", "plugin", "testing"],  # The public modules.
]
LAYER = {folder: layer for layer, folders in enumerate(LAYERS) for folder in folders}
PUBLIC = {module.__name__: module.__all__ for module in (rddr, rddr.plugin, rddr.testing)}


def imports_in(text, package):
    """Each dotted name that is imported anywhere in a module's text, with whether that happens on loading."""
    tree = ast.parse(text)
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((each.name, node in tree.body) for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            yield from ((f"{origin}.{each.name}", node in tree.body) for each in node.names)


@cache
def imports():
    """The same for each module of the project."""
    graph = {}
    for package in PACKAGES:
        for path in (ROOT / package).rglob("*.py"):
            parts = path.relative_to((ROOT / package).parent).with_suffix("").parts
            found = imports_in(path.read_text("utf-8"), ".".join(parts[:-1]))
            graph[".".join(parts).removesuffix(".__init__")] = set(found)
    return graph


def allowed(module, name):
    """Whether a module may import a dotted name."""
    (package, folder, tool), (other, target, other_tool) = ([*each.split("."), "", ""][:3] for each in (module, name))
    if other != "rddr":
        return not other.startswith("rddr_") or package in (other, "rddr_benchmarks")
    if package == "rddr":
        if folder == target:
            return folder != "_tools" or tool == other_tool
        return LAYER.get(target, LAYER[""]) < LAYER[folder]
    origin, _, member = name.rpartition(".")
    return package == "rddr_benchmarks" or name in PUBLIC or member in PUBLIC.get(origin, ())


def test_every_import_keeps_to_the_layers_and_plugins_use_only_public_names():
    assert {"rddr._case._case", "rddr_optimizers._pso", "rddr_tank"} <= imports().keys()
    assert not [(module, name) for module, used in imports().items() for name, _ in used if not allowed(module, name)]


@pytest.mark.parametrize(
    ("module", "statement"),
    [
        ("rddr._data._reading", "from rddr._case._case import Case"),
        ("rddr._data._reading", "from .._losses import make_estimator"),
        ("rddr._output._page", "from rddr import Result"),
        ("rddr._tools.fit._search", "from rddr._tools import audit"),
        ("rddr._cli._run", "import rddr_simulators"),
        ("rddr_simulators._network", "from rddr._base._errors import InputError"),
        ("rddr_simulators._network", "from rddr.plugin import np"),
        ("rddr_optimizers._pso", "import rddr_simulators"),
    ],
)
def test_a_wrong_import_is_seen_even_inside_a_function(module, statement):
    [(name, _)] = imports_in(f"def function():\n    {statement}", module.rpartition(".")[0])
    assert not allowed(module, name)


def test_there_is_no_import_cycle():
    def module_of(name):
        return name if name in imports() else name.rpartition(".")[0]

    graph = {
        module: {module_of(name) for name, on_loading in used if on_loading} - {module}
        for module, used in imports().items()
    }
    assert "rddr._case._case" in list(TopologicalSorter(graph).static_order())


def test_no_class_name_has_two_meanings():
    paths = [path for package in PACKAGES[:-1] for path in (ROOT / package).rglob("*.py")]
    nodes = [node for path in paths for node in ast.parse(path.read_bytes()).body]
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef) and not node.name.startswith("_"))
    assert [name for name, times in names.items() if times > 1] == []


def test_each_folder_says_its_job():
    folders = {path.parent for package in PACKAGES for path in (ROOT / package).rglob("*.py")}
    assert not [each for each in folders if not ast.get_docstring(ast.parse((each / "__init__.py").read_bytes()))]


def test_the_public_interface_is_as_promised(tmp_path):
    assert listing(tmp_path).splitlines() == SAVED.read_text("utf-8").splitlines()
    assert all(f"`{name}" in (ROOT / "docs/plugins.md").read_text("utf-8") for name in rddr.plugin.__all__)
    assert all(getattr(rddr, name).__doc__ for name in rddr.__all__)


def test_using_the_library_changes_no_global_state_and_writes_no_file(tmp_path):
    program = """
import logging, numpy
def state(): return logging.root.handlers[:], logging.root.level, numpy.geterr(), numpy.random.get_state()[1].tolist()
before = state()
import rddr
[getattr(rddr, name) for name in rddr.__all__]
rddr.Reconciler("c3-splitter").step(0, {"FI101": 44.7, "FI102": 40.2, "AI101A": 0.9})
assert state() == before
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    assert not list(tmp_path.iterdir())
