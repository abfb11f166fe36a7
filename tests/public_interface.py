"""Lists all that users may rely on, as `public_interface.txt` has it. Run this file to rewrite that one."""

import inspect
import json
import re
import tempfile
import tomllib
from dataclasses import fields, is_dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Literal, get_args, get_origin

import numpy as np
import pandas as pd
import typer
from pydantic import BaseModel

import rddr
import rddr.plugin
import rddr.testing
import rddr_benchmarks
from rddr import _cli
from rddr._base import _plugins
from rddr._case._steady_settings import DETECTORS
from rddr._losses import BUILT_IN
from rddr_simulators import flowsheet

ROOT = Path(__file__).resolve().parents[1]
SAVED = Path(__file__).with_suffix(".txt")
PREFACE = """\
What rddr promises from one release to the next. A line may be added, or gain an optional part; none may change or go.
After adding to the product, rewrite this file with `python tests/public_interface.py`.
"""
MADE_BY_RDDR = ("Result", "Estimate", "Fitted", "Node", "Benchmark", "KeptRun")
TABLES = {
    "": "rddr._case._case:Case",
    "fit": "rddr._tools.fit._settings:FitSettings",
    "audit": "rddr._tools.audit._settings:AuditSettings",
    "monitor": "rddr._tools.monitor._settings:MonitorSettings",
    "monitor (replay)": "rddr._tools.monitor.sources._replay:_Keys",
    "monitor (opcua)": "rddr._tools.monitor.sources._opcua:_OpcUaKeys",
    "reconcile.strategy_options (autoregressive)": "rddr._estimation.autoregressive._rules:Options",
    "model (column)": "rddr_simulators._column._settings:ColumnSettings",
    "model (equations)": "rddr_simulators._equations._parser:EquationSettings",
    "model (network)": "rddr_simulators._network:NetworkSettings",
    "model (flowsheet)": "rddr_simulators._flowsheet._settings:FlowsheetSettings",
    "model (membrane)": "rddr_simulators._membrane._settings:MembraneSettings",
    "model (python)": "rddr_simulators._python:PythonSettings",
    "model (program)": "rddr_simulators._program:ProgramSettings",
    "model (fmu)": "rddr_simulators._fmu:FmuSettings",
}
CASE = """
model = { kind = "equations", inputs = ["x"], equations = ["y = a*x"], parameters = { a = 2 } }
data = { file = "plant.csv" }
tags = { x = { sigma = 0.1 }, y = { sigma = 0.1 } }
reconcile = { estimator = "wls" }
fit = { estimate = "a" }
kpis = { ratio = "y/x" }
"""


def python():
    def signature(thing):
        found = inspect.signature(thing)
        bare = [each.replace(annotation=each.empty) for each in found.parameters.values() if each.name != "self"]
        return str(inspect.Signature([each for each in bare if not each.name.startswith("_")]))

    public = {name: getattr(module, name) for module in (rddr, rddr.testing) for name in module.__all__}
    public |= {f"plugin.{name}": getattr(rddr.plugin, name) for name in rddr.plugin.__all__}
    public |= {f"rddr_benchmarks.{name}": getattr(rddr_benchmarks, name) for name in rddr_benchmarks.__all__}
    public |= {f"rddr_simulators.flowsheet.{name}": getattr(flowsheet, name) for name in flowsheet.__all__}
    for name, thing in public.items():
        if get_origin(thing):
            yield f"type {name}"
            continue
        if not isinstance(thing, type):
            yield f"{name}{signature(thing)}"
            continue
        # A class of `rddr` lists what it takes from one of `rddr.plugin` as its own.
        known = [each for key, each in public.items() if "." in name or "." not in key]
        bases = [each for each in thing.__mro__[1:] if each in known]
        own = "__init__" in vars(thing) and thing.__name__ not in MADE_BY_RDDR
        yield f"class {name}{signature(thing.__init__) if own else ''}{f', a {bases[0].__name__}' if bases else ''}"
        members = {each.name for each in fields(thing)} if is_dataclass(thing) else set()
        for kind in thing.__mro__:
            if kind.__module__.startswith("rddr") and not any(issubclass(base, kind) for base in bases):
                members |= {*vars(kind), *vars(kind).get("__annotations__", ())}
        members -= {each for base in bases for each in dir(base)}
        hidden = "_|model_" if thing is rddr.plugin.Settings else "_|model_|parse$"
        for member in sorted(each for each in members if not re.match(hidden, each)):
            value = getattr(thing, member, None)
            yield f"    {member}{signature(value) if callable(value) else ''}"


