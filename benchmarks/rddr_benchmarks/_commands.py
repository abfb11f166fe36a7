"""`rddr bench` and `rddr reproduce`. `rddr --help` imports this, so all that is heavy is imported late."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from rddr._base._errors import InputError, nearest
from rddr._cli._arguments import RESULTS, JobsOption, OutOption, SchedulerOption
from rddr._cli._console import complain, say, say_table
from rddr._cli._paths import check_folder, save_somewhere

if TYPE_CHECKING:
    import pandas as pd

    from rddr_benchmarks._study import Work

MOST_LINES = 40

RunsOption = Annotated[
    int | None, typer.Option("--runs", metavar="N", help="The number of seeded runs. 1 is a quick look.")
]


def bench(
    suite: Annotated[Path, typer.Argument(metavar="SUITE", help="A suite file: cases, methods and scenarios.")],
    out: OutOption = RESULTS,
    runs: RunsOption = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    keep: Annotated[
        str | None,
        typer.Option(metavar="RUNS", help="Save the readings, truth and estimates of these runs: 1,3-5 or all."),
    ] = None,
) -> None:
    """Compare methods where the truth is known: on simulated plants, or on your own record."""
    from rddr_benchmarks._benchmark import run_with
    from rddr_benchmarks._kept import INDEX
    from rddr_benchmarks._report import best_optimisers, winners

    wanted = _run_numbers(keep)
    with _work(out, runs, jobs, scheduler) as work:
        found = run_with(suite, work, wanted)
        save_somewhere(found.save, out)
    say(f"{found.title}: {found._scope}")
    _say_some(winners(found.summary))
    if len(lowest := best_optimisers(found.summary)) > 1:
        _say_some(lowest)
    for warning in found.warnings:
        complain(f"Warning: {warning}")
    if found.kept:
        say(f"Kept runs: {out / INDEX}")
    _finish(out, found.runs, 0)


def reproduce(
    study: Annotated[str, typer.Argument(metavar="STUDY", help="One of `rddr list studies`.")],
    out: OutOption = RESULTS,
    runs: RunsOption = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    data_folder: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Your copy of the public data, if the study uses some.")
    ] = None,
) -> None:
    """Repeat a published study, and set its figures beside ours."""
    from rddr._base import _plugins
    from rddr_benchmarks._comparison import FAILED
    from rddr_benchmarks._files import save_study, shown, tally

    if study not in (names := _plugins.registered("studies")):
        raise InputError(f"unknown study {study!r}. {nearest(study, names)}")
    carry_out = _plugins.load("studies", study)
    with _work(out, runs, jobs, scheduler) as work:
        findings = carry_out(replace(work, data=data_folder))
        save_somewhere(lambda to: save_study(study, findings, to), out)
    for line in (f"{findings.title}. {findings.source}", *findings.summary):
        say(line)
    figures, rows, group = findings.comparisons, [["", "Published", "Ours", "Verdict"]], ""
    for each in figures:
        rows += [[(group := each.group)[:60], "", "", ""]] if each.group != group else []
        rows.append(
            [
                "  " * bool(group) + each.quantity,
                shown(each.published),
                shown(each.ours).replace("\u00a0", " "),
                each.verdict,
            ]
        )
    _say_some(rows)
    say(tally(findings))
    _finish(out, findings.runs, sum(each.verdict == FAILED for each in figures))


@contextmanager
def _work(out: Path, runs: int | None, jobs: int | None, scheduler: str | None) -> Iterator[Work]:
    from rddr._base._pool import Pool
    from rddr_benchmarks._journal import Journal
    from rddr_benchmarks._runner import MAX_RUNS
    from rddr_benchmarks._study import Work

    if runs is not None and not 1 <= runs <= MAX_RUNS:
        raise InputError(f"--runs {runs}: give a number from 1 to {MAX_RUNS:,}.")
    check_folder(out, ("runs.csv", "summary.csv", "comparison.csv", "summary.json", "report.html"))
    journal = Journal(out)
    try:
        with Pool(jobs, scheduler) as pool:
            yield Work(runs, pool, journal)
    except KeyboardInterrupt:
        complain("Interrupted. The same command goes on from here.")
        raise
    if journal.reused:
        say(f"Resumed: {journal.reused:,} runs were already done.")
    journal.remove()


def _run_numbers(text: str | None) -> set[int] | Literal["all"]:
    from rddr_benchmarks._runner import MAX_RUNS

    if text == "all":
        return "all"
    numbers: set[int] = set()
    for part in text.split(",") if text is not None else ():
        ends = re.fullmatch(r" *(\d{1,9})(?:-(\d{1,9}))? *", part)
        if not ends or not int(ends[1]) <= int(ends[2] or ends[1]) <= MAX_RUNS:
            raise InputError(f"--keep {text}: give the numbers of runs, such as 1 or 1,3-5, or the word all.")
        numbers.update(range(int(ends[1]), int(ends[2] or ends[1]) + 1))
    return numbers


def _say_some(rows: list[list[str]]) -> None:
    say_table(rows[: MOST_LINES + 1])
    if len(rows) > MOST_LINES + 1:
        say(f"  and {len(rows) - MOST_LINES - 1:,} more, in the report")


def _finish(out: Path, runs: pd.DataFrame | None, missing_figures: int) -> None:
    say(f"Report: {out / 'report.html'}")
    failed = 0 if runs is None else int((runs["failed_rows"] > 0).sum())
    if failed:
        complain(f"Failed, in some row or in all: {failed:,} of the runs. runs.csv says which, and why.")
    if missing_figures:
        complain(f"Failed: {missing_figures:,} of the figures. comparison.csv says which.")
    if failed or missing_figures:
        raise typer.Exit(1)
