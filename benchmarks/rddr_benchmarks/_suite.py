"""The suite file: cases, methods and scenarios, each against all the others."""

from __future__ import annotations

import json
from collections.abc import Mapping
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import Field, field_validator

from rddr._base._errors import InputError, at, nearest
from rddr._base._plugins import examples
from rddr._base._settings import Settings, check_format, dotted
from rddr._case._case import load_case, named_path, read_tables
from rddr_benchmarks._plant import SimulatedPlant
from rddr_benchmarks._runner import CELL, RESULTS, Experiment, Method
from rddr_benchmarks._scenario import Scenario
from rddr_benchmarks._study import Work

FORMAT = 1
MAX_METHODS = 10_000


class SuiteCase(Settings):
    """One case of a suite.

    Attributes:
        case: A case file, relative to the suite, or an example. The default is the entry's name.
        inputs: A file of true inputs, or one true value for each tag.
        set: Keys of the case to change, in the plant and in every method.
    """

    case: str | None = None
    inputs: str | dict[str, float] | None = None
    set: dict[str, Any] = Field(default_factory=dict)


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
        check_format(tables, FORMAT)
        if "model" in tables and "cases" not in tables:
            raise InputError(f'this is a case, not a suite. Write a suite that names it: cases = ["{path.name}"].')
        return Suite.parse(tables)


def run_suite(suite: Suite, folder: Path, work: Work) -> tuple[pd.DataFrame, list[Experiment]]:
    """Every run's scores, and what was run. Paths in the suite start from `folder`."""
    methods, experiments = _methods(suite), []
    scenarios = {
        name: each.model_copy(update={"plant": dotted(each.plant)})
        for name, each in (suite.scenarios or {"noise": Scenario()}).items()
    }
    for plant in [_plant(name, entry, folder) for name, entry in suite.cases.items()]:
        tuned = work.tune(plant, methods, suite.false_alarms, seed=suite.seed) if suite.false_alarms else methods
        runs = work.runs or suite.runs
        experiments += [Experiment(plant, name, each, tuned, runs, suite.seed) for name, each in scenarios.items()]
    return work.run(experiments), experiments


def _plant(name: str, entry: SuiteCase, folder: Path) -> SimulatedPlant:
    with at(f"cases.{name}"):
        given = entry.case or name
        found = named_path(folder, given)
        # What is not beside the suite can only be an example, whatever the current folder holds.
        if not (path := found if found.exists() else examples().get(given)):
            known = [*examples(), *(each.name for each in folder.glob("*.toml"))]
            raise InputError(f"there is no example {given!r}, nor such a file from {folder}. {nearest(given, known)}")
        case = load_case(path, dotted(entry.set))
        if not isinstance(entry.inputs, dict):
            return SimulatedPlant(name, case, None if entry.inputs is None else named_path(folder, entry.inputs))
        for tag in entry.inputs:
            if tag not in case.tags:
                raise InputError(f"inputs: the case has no tag {tag!r}. {nearest(tag, case.tags)}")
        return SimulatedPlant(name, case, pd.DataFrame([entry.inputs]))


def _methods(suite: Suite) -> list[Method]:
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
        words = [each if isinstance(each, str) else f"{key}={_text(each)}" for key, each in shown.items()]
        labels = {f"grid.{key}" if key in (*CELL, *RESULTS) else key: _text(each) for key, each in point.items()}
        methods.append(Method(", ".join(filter(None, [name, *words])) or "default", own | point, labels=labels))
    return methods


def _short(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key.removeprefix("reconcile."): value for key, value in dotted(table).items()}


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str, ensure_ascii=False)
