"""What a study is: a function from `Work` to `StudyFindings`, whose docstring describes it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rddr._base._pool import Pool
from rddr._cli._console import progress
from rddr._output._page import Section
from rddr_benchmarks._journal import Journal
from rddr_benchmarks._kept import KeptRun
from rddr_benchmarks._plant import SimulatedPlant
from rddr_benchmarks._runner import Candidate, Experiment, run
from rddr_benchmarks._statistics import Mean
from rddr_benchmarks._tuning import tune

AGREES, DIFFERS, UNSURE, NEW, FAILED = "agrees", "differs", "too few runs", "not published", "failed"


@dataclass(frozen=True)
class Work:
    """The means to carry out a study. `Work(runs=1)` does a small one in this process."""

    runs: int | None = None
    """What `--runs` asks for. None is the study's own default, and 1 is a quick look."""
    pool: Pool = field(default_factory=lambda: Pool(1))
    journal: Journal = field(default_factory=Journal)
    data: Path | None = None
    """The user's own copy of the public data, for a study that needs some."""

    @property
    def quick(self) -> bool:
        """Whether to shorten whatever else is long, such as a record or a list of methods."""
        return self.runs == 1

    def run(self, experiments: Sequence[Experiment], label: str = "Running") -> pd.DataFrame:
        """The table that `runs.csv` holds."""
        return self.run_and_keep(experiments, label)[0]

    def run_and_keep(
        self, experiments: Sequence[Experiment], label: str = "Running"
    ) -> tuple[pd.DataFrame, list[KeptRun]]:
        """The same, and the runs that the experiments keep."""
        with progress(label) as advance:
            return run(experiments, self.pool, self.journal, advance)

    def tune(
        self,
        plant: SimulatedPlant,
        methods: Sequence[Candidate],
        rate: float,
        *,
        seed: int = 0,
        rows: int | None = None,
    ) -> list[Candidate]:
        """The methods, each with `rate` false flags in a row of pure noise."""
        with progress(f"Tuning on {plant.name}") as advance:
            return tune(plant, methods, rate, self.pool, seed=seed, rows=rows, progress=advance)

    def map(self, function: Callable[[Any], Any], tasks: Sequence[Any], label: str = "Running") -> list[Any]:
        """Any other independent tasks, in order. The function is at the top of its module."""
        with progress(label) as advance:
            return self.pool.map(function, tasks, advance)


@dataclass(frozen=True)
class Comparison:
    """One published figure beside ours.

    Attributes:
        published: None if there is none.
        ours: NaN if it could not be had. A `Mean` lets the verdict allow for chance.
        tolerance: How far ours may be from a number and still agree with it.
        agrees: The verdict, where it is no matter of a tolerance, as for a published claim in words.
        expected: What the stated method gives, by an independent calculation, where that is known.
        reason: Why ours differs from the published figure. It is dropped where they agree.
        note: Always shown.
        group: The heading that it stands under, such as the source's table.
    """

    quantity: str
    published: float | str | None
    ours: float | str | Mean
    _: KW_ONLY
    tolerance: float = 0.0
    agrees: bool | None = None
    expected: float | None = None
    reason: str = ""
    note: str = ""
    group: str = ""

    @property
    def value(self) -> float | str:
        return self.ours.value if isinstance(self.ours, Mean) else self.ours

    @property
    def verdict(self) -> str:
        """Against the published figure."""
        if self.agrees is not None and not self._failed:
            return AGREES if self.agrees else DIFFERS
        return self._against(self.published)

    @property
    def check(self) -> str:
        """Against the expected figure; empty if there is none."""
        return "" if self.expected is None else self._against(self.expected)

    @property
    def remark(self) -> str:
        return " ".join(filter(None, (self.reason if self.verdict in (DIFFERS, FAILED) else "", self.note)))

    @property
    def _failed(self) -> bool:
        return not isinstance(self.value, str) and bool(np.isnan(self.value))

    def _against(self, other: float | str | None) -> str:
        if self._failed:
            return FAILED
        if other is None:
            return NEW
        if isinstance(other, str) or isinstance(self.value, str):
            return AGREES if other == self.value else DIFFERS
        excess = abs(self.value - other) - self.tolerance
        if excess <= 1e-12:
            return AGREES
        if isinstance(self.ours, Mean) and (self.ours.runs < 2 or excess <= self.ours.high - self.ours.value):
            return UNSURE
        return DIFFERS


@dataclass(frozen=True)
class StudyFindings:
    """What a study found.

    Attributes:
        source: The work that is reproduced, by author and year.
        summary: A few sentences, which the command prints and the report opens with.
        method: Paragraphs on what was done, and on each choice that the source left open.
        runs: From `Work.run`. It is written as `runs.csv`, and summarised in `summary.csv`.
        tables: Other tables, each written as NAME.csv.
        sections: Further parts of the report.
    """

    title: str
    source: str
    comparisons: Sequence[Comparison]
    _: KW_ONLY
    summary: Sequence[str] = ()
    method: Sequence[str] = ()
    runs: pd.DataFrame | None = None
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    sections: Sequence[Section] = ()
