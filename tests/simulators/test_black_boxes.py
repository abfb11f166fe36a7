import json
import math
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rddr
import tank_models
from rddr._base._plugins import load
from rddr.testing import check_simulator


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("units")


def build(table, folder=Path()):
    return load("simulators", table["kind"])({key: table[key] for key in table if key != "kind"}, folder)


def python(folder, code, target="model.py:f", **keys):
    (folder / "model.py").write_text(code, "utf-8")
    return build({"kind": "python", "target": target, **keys}, folder)


def program(folder, description, answer="", **keys):
    """A program that describes itself and then gives one answer to everything."""
    code = f"input(); print({json.dumps(description)!r})\nwhile input(): print({answer!r})"
    return build({"kind": "program", "command": ["python", "-S", "-c", code], **keys}, folder)


@pytest.mark.parametrize("form", tank_models.FORMS)
def test_every_form_conforms_and_matches_scipy(form, scratch):
    tank = build(tank_models.model(form, scratch))
    inputs = np.array([{"F": 0.6}.get(each.name, each.value) for each in tank.variables if each.name not in "hQ"])
    assert tank.step(np.array([1.0]), inputs, 5.0) == pytest.approx([tank_models.level(1.0, 0.6, 5.0)], rel=1e-5)
    assert tank.steady_state(inputs, tank.initial_state(inputs)) == pytest.approx([(0.6 / 0.4) ** 2], rel=2e-5)
    check_simulator(tank, {"F": 0.5}, duration=5.0)


def test_a_steady_function_with_options(tmp_path):
    code = "def f(T, k, *, offset):\n    return k * T + offset, -T"
    keys = {"inputs": {"T": {"unit": "K", "min": 0}}, "parameters": {"k": 2}, "outputs": ["a", "b"]}
    with closing(python(tmp_path, code, options={"offset": 1}, **keys)) as model:
        assert not model.dynamic
        assert model.variables[0] == rddr.Variable("T", "input", unit="K", min=0)
        assert list(model.outputs(np.empty(0), np.array([300.0, 2.0]))) == [601, -300]
    assert [path.name for path in tmp_path.iterdir()] == ["model.py"]


def test_a_class_keeps_its_order_of_inputs_and_its_working_values(tmp_path):
    code = """
import rddr
class f(rddr.Simulator):
    time_unit = "h"
    variables = [rddr.Variable("k", "parameter", value=2), rddr.Variable("u", "input"), rddr.Variable("τ", "state")]
    def initial_state(self, inputs): return [inputs[0], 42]
    def step(self, state, inputs, duration): return [inputs[0] / inputs[1], state[1] + duration]
"""
    with closing(python(tmp_path, code, parameters={"k": 3})) as model:
        assert [(each.name, each.value) for each in model.variables] == [("τ", None), ("u", None), ("k", 3)]
        inputs = np.array([6.0, 3.0])
        assert list(model.step(model.initial_state(inputs), inputs, 1.0)) == [0.5, 43]
        assert model.time_unit == "h"


@pytest.mark.parametrize(
    ("code", "keys", "message"),
    [
        ("", {"target": "model.py"}, "a colon and a name"),
        ("", {"target": "modle.py:f"}, "Did you mean 'model.py'"),
        ("def flash(): pass", {"target": "model.py:flush"}, "Did you mean 'flash'"),
        ("\nimport absent_library", {}, r"absent_library.*model.py, line 2"),
        ("def f(:", {}, "SyntaxError.*line 1"),
        ("class f: pass", {}, "rddr.Simulator"),
        ("def f(x): return x", {}, "must declare its variables"),
        ("def f(x): return x", {"inputs": ["u"], "outputs": ["y"]}, "called with u"),
        ("def f(x): return x", {"parameters": ["x"], "outputs": ["y"]}, "x has no value"),
        ("def f(x): return x", {"inputs": ["x"], "outputs": ["x"]}, "Declare it once"),
        ("", {"timelimit": 1}, "Did you mean 'time_limit'"),
    ],
)
def test_a_faulty_python_model_is_explained(tmp_path, code, keys, message):
    with pytest.raises(rddr.InputError, match=message):
        python(tmp_path, code, **keys)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("python tank.py", "no shell"),
        (["./absent"], "cannot be started"),
        (["python", "absent.py"], "exit status 2.*absent.py"),
        (["python", "-S", "-c", "print('{1')"], "not one line of JSON"),
        (["python", "-S", "-c", "print('{\"output\": []}'); input()"], "Did you mean 'outputs'"),
    ],
)
def test_a_faulty_program_is_explained(tmp_path, command, message):
    with pytest.raises(rddr.InputError, match=f"model.command: .*{message}"):
        build({"kind": "program", "command": command}, tmp_path)


