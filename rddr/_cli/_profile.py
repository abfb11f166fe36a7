"""`rddr profile`."""

from typing import Annotated

import typer

from rddr._cli._arguments import RESULTS, FileArgument, OutOption, SetDataOption, data_settings
from rddr._cli._console import complain, progress, say, say_layout, say_table
from rddr._cli._paths import check_folder, save_somewhere

_LISTED = 20


def command(
    file: FileArgument,
    out: OutOption = RESULTS,
    window: Annotated[int, typer.Option(min=2, max=10**6, metavar="N", help="Readings in a conformity block.")] = 13,
    lags: Annotated[int, typer.Option(min=1, max=2000, metavar="N", help="The longest lag of the correlations.")] = 50,
    changes: SetDataOption = None,
) -> None:
    """Describe raw data, with no model, and propose sigmas."""
    from rddr._data import read_table
    from rddr._tools.profile._describe import describe
    from rddr._tools.profile._files import FILES, save
    from rddr._tools.profile._wording import extent, headlines

    check_folder(out, FILES, file)
    record = read_table(file, data_settings(changes))
    with progress("Profiling") as advance:
        profile = describe(record, window, lags, advance)
    report = save_somewhere(lambda to: save(profile, to), out)

    say(f"{file}: {extent(profile)}")
    say_layout(record.layout)
    for note in profile.notes:
        say(note)
    say()
    rows = [
        [tag.name, f"{tag.quantiles[2]:.6g}", f"{tag.sigma:.3g}" if tag.sigma else "no noise shows"]
        for tag in profile.tags[:_LISTED]
    ]
    say_table([["tag", "median", "sigma"], *rows, *[["...", "", ""]] * (len(profile.tags) > _LISTED)])
    say()
    say_table([[f"{card.question}:", card.answer, card.detail] for card in headlines(profile)])
    for warning in record.warnings:
        complain(f"Warning: {warning}")
    say(f"Report: {report}")
    say(f"A [tags] table to start from: {out / 'tags.toml'}")
