"""`rddr run`."""

from __future__ import annotations

from functools import partial
from math import isfinite
from typing import TYPE_CHECKING, Annotated

import typer

from rddr._cli._arguments import RESULTS, CaseArgument, DataOption, OutOption, SchedulerOption, SetOption, open_case
from rddr._cli._console import complain, progress, say, say_table
from rddr._cli._paths import check_folder, record_path, save_somewhere

if TYPE_CHECKING:
    from rddr._reconcile._result import Result

MOST_LINES = 10


def command(
    case: CaseArgument,
    data: DataOption = None,
    out: OutOption = RESULTS,
    changes: SetOption = None,
    jobs: Annotated[
        int | None, typer.Option("--jobs", metavar="N", help="Split a long record over N processes.")
    ] = None,
    scheduler: SchedulerOption = None,
    xlsx: Annotated[bool, typer.Option("--xlsx", help="Also write the results as one Excel workbook.")] = False,
) -> None:
    """Reconcile a record, and write the results and a report."""
    from rddr._reconcile._batch import reconcile
    from rddr._reconcile._files import FILES, WORKBOOK
    from rddr._reconcile.report._wording import unsolved

    loaded = open_case(case, changes)
    check_folder(out, FILES, record_path(loaded, data))
    with progress("Reconciling") as advance:
        result = reconcile(loaded, data, progress=advance, jobs=jobs, scheduler=scheduler)
    with progress("Writing"):
        report = save_somewhere(partial(result.save, xlsx=xlsx), out)
    _summarise(result)
    say(f"Report: {report}")
    if xlsx:
        say(f"Workbook: {report.with_name(WORKBOOK)}")
    if unsolved(result)[0]:
        raise typer.Exit(1)


def _summarise(result: Result) -> None:
    from rddr._base._wording import count, first_few, moment
    from rddr._reconcile.report._kpis import in_words, latest_kpis
    from rddr._reconcile.report._wording import extent, leaking, lookalikes, model_findings, unsolved

    summary = result.summary
    say(f"{summary['title'] or 'Reconciliation'}: {extent(result)}")
    for name, kpi in list(latest_kpis(result).items())[:MOST_LINES]:
        say(f"KPI {name}: {in_words(kpi) if isfinite(kpi['value']) else 'no value'}")
    say(f"Model fit: {summary['fit']['verdict']}. {summary['fit']['reason']}")
    for sentence in model_findings(result)[:MOST_LINES]:
        say(f"  {sentence}")
    suspects = [(tag, moment(sentence)) for tag, sentence in summary["suspects"].items()]
    say(f"Suspect instruments: {len(suspects) or 'none'}")
    say_table(suspects[:MOST_LINES])
    if len(suspects) > MOST_LINES:
        say(f"  and {len(suspects) - MOST_LINES:,} more, in the report")
    for sentence in lookalikes(result)[:MOST_LINES]:
        say(f"  {sentence}")
    if nodes := leaking(result):
        say(f"Suspected leaks: at {first_few(nodes)}")
    failed, skipped = unsolved(result)
    if skipped:
        say(f"Skipped: {count(skipped.total(), 'sample')}")
    for warning in summary["warnings"]:
        complain(f"Warning: {warning}")
    if failed:
        complain(
            f"Failed, and so left empty: {count(failed.total(), 'sample')}. samples.csv says which, and why. "
            "If the plant was stopped, name those rows in data.leave_out."
        )
