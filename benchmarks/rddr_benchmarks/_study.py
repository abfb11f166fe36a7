"""What a study is: a function from `Work` to `StudyFindings`, whose docstring describes it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from rddr._base._pool import Pool
from rddr._cli._console import progress
from rddr._output._page import Plot, Section
from rddr_benchmarks._comparison import Comparison
from rddr_benchmarks._journal import Journal
from rddr_benchmarks._kept import KeptRun
from rddr_benchmarks._plant import SimulatedPlant
from rddr_benchmarks._runner import Candidate, Experiment, run
from rddr_benchmarks._tuning import tune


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
class Figure:
    """A plot like one of the source's.

    Attributes:
        name: Its data are written as figure-NAME.csv.
        caption: What the source's shows, and what to look for.
    """

    name: str
    title: str
    caption: str
    data: pd.DataFrame
    plot: Plot


@dataclass(frozen=True)
class StudyFindings:
    """What a study found.

    Attributes:
        source: The work that is reproduced, by author and year.
        summary: A few sentences, which the command prints and the report opens with.
        method: Paragraphs on what was done, and on each choice that the source left open.
        runs: From `Work.run`. It is written as `runs.csv`, and summarised in `summary.csv`.
        tables: Other tables, each written as NAME.csv.
        figures: They follow the comparisons in the report.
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
    figures: Sequence[Figure] = ()
    sections: Sequence[Section] = ()
