"""The shape of the code: what is public, and what may import what."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import rddr

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ["rddr", "simulators/rddr_simulators", "optimizers/rddr_optimizers", "benchmarks/rddr_benchmarks"]


def imports(everywhere):
    """For each module, the modules that it imports: on loading, or anywhere in it."""
    graph = {}
    for package in PACKAGES:
        for path in (ROOT / package).rglob("*.py"):
            tree = ast.parse(path.read_text("utf-8"))
            name = ".".join(path.relative_to((ROOT / package).parent).with_suffix("").parts).removesuffix(".__init__")
            nodes = list(ast.walk(tree) if everywhere else tree.body)
            graph[name] = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
            graph[name] |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
            graph[name].discard(name)
    return graph


def test_the_core_imports_no_other_package():
    used = set().union(*(used for name, used in imports(True).items() if name.split(".")[0] == "rddr"))
    assert "rddr._case" in used
    assert not [name for name in used if name.startswith("rddr_")]


def test_there_is_no_import_cycle():
    assert "rddr._case" in list(TopologicalSorter(imports(False)).static_order())


def test_the_public_names():
    promised = {"Case", "load_case", "reconcile", "Reconciler", "Estimate", "Result", "make_estimator"}
    promised |= {"fit", "Fitted", "Source", "RddrError", "InputError", "SimulationError"}
    promised |= {
        "Simulator",
        "SymbolicSimulator",
        "Equations",
        "Variable",
        "Estimator",
        "Optimizer",
        "Problem",
        "Solution",
    }
    assert set(rddr.__all__) == promised
    assert all(getattr(rddr, name).__doc__ for name in promised)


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