def commands():
    for name, command in typer.main.get_command(_cli._application("--help")).commands.items():
        words = [
            each.metavar
            if each.param_type_name == "argument"
            else f"[{each.opts[0]} {each.metavar or ''}".strip() + "]"
            for each in command.params
        ]
        yield " ".join(["rddr", name, *words])


def keys(table, settings):
    """A line for a table, with its keys and the words that they take, and one for each table in it."""

    def parts(kind):
        return [kind, *(each for argument in get_args(kind) for each in parts(argument))]

    own, inner = [], []
    for key, field in settings.model_fields.items():
        kinds = parts(field.annotation)
        words = [str(word) for each in kinds if get_origin(each) is Literal for word in get_args(each)]
        own.append(key + f" ({'|'.join(words)})" * bool(words))
        for each in kinds:
            if isinstance(each, type) and not get_origin(each) and issubclass(each, BaseModel):
                name, _, kind = table.partition(" ")
                named = ".NAME" * any(get_origin(other) is dict for other in kinds)
                inner += keys(f"{name}.{key}{named} {kind}".strip(". "), each)
    return [f"[{table or 'top level'}] {', '.join(own)}", *inner]


def case_keys():
    for table, name in TABLES.items():
        yield from keys(table, resolve_name(name))
    for name in _plugins.registered("equipment"):
        yield from keys(f"model.equipment.NAME ({name})", _plugins.load("equipment", name))
    for name in _plugins.registered("optimizers"):
        yield from keys(f"reconcile.optimizer_options ({name})", _plugins.load("optimizers", name))


def names():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    for group, points in project["entry-points"].items():
        yield f"{group}: {', '.join(_plugins.examples() if group == 'rddr.examples' else points)}"
    yield f"rddr.estimators: {', '.join(sorted(BUILT_IN))}"
    yield f"detectors: {', '.join(DETECTORS)}"
    yield f"extras: {', '.join(sorted(project['optional-dependencies'].keys() - {'dev', 'test'}))}"
    sources = (path for folder in ("rddr", "simulators", "optimizers") for path in (ROOT / folder).rglob("*.py"))
    variables = {name for path in sources for name in re.findall(r'"(RDDR_\w+)"', path.read_text("utf-8"))}
    yield f"environment: {', '.join(sorted(variables))}"


def files(folder):
    """What each command writes for a case with the tags x and y, and the parameter a."""
    random = np.random.default_rng(0)
    true = random.normal(5, 1, (120, 1)) * [1, 2]
    record = pd.DataFrame(true + random.normal(0, 0.1, true.shape), columns=["x", "y"]).rename_axis("time")
    record[:8].to_csv(folder / "plant.csv")
    record.to_csv(folder / "long.csv")
    (folder / "case.toml").write_text(CASE)
    (folder / "suite.toml").write_text('cases = ["case.toml"]\nruns = 2')
    runs = {
        "run": ["case.toml"],
        "simulate": ["case.toml", "--noise"],
        "profile": ["plant.csv"],
        "fit": ["case.toml"],
        "audit": ["case.toml"],
        "screen": ["long.csv", "--target=y", "--lags=0"],
        "bench": ["suite.toml", "--jobs=1", "--keep=1"],
        "reproduce": ["estimator-tuning", "--runs=1", "--jobs=1"],
    }
    for command, (subject, *flags) in runs.items():
        subject = str(folder / subject) if "." in subject else subject
        assert _cli.main([command, subject, *flags, "--out", str(folder / command)]) == 0
        for path in sorted((folder / command).iterdir()):
            text = path.read_text("utf-8")
            parts = json.loads(text) if path.suffix == ".json" else text.split("\n")[0].split(",")
            if path.name != "constants.csv":  # A study's own tables go with its method.
                yield f"{command}: {path.name}" + f": {', '.join(parts)}" * (path.suffix in (".csv", ".json"))


def listing(folder):
    sections = {
        "Python": python(),
        "Commands": commands(),
        "Keys of a case": case_keys(),
        "Keys of a suite": keys("", resolve_name("rddr_benchmarks._suite:Suite")),
        "Names": names(),
        "Files, with their columns or keys": files(folder),
    }
    return PREFACE + "".join("\n".join(["", f"# {title}", *lines, ""]) for title, lines in sections.items())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        SAVED.write_text(listing(Path(scratch)), "utf-8")
