"""The suite file: cases, methods and scenarios, each against all the others."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Collection, Container, Mapping
from functools import reduce
from itertools import product
from math import prod
from numbers import Integral, Real
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field, ValidationInfo, field_validator, model_validator

from rddr._base._errors import InputError, at, nearest
from rddr._base._plugins import examples
from rddr._base._settings import Settings, check_format, dotted
from rddr._case._case import Case, load_case, named_path, read_tables
from rddr_benchmarks._methods._plugin import OURS, Plugin
from rddr_benchmarks._plant import SimulatedPlant
from rddr_benchmarks._recorded import RecordedPlant
from rddr_benchmarks._runner import CELL, RESULTS, Candidate, Experiment
from rddr_benchmarks._scenario import Scenario
from rddr_benchmarks._study import Work

FORMAT = 1
MAX_METHODS = 10_000
_COLUMNS = (*CELL, "method", *RESULTS)


class SuiteCase(Settings):
    """One case of a suite.

    Attributes:
        case: A case file, relative to the suite, or an example. The default is the entry's name.
        inputs: A file of true inputs, or one true value for each tag.
        set: Keys of the case to change, in the plant and in every method.
        truth: The true values of a record of the user's own, which is then scored in place of simulated readings.
        readings: That record. The default is the case's data.
        labels: Which of its readings have gross errors.

    From Python, `case` may be a `Case`, and a file may be a DataFrame.
    """

    case: Any = None
    inputs: Any = None
    set: dict[str, Any] = Field(default_factory=dict)
    truth: Any = None
    readings: Any = None
    labels: Any = None

    @field_validator("case")
    @classmethod
    def _is_a_case(cls, case: Any) -> Any:
        if not isinstance(case, str | PathLike | Case | None):
            raise ValueError(f"name a case file or an example, not {case!r:.60}.")
        return case

    @field_validator("inputs", "truth", "readings", "labels")
    @classmethod
    def _is_a_record(cls, record: Any, about: ValidationInfo) -> Any:
        if about.field_name == "inputs" and isinstance(record, Mapping):
            for tag, value in record.items():
                if not (isinstance(value, Real | str) and np.isfinite(pd.to_numeric(value, errors="coerce"))):
                    raise ValueError(f"give a number for {tag}, not {value!r:.60}.")
            return {tag: float(value) for tag, value in record.items()}
        if not isinstance(record, str | PathLike | pd.DataFrame | None):
            raise ValueError(f"name a file, not {record!r:.60}.")
        return record

    @model_validator(mode="after")
    def _is_simulated_or_recorded(self) -> SuiteCase:
        if self.truth is None and not (self.readings is None and self.labels is None):
            raise ValueError('a record is scored against its true values. Add truth = "FILE".')
        if self.truth is not None and self.inputs is not None:
            raise ValueError("inputs drive a simulation, and truth goes with a record. Remove one of them.")
        return self


class Suite(Settings):
    """The tables of a suite file."""

    format: int = FORMAT
    title: str = ""
    runs: int = Field(default=20, ge=1)
    seed: int = Field(default=0, ge=0)
    false_alarms: float | None = Field(default=None, ge=0.001, le=10)
    """If given, every method is tuned to this many false flags in a row of pure noise."""
    cases: dict[str, SuiteCase] = Field(min_length=1)
    methods: dict[str, dict[str, Any]] = Field(default_factory=dict)
    grid: dict[str, Any] = Field(default_factory=dict)
    scenarios: dict[str, Scenario] = Field(default_factory=dict)

    @field_validator("cases", mode="before")
    @classmethod
    def _names_are_entries(cls, cases: Any) -> Any:
        names = [cases] if isinstance(cases, str) else cases
        if isinstance(names, list) and all(isinstance(name, str) for name in names):
            return {name: {} for name in names}
        return cases


def load_suite(path: Path) -> Suite:
    """Read a suite file."""
    tables = read_tables(path)
    with at(path):
        return parse_suite(tables, path.name)


def parse_suite(tables: Mapping[str, Any], name: str = "case.toml") -> Suite:
    """Check the tables of the file `name`."""
    check_format(tables, FORMAT)
    if "model" in tables and "cases" not in tables:
        raise InputError(f'this is a case, not a suite. Write a suite that names it: cases = ["{name}"].')
    return Suite.parse(tables)


def experiments_of(suite: Suite, folder: Path, work: Work, keep: Collection[int] | str = ()) -> list[Experiment]:
    """What is to be run. Paths in the suite start from `folder`, and `keep` is as for `run`."""
    methods, experiments, runs = _methods(suite, folder), [], work.runs or suite.runs
    kept = _kept(keep, runs)
    scenarios = {name: each.model_copy(update={"plant": dotted(each.plant)}) for name, each in suite.scenarios.items()}
    for plant in [_plant(name, entry, folder) for name, entry in suite.cases.items()]:
        if isinstance(plant, SimulatedPlant):
            tuned = work.tune(plant, methods, suite.false_alarms, seed=suite.seed) if suite.false_alarms else methods
            for name, each in (scenarios or {"noise": Scenario()}).items():
                experiments.append(Experiment(plant, name, each, tuned, runs, suite.seed, kept))
            continue
        if suite.false_alarms:
            raise InputError(f"false_alarms: tuning needs pure noise, and {plant.name} is a record. Remove the key.")
        for name, each in (scenarios or {"as recorded": Scenario()}).items():
            # A record has its noise already, and the same readings again would be no further evidence.
            each = each if "noise" in each.model_fields_set else each.model_copy(update={"noise": 0.0})
            experiments.append(Experiment(plant, name, each, methods, runs if each.is_random else 1, suite.seed, kept))
    return experiments


def _kept(keep: Any, runs: int) -> Container[int]:
    if isinstance(keep, str) and keep == "all":
        return range(1, runs + 1)
    numbers = keep if isinstance(keep, Collection) and not isinstance(keep, str) else [keep]
    for number in numbers:
        if not (isinstance(number, Integral) and 1 <= int(number) <= runs):
            raise InputError(f'keep: there is no run {number!r:.60}. Give numbers from 1 to {runs:,}, or "all".')
    return frozenset(numbers)


def _plant(name: str, entry: SuiteCase, folder: Path) -> SimulatedPlant | RecordedPlant:
    def source(given: Any) -> Any:
        return named_path(folder, fspath(given)) if isinstance(given, str | PathLike) else given

    with at(f"cases.{name}"):
        if isinstance(entry.case, Case):
            case = entry.case.replace(dotted(entry.set))
        else:
            case = load_case(_case_file(fspath(entry.case or name), folder), dotted(entry.set))
        if entry.truth is not None:
            return RecordedPlant(name, case, *map(source, (entry.truth, entry.readings, entry.labels)))
        if not isinstance(entry.inputs, dict):
            return SimulatedPlant(name, case, source(entry.inputs))
        for tag in entry.inputs:
            if tag not in case.tags:
                raise InputError(f"inputs: the case has no tag {tag!r}. {nearest(tag, case.tags)}")
        return SimulatedPlant(name, case, pd.DataFrame([entry.inputs]))


def _case_file(given: str, folder: Path) -> Path:
    found = named_path(folder, given)
    # What is not beside the suite can only be an example, whatever the current folder holds.
    if not (path := found if found.exists() else examples().get(given)):
        known = [*examples(), *(each.name for each in folder.glob("*.toml"))]
        raise InputError(f"there is no example {given!r}, nor such a file from {folder}. {nearest(given, known)}")
    return path


def _methods(suite: Suite, folder: Path) -> list[Candidate]:
    """Each named method at each point of the grid."""
    grid = _short(suite.grid)
    for key, values in grid.items():
        if not isinstance(values, list) or not values:
            raise InputError(
                f"grid.{key}: list the values to try, such as {key} = [{json.dumps(values, default=str)}]."
            )
        if len({_text(each) for each in values}) < len(values):
            raise InputError(f"grid.{key}: a value is listed twice. Remove one.")
    if (count := prod(map(len, grid.values())) * max(1, len(suite.methods))) > MAX_METHODS:
        raise InputError(f"grid: this makes {count:,} methods, and the limit is {MAX_METHODS:,}. Split the suite.")
    methods = []
    for (name, table), values in product((suite.methods or {"": {}}).items(), product(*grid.values())):
        own, point = _short(table), dict(zip(grid, values, strict=True))
        if twice := own.keys() & point.keys():
            raise InputError(f"methods.{name}: the grid sets {min(twice)} too. Remove it from one of them.")
        shown = {key: each for key, each in point.items() if len(grid[key]) > 1} or ({} if name else point)
        words = [
            _text(each) if isinstance(each, str | type) else f"{key.removeprefix('method_options.')}={_text(each)}"
            for key, each in shown.items()
        ]
        labels = {f"grid.{key}" if key in _COLUMNS else key: _text(each) for key, each in point.items()}
        with at(f"methods.{name}" if name else "grid"):
            changes, plugin = _plugin(own | point, folder)
        methods.append(Candidate(", ".join(filter(None, [name, *words])) or "default", changes, None, labels, plugin))
    if twice := {name for name, times in Counter(each.name for each in methods).items() if times > 1}:
        raise InputError(f"methods: two have the name {min(twice)!r}. Rename one.")
    return methods


def _plugin(keys: dict[str, Any], folder: Path) -> tuple[dict[str, Any], Plugin | None]:
    """Part a method's keys into the changes to the case, and the plugin with its options."""
    changes, target = {}, keys.get("method", OURS)
    options: dict[str, Any] = {}
    for key, value in keys.items():
        head, *inner = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|([^."]+)', key)] or [""]
        if head != "method_options":
            changes[key] = value
        elif inner:
            reduce(lambda table, part: table.setdefault(part, {}), inner[:-1], options)[inner[-1]] = value
        elif isinstance(value, Mapping):
            options |= value
        else:
            raise InputError(f"method_options: write a table, like {{ weight = 0.5 }}, not {value!r:.60}.")
    changes.pop("method", None)
    if not (isinstance(target, str) and target == OURS):
        return changes, Plugin(target, options, folder.absolute())
    if options:
        raise InputError('method_options: these go with a method such as "ekf". Name one, or write rddr\'s own keys.')
    return changes, None


def _short(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key.removeprefix("reconcile."): value for key, value in dotted(table).items()}


def _text(value: Any) -> str:
    if isinstance(value, type):
        return value.__name__
    return value if isinstance(value, str) else json.dumps(value, default=str, ensure_ascii=False)
