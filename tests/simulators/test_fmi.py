"""Against an FMU that enforces the standard's order of calls, and may exist only once in a process."""

import re
import shutil
import subprocess
import sys
import zipfile
from contextlib import closing
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rddr
from rddr_simulators._fmu import Fmu

fmpy = pytest.importorskip("fmpy", reason="needs the extra `fmu`")
pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and a C compiler"
)
SOURCE = Path(__file__).with_name("fmu")


@pytest.fixture(scope="module")
def heater(tmp_path_factory):
    @cache
    def build(version, lag=0, cold=0, instances=-1):
        folder, code = tmp_path_factory.mktemp("fmu"), (SOURCE / "heater.c").read_text()
        header = (Path(fmpy.__file__).parent / "c-code" / f"fmi{version}Functions.h").read_text()
        others = set(re.findall(r"#define (fmi\d\w+) +fmi\dFullName", header)) - set(re.findall(r"fmi\d\w+", code))
        code += "".join(f"int {name}(void) {{ return refuse(); }}\n" for name in others)
        # The library stays loaded, as one with a run-time system of its own does.
        flags = [f"-DLAG={lag}", f"-DCOLD={cold}", f"-DINSTANCES={instances}", "-shared", "-fPIC", "-Wl,-z,nodelete"]
        subprocess.run(["cc", *flags, "-xc", "-", "-lm", "-o", folder / "so"], input=code, text=True, check=True)
        with zipfile.ZipFile(folder / "heater.fmu", "w") as archive:
            archive.write(SOURCE / f"fmi{version}.xml", "modelDescription.xml")
            archive.write(folder / "so", f"binaries/{fmpy.platform if version == 2 else fmpy.platform_tuple}/heater.so")
        return {"file": str(folder / "heater.fmu")}

    return build


def inputs(model, **values):
    variables = [model.variables[place] for place in model.places("input", "parameter")]
    return np.array([values.get(each.name, each.value) for each in variables])


@pytest.mark.parametrize("version", [2, 3])
def test_a_heater_is_reconciled_and_its_rise_is_a_difference(heater, version):
    time = 60.0 * np.arange(6)
    celsius = 76.85 - 40 * np.exp(-time / 100)
    truth = pd.DataFrame({"u": 76.85, "y": celsius, "rise": celsius - 26.85, "typed": celsius - 26.85})
    tags = {name: {"unit": "degC", "sigma": 0.1} for name in truth}
    case = rddr.Case(model={"kind": "fmu", "outputs": ["typed"], **heater(version)}, tags=tags)
    result = rddr.reconcile(case, truth.assign(time=time))
    assert result.reconciled.to_numpy() == pytest.approx(truth.to_numpy(), abs=0.02)


def test_fmi_3_arrays_single_precision_and_a_request_to_terminate(heater):
    with closing(Fmu(heater(3), Path())) as model:
        assert list(model.position) == ["T", "u", "fail", "offset[1]", "offset[2]", "y", "rise", "w[1]", "w[2]"]
        given = inputs(model, **{"offset[2]": 9})
        assert model.step(np.array([300.0]), given, 100.0) == pytest.approx([310 - 10 / np.e])
        assert model.outputs(np.array([305.0]), given) == pytest.approx([305, 5, 305, 610])
        with pytest.raises(rddr.SimulationError, match="ended the step"):
            model.step(np.array([300.0]), inputs(model, fail=9), 100.0)


@pytest.mark.parametrize(("version", "instances"), [(2, -1), (3, -1), (2, 1)])
def test_a_failed_step_costs_only_itself(heater, version, instances):
    with closing(Fmu(heater(version, instances=instances), Path())) as model:
        for status, word in ((2, "discard"), (3, "error"), (4, "fatal"))[: instances if instances > 0 else None]:
            process = model._process
            with pytest.raises(rddr.SimulationError, match=word):
                model.step(np.array([300.0]), inputs(model, fail=status), 100.0)
            assert model.step(np.array([300.0]), inputs(model, u=310), 100.0) == pytest.approx([310 - 10 / np.e])
            assert (model._process is process) == (status != 4 and instances < 0)


@pytest.mark.parametrize(("version", "lag"), [(2, 120), (3, 15), (2, 20_000)])
def test_a_hidden_state_is_refused(heater, version, lag):
    with pytest.raises(rddr.InputError, match=r"y depends on time, or on a state.*model\.states"):
        Fmu(heater(version, lag), Path())


def test_a_hidden_state_is_found_at_the_records_own_point(heater):
    with closing(Fmu(heater(2, 120, cold=1), Path())) as model:
        for _ in range(2):
            with pytest.raises(rddr.SimulationError, match="y depends on time, or on a state"):
                model.step(np.array([350.0]), inputs(model, u=350), 60.0)