def test_arguments_reach_a_program_as_text(tmp_path):
    code = "import json, sys; input(); print(json.dumps({'outputs': sys.argv[1:]})); input()"
    with closing(build({"kind": "program", "command": ["python", "-c", code, "$HOME; a > b", "*"]}, tmp_path)) as model:
        assert list(model.position) == ["$HOME; a > b", "*"]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ('{"error": "dry tray"}', "dry tray"),
        ('{"outputs": {"y": NaN}}', "NaN for y"),
        ('{"outputs": {"y": null}}', "None for y"),
        ('{"outputs": {"y": 1e999}}', "inf for y"),
        ('{"outputs": {"y": nan}}', "not one line of JSON"),
        ('{"outputs": {"z": 1}}', "no value for y"),
        ('{"outputs": [1]}', "lacks 'outputs'"),
    ],
)
def test_a_bad_answer_is_a_simulation_error(tmp_path, answer, message):
    with closing(program(tmp_path, {"outputs": ["y"]}, answer)) as model:
        for _ in range(2):
            with pytest.raises(rddr.SimulationError, match=message):
                model.outputs(np.empty(0), np.empty(0))


def test_an_answer_as_windows_writes_it(tmp_path):
    code = r"""import sys
for text in (b'\xef\xbb\xbf{"outputs": ["y"]}', b'Calcul \xe0 20 \xb0C\r\n\r\n {"outputs": {"y": 1.5E+002}}'):
    input(); sys.stdout.buffer.write(text + b'\r\n')"""
    with closing(build({"kind": "program", "command": ["python", "-c", code]}, tmp_path)) as model:
        assert model.outputs(np.empty(0), np.empty(0)) == [150]


def test_the_case_amends_only_what_is_there(tmp_path):
    with pytest.raises(rddr.InputError, match=r"no parameter 'ua'\. Did you mean 'UA'"):
        program(tmp_path, {"outputs": ["y"], "parameters": {"UA": 1}}, parameters={"ua": 2})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"states": []}, "h depends on time, or on a state"),
        ({"states": ["H"]}, "Did you mean 'h'"),
        ({"file": __file__}, "cannot be read as an FMU"),
        ({"file": "absent.fmu"}, "no file"),
    ],
)
def test_a_faulty_fmu_is_explained(scratch, keys, message):
    with pytest.raises(rddr.InputError, match=message):
        build(tank_models.model("fmu", scratch) | keys)


def test_an_fmu_started_by_a_parameter_and_stepped_finely(scratch):
    table = {"kind": "fmu", "file": tank_models.unit("Lag", scratch), "max_step": 0.1}
    with pytest.raises(rddr.InputError, match="ignores the start given to x"):
        build(table | {"states": ["x"]})
    with closing(build(table | {"start_parameters": {"x": "x_start"}})) as lag:
        assert [(each.name, each.value) for each in lag.variables] == [("x", 2), ("u", 0)]
        assert lag.step(np.array([5.0]), np.array([1.0]), 2.0) == pytest.approx([1 + 4 * 0.9**20])


def test_an_fmu_recovers_from_each_fault(scratch):
    with closing(build(tank_models.model("fmu", scratch) | {"time_limit": 2})) as tank:
        for fault, message in enumerate(["FMU failed", "time limit of 2 s", "exit status 7", "NaN"], 1):
            with pytest.raises(rddr.SimulationError, match=message):
                tank.step(np.array([1.0]), np.array([0.6, 4, 0.4, fault]), 5.0)
            level = tank.step(np.array([1.0]), np.array([0.6, 4, 0.4, 0]), 5.0)[0]
            assert math.isclose(level, tank_models.level(1.0, 0.6, 5.0), rel_tol=1e-5)


def test_every_form_reconciles_to_the_same_values(scratch):
    # With seed 0, the step's first row is an outlier at even odds, and rounding decides which set is the likeliest.
    readings, truth = tank_models.record(12, seed=1)
    results = {
        form: rddr.reconcile(rddr.Case(model=tank_models.model(form, scratch), tags=tank_models.TAGS), readings)
        for form in tank_models.FORMS
    }
    for tag, sigma in tank_models.SIGMAS.items():
        expected = results["equations"].reconciled[tag].to_numpy()
        assert np.abs(expected - truth[tag]).median() < sigma
        for form, result in results.items():
            assert result.reconciled[tag].to_numpy() == pytest.approx(expected, abs=0.05 * sigma), form


def test_a_parameter_that_counts_is_left_alone(tmp_path):
    code = """
import math, rddr
class Lag(rddr.Simulator):
    variables = [
        rddr.Variable("y", "state", value=1.0),
        rddr.Variable("u", "input"),
        rddr.Variable("K", "parameter", value=2.0),
        rddr.Variable("tanks", "parameter", value=3),
    ]
    def step(self, state, inputs, duration):
        u, K, tanks = inputs
        return [K * u + (state[0] - K * u) * math.exp(-duration / int(tanks))]
"""
    (tmp_path / "lag.py").write_text(code, "utf-8")
    time = np.arange(30)
    truth = pd.DataFrame({"u": 1.0 + (time >= 10), "y": 4 - 2 * np.exp(-np.maximum(time - 10, 0) / 3)}).rename_axis(
        "time"
    )
    model = {"kind": "python", "target": f"{tmp_path / 'lag.py'}:Lag"}
    case = rddr.Case(model=model, tags={"u": {"sigma": 0.02}, "y": {"sigma": 0.05}})
    result = rddr.reconcile(case, truth + np.random.default_rng(0).normal(size=truth.shape) * [0.02, 0.05])
    assert (result.reconciled["y"] - truth["y"]).abs().max() < 0.1
    assert not result.summary["parameter_findings"]
    assert result.summary["fit"]["verdict"] == "good"
