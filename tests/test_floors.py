"""The oldest versions that `pyproject.toml` allows do work. This needs the package index, and a few minutes."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import rddr
from rddr._base._plugins import examples

ROOT = Path(__file__).resolve().parents[1]
EXTRAS = ("dask", "fmu", "online", "parquet", "pso")
OF_EXTRAS = {
    "simulators/test_fmi.py": "heater or arrays or failed_step",
    "core/tools/monitor/test_opcua.py": "qualities or namespaces or password or servers_limit",
    "core/tools/monitor/test_page.py": "operator or scripts",
    "optimizers/test_swarm.py": "seed",
}
OTHER_FORMATS = """
import distributed, pandas, rddr
case = rddr.load_case("c3-splitter")
record = pandas.read_csv(case.folder / case.data.file)
record.to_parquet("plant.parquet"), record.to_excel("plant.xlsx", index=False)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.version_info >= (3, 13), reason="the floors have no wheels for this Python")
def test_the_floors_install_and_run_the_examples(tmp_path):
    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=1800)
        assert done.returncode == 0, f"{command}\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
        return done.stdout

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    lines = project["dependencies"] + [line for extra in EXTRAS for line in project["optional-dependencies"][extra]]
    floors = [line.replace(">=", "==", 1) for line in lines]
    scripts = tmp_path / "venv" / ("Scripts" if os.name == "nt" else "bin")
    run(sys.executable, "-m", "venv", "venv")
    run(scripts / "pip", "install", "--no-compile", *floors, ROOT, "pytest", "hypothesis", "playwright")
    said = {name: run(scripts / "rddr", "run", name) for name in examples() if rddr.load_case(name).data.file}
    assert len(said) > 5 and "FI103" in said["c3-splitter"]
    run(scripts / "python", "-c", OTHER_FORMATS)
    assert "FI103" in run(scripts / "rddr", "run", "c3-splitter", "--data", "plant.parquet")
    assert "FI103" in run(scripts / "rddr", "run", "c3-splitter", "--data", "plant.xlsx")
    for file, names in OF_EXTRAS.items():
        run(scripts / "pytest", "-p", "no:cacheprovider", "-m", "", "-k", names, ROOT / "tests" / file)
