"""The shape of the code: what is public, and what may import what."""

import re
import subprocess
import sys
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import rddr
import rddr.plugin
from public_interface import SAVED, listing

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ["rddr", "simulators/rddr_simulators", "optimizers/rddr_optimizers", "benchmarks/rddr_benchmarks"]


@cache
def imports():
    """For each module, the modules that it imports, each with whether it does so on loading."""
    graph = {}
    for package in PACKAGES:
        for path in (ROOT / package).rglob("*.py"):
            name = ".".join(path.relative_to((ROOT / package).parent).with_suffix("").parts).removesuffix(".__init__")
            found = re.findall(
                r"(?m)^( *)(?:from ([\w.]+) import |import ([\w.]+)(?: as \w+)?$)", path.read_text("utf-8")
            )
            graph[name] = {(one or other, not indent) for indent, one, other in found if name != (one or other)}
    return graph


def test_the_core_imports_no_other_package():
    used = {module for name, used in imports().items() if name.split(".")[0] == "rddr" for module, _ in used}
    assert "rddr._case._case" in used
    assert not [name for name in used if name.startswith("rddr_")]


def test_there_is_no_import_cycle():
    graph = {name: {module for module, on_loading in used if on_loading} for name, used in imports().items()}
    assert "rddr._case._case" in list(TopologicalSorter(graph).static_order())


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
