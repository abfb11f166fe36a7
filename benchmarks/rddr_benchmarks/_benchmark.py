"""Running a suite, and what comes of it."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from rddr._base._errors import InputError, at
from rddr._base._pool import Pool
from rddr_benchmarks._files import save_suite, scope
from rddr_benchmarks._kept import KeptRun
from rddr_benchmarks._runner import MAX_RUNS, Experiment, warnings
from rddr_benchmarks._statistics import summarise
from rddr_benchmarks._study import Work
from rddr_benchmarks._suite import experiments_of, load_suite, parse_suite
from rddr_benchmarks._typeset import USUAL, Format, score_tables, typeset

Keep = Collection[int] | Literal["all"]


@dataclass(frozen=True, repr=False)
class Benchmark:
    """A suite's results.

    Attributes:
        title: The suite's.
        runs: What `runs.csv` holds: a row for each case, scenario, size, method and run.
        summary: What `summary.csv` holds: each score's mean, interval, rank and paired test.
        kept: The runs that `keep` asked for.
        warnings: Comparisons that cannot show what they seem to.
    """

    title: str
    runs: pd.DataFrame
    summary: pd.DataFrame
    kept: list[KeptRun]
    warnings: list[str]
    _experiments: Sequence[Experiment] = field(compare=False)

    def table(self, format: Format = "markdown", scores: str | Sequence[str] = USUAL) -> str:
        """Tables for a paper, as "markdown" or "latex", with a row for each method.

        With several `scores` each scenario has a table. With one, each case has a table, and each scenario a column.
        """
        return typeset(score_tables(self.summary, [scores] if isinstance(scores, str) else scores), format)

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write the files of `rddr bench` into `folder`, and return the path of the report."""
        return save_suite(
            self.title, self.runs, self.summary, self.kept, self.warnings, self._experiments, Path(folder)
        )

    @property
    def _scope(self) -> str:
        return scope(self.runs, self._experiments)

    def __repr__(self) -> str:
        failed = int((self.runs["failed_rows"] > 0).sum())
        return f"<Benchmark: {len(self.runs)} runs of {self.runs['method'].nunique()} methods, {failed} failed>"


def run(
    suite: str | PathLike[str] | Mapping[str, Any],
    *,
    runs: int | None = None,
    keep: Keep = (),
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Benchmark:
    """Run a suite. No file is written, and a run that fails is a row of the result with its reason.

    Args:
        suite: A suite file, or its tables as a dict. There, a `case` may be an `rddr.Case`, a record a DataFrame, and
            a `method` a subclass of `rddr.Method`.
        runs: In place of the suite's own number.
        keep: The numbers of the runs, from 1, whose readings, truth and estimates are wanted; or "all".
        jobs: Use this many processes, and not this one. The script must then guard its work with
            `if __name__ == "__main__"`.
        scheduler: Or use the workers of the Dask scheduler at this address.
    """
    if runs is not None and not (isinstance(runs, int) and 1 <= runs <= MAX_RUNS):
        raise InputError(f"runs: give a whole number from 1 to {MAX_RUNS:,}, not {runs!r:.60}.")
    with Pool(1 if jobs is None and scheduler is None else jobs, scheduler) as pool:
        return run_with(suite, Work(runs, pool), keep)


def run_with(suite: str | PathLike[str] | Mapping[str, Any], work: Work, keep: Keep) -> Benchmark:
    """`run`, for a caller that has its own workers and journal."""
    if not isinstance(suite, str | PathLike | Mapping):
        raise InputError(f"the suite should be a file's path or a dict of its tables, not a {type(suite).__name__}.")
    path = None if isinstance(suite, Mapping) else Path(suite)
    loaded = parse_suite(suite) if isinstance(suite, Mapping) else load_suite(Path(suite))
    with at(path):
        experiments = experiments_of(loaded, path.parent if path else Path(), work, keep)
        table, kept = work.run_and_keep(experiments)
    title = loaded.title or (path.stem if path else "Benchmark")
    return Benchmark(title, table, summarise(table), kept, warnings(experiments), experiments)
