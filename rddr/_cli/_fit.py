"""`rddr fit`."""

from pathlib import Path
from typing import Annotated

import typer

from rddr._cli._arguments import RESULTS, CaseArgument, OutOption, SetOption, open_case
from rddr._cli._console import complain, progress, say, say_table
from rddr._cli._paths import check_folder, record_path, save_somewhere

RecordsOption = Annotated[
    list[Path] | None,
    typer.Option("--data", metavar="FILE", help="A record, in place of the case's own. May be repeated."),
]


def command(
    case: CaseArgument, data: RecordsOption = None, out: OutOption = RESULTS, changes: SetOption = None
) -> None:
    """Estimate parameters from whole records.

    It fits those that [reconcile] estimate names, and writes the case with their values as fitted.toml.
    """
    from rddr._tools.fit import _wording as wording
    from rddr._tools.fit._files import FILES
    from rddr._tools.fit._fitting import fit
    from rddr._tools.fit._settings import records_of

    loaded = open_case(case, changes)
    for record in records_of(loaded, data):
        check_folder(out, FILES, record if isinstance(record, Path) else record_path(loaded, None))
    with progress("Fitting") as advance:
        fitted = fit(loaded, data, progress=advance)
    report, summary = save_somewhere(fitted.save, out), fitted.summary

    parameters = summary["parameters"]
    say(f"{summary['title'] or 'Fit'}: {wording.extent(summary)}, rank {summary['rank']} of {len(parameters)}")
    rows = [
        [name, *wording.figures(each), each["unit"], "" if each["status"] == "ok" else each["status"]]
        for name, each in parameters.items()
    ]
    say_table([["", "value", "95 % interval", "", ""], *rows])
    conclusions = wording.conclusions(summary)
    for text in [each.text for each in conclusions if each.tone != "bad"] + summary["notes"]:
        say(text)
    say(f"Fitted case: {out / 'fitted.toml'}")
    say(f"Report: {report}")
    if failures := [each.text for each in conclusions if each.tone == "bad"]:
        complain("\n".join(failures))
        raise typer.Exit(1)
