"""`rddr simulate`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from rddr._base._errors import InputError, at
from rddr._base._status import StatusKind
from rddr._cli._arguments import RESULTS, CaseArgument, DataOption, OutOption, SetOption, open_case
from rddr._cli._console import complain, progress, say
from rddr._cli._paths import check_folder, record_path, save_somewhere

if TYPE_CHECKING:
    from rddr._tools.simulate._faults import Fault

_FAULT_HELP = (
    "A bias, drift, frozen signal or gap, as KIND:TAG:FIRST-LAST[:SIZE], such as bias:FI103:120-200:5. "
    "Rows count from 1, and the size is in sigmas. May be repeated."
)


def command(
    case: CaseArgument,
    data: DataOption = None,
    out: OutOption = RESULTS,
    changes: SetOption = None,
    noise: Annotated[bool, typer.Option("--noise", help="Add Gaussian noise of each tag's sigma.")] = False,
    outliers: Annotated[
        float, typer.Option(metavar="SHARE", help="Make this share of the readings outliers of 3 to 6 sigma.")
    ] = 0.0,
    faults: Annotated[list[str] | None, typer.Option("--fault", metavar="FAULT", help=_FAULT_HELP)] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Fixes the random numbers.")] = 0,
    everyday: Annotated[
        bool,
        typer.Option("--everyday", help="As --noise, with offsets and filtered noise, as plants have."),
    ] = False,
) -> None:
    """Run the model on the inputs in a record; add noise and faults."""
    from rddr._base._wording import count, moments
    from rddr._case._setup import Setup
    from rddr._tools.simulate._faults import EVERYDAY, Corruption, corrupt
    from rddr._tools.simulate._files import FILES, save
    from rddr._tools.simulate._truth import simulate

    if not 0 <= outliers <= 1:
        raise InputError(f"--outliers {outliers:g}: give a share from 0 to 1, such as 0.03 for 3 %.")
    noise, meters = noise or everyday, EVERYDAY if everyday else {}
    corruption = Corruption(noise=float(noise), outliers=outliers, faults=tuple(map(_fault, faults or ())), **meters)
    loaded = open_case(case, changes)
    corruption.check(list(loaded.tags))
    check_folder(out, FILES, record_path(loaded, data))
    setup = Setup(loaded)
    with progress("Simulating") as advance:
        truth = simulate(setup, data, advance)
    tables = [truth.values]
    if noise or outliers or faults:
        if setup.awaits_sigmas:
            raise InputError(f'{loaded.path}: a tag with sigma = "auto" has no readings to measure. Give it a number.')
        readings, labels = corrupt(truth.values, truth.sigmas, corruption, seed)
        tables = [readings, truth.values, labels]
    save_somewhere(lambda to: save(tables, to), out)

    say(f"Simulated {count(len(truth.values), 'sample')} of {count(len(setup.tags), 'tag')}, in {setup.mode} mode.")
    for note in truth.notes:
        say(note)
    say(f"Written: {', '.join(str(out / name) for name in FILES[: len(tables)])}")
    failed = truth.status[[StatusKind.of(each) is StatusKind.FAILED for each in truth.status]]
    if len(failed):
        complain(f"Failed, and so left empty: {count(len(failed), 'sample')}. The model starts afresh after each.")
        complain(f"  The first, at {moments(failed.index[:1])[0]}: {failed.iloc[0]}")
        raise typer.Exit(1)


def _fault(text: str) -> Fault:
    import re

    from rddr._tools.simulate._faults import Fault

    # A tag may itself hold colons.
    parts = re.fullmatch(r"(?P<kind>\w+):(?P<tag>.+?):(?P<first>\d+)-(?P<last>\d+)(:(?P<size>[^:]+))?", text)
    if not parts:
        raise InputError(f"--fault {text}: write KIND:TAG:FIRST-LAST[:SIZE], such as bias:FI103:120-200:5.")
    with at(f"--fault {text}"):
        return Fault.parse(parts.groupdict())
