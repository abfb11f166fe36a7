"""`rddr screen`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from rddr._cli._arguments import RESULTS, FileArgument, OutOption, SetDataOption, data_settings
from rddr._cli._console import progress, say, say_table
from rddr._cli._paths import check_folder, save_somewhere

_LISTED = 10


def command(
    file: FileArgument,
    target: Annotated[
        str | None, typer.Option(metavar="TAG", help="The tag to model. Default: the one most tied to the others.")
    ] = None,
    train: Annotated[
        str | None,
        typer.Option(
            metavar="FILE|TIME",
            help="Normal running: another file, or the time at which it ends in this one. Default: the first half.",
        ),
    ] = None,
    terms: Annotated[
        int | None, typer.Option(min=1, max=500, metavar="N", help="Terms in the model. Default: by cross-validation.")
    ] = None,
    lags: Annotated[int, typer.Option(min=0, max=500, metavar="N", help="The longest lag, in rows.")] = 20,
    window: Annotated[int, typer.Option(min=3, max=5000, metavar="N", help="Readings in a bias or a trend.")] = 10,
    derive: Annotated[
        list[str] | None,
        typer.Option(metavar="FORMULA", help='One more signal: "der(LI1)" or "net = FI1 - FI2". May be repeated.'),
    ] = None,
    independent: Annotated[
        bool, typer.Option("--independent", help="Use the textbook limits, which ignore autocorrelation.")
    ] = False,
    out: OutOption = RESULTS,
    changes: SetDataOption = None,
) -> None:
    """Watch a plant that has no model, by learning one from its data."""
    from rddr._base._wording import count, first_few
    from rddr._data import read_table
    from rddr._tools.screen import _wording as wording
    from rddr._tools.screen._files import FILES, save
    from rddr._tools.screen._result import UNKNOWN, ScreenOptions
    from rddr._tools.screen._screening import screen

    training_file = Path(train) if train and os.path.isfile(train) else None
    for source in (file, training_file):
        check_folder(out, FILES, source)
    settings = data_settings(changes)
    options = ScreenOptions(target, terms, lags, window, derive or (), "independent" if independent else "calibrated")
    with progress("Screening") as advance:
        record = read_table(file, settings)
        found = screen(record, read_table(training_file, settings) if training_file else train, options, advance)
        report = save_somewhere(lambda to: save(found, to, [file, training_file or file]), out)

    say(f"{file}: {wording.extent(found)}")
    say(f"Trained on {found.period}")
    for note in found.notes:
        say(note)
    say(f"Model: {wording.model(found)}")
    if found.terms:
        say(f"  {first_few([term.name for term in found.terms], _LISTED)}")
    if found.episodes:
        say(
            f"Episodes: {len(found.episodes):,}" + f", of which the longest {_LISTED}" * (len(found.episodes) > _LISTED)
        )
        episodes = wording.episodes(found, _LISTED)
        say_table(
            [[state, f"{start} to {end}", count(rows, "row"), tags] for state, start, end, rows, tags in episodes]
        )
    if others := wording.elsewhere(found):
        say(f"Lasting alarms outside the model: {first_few(others)}")
    say(f"Report: {report}")
    say(f"Verdict: {found.verdict}. {wording.reason(found)}")
    if found.verdict == UNKNOWN:
        raise typer.Exit(1)
