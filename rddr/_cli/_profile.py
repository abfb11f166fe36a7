"""`rddr profile`."""

from pathlib import Path
from typing import Annotated

import typer

from rddr._cli._arguments import RESULTS, OutOption, parse_assignments
from rddr._cli._console import progress, say, say_table
from rddr._cli._paths import check_folder

_FILES = ("profile.html", "profile.csv", "tags.toml")
_LISTED = 20


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The readings: CSV, TSV, Excel or Parquet.")],
    out: OutOption = RESULTS,
    window: Annotated[int, typer.Option(min=2, max=10**6, metavar="N", help="Readings in a conformity block.")] = 13,
    lags: Annotated[int, typer.Option(min=1, max=2000, metavar="N", help="The longest lag of the correlations.")] = 50,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="data.KEY=VALUE", help="A key of a case's [data] table. May be repeated."),
    ] = None,
) -> None:
    """Describe raw data, with no model, and propose sigmas."""
    from rddr._csv import write_csv
    from rddr._data import read_table
    from rddr._data._settings import DataSettings
    from rddr._files import write_text
    from rddr._profile._describe import describe
    from rddr._profile._outputs import statistics_table, tags_table
    from rddr._profile._report import extent, headlines, write_report

    page, table, tags = (out / name for name in _FILES)
    check_folder(out, _FILES, file)
    keys = {key.removeprefix("data."): value for key, value in parse_assignments(changes).items()}
    record = read_table(file, DataSettings.parse(keys, "data"))
    with progress("Profiling") as advance:
        profile = describe(record, window, lags, advance)
    write_csv(table, statistics_table(profile), index=False)
    write_text(tags, tags_table(profile))
    write_report(profile, page)

    say(f"{file}: {extent(profile)}")
    for note in record.notes:
        say(note)
    rows = [
        [tag.name, f"{tag.quantiles[2]:.6g}", f"{tag.sigma:.3g}" if tag.sigma else "no noise shows"]
        for tag in profile.tags[:_LISTED]
    ]
    say_table([["tag", "median", "sigma"], *rows, *[["...", "", ""]] * (len(profile.tags) > _LISTED)])
    for card in headlines(profile):
        say(f"{card.question}: {card.answer}. {card.detail}".strip())
    say(f"Report: {page}")
    say(f"A [tags] table to start from: {tags}")
