"""`rddr monitor`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rddr._base._errors import InputError, RddrError
from rddr._cli._arguments import RESULTS, CaseArgument, DataOption, SetOption, open_case
from rddr._cli._console import complain, progress, say
from rddr._cli._paths import check_folder, record_path, save_somewhere

if TYPE_CHECKING:
    from rddr._case._case import Case
    from rddr._tools.monitor._loop import Monitor

Option = typer.Option


def command(
    case: CaseArgument,
    data: DataOption = None,
    source: Annotated[str | None, Option(metavar="NAME", help="replay (the default), follow or opcua.")] = None,
    speed: Annotated[
        str | None,
        Option(metavar="N", help="Replay N times as fast as the plant ran, or max. Default: a row a second."),
    ] = None,
    store: Annotated[Path | None, Option(metavar="FILE", help="The history. Default: results/CASE.sqlite.")] = None,
    port: Annotated[int | None, Option(metavar="N", min=0, max=65535, help="Default: 8050, or the next free.")] = None,
    host: Annotated[str, Option(metavar="ADDRESS", help="Another address needs a password.")] = "127.0.0.1",
    password_file: Annotated[
        Path | None, Option(metavar="FILE", help="Holds the page's password. Or set RDDR_PASSWORD.")
    ] = None,
    no_page: Annotated[bool, Option("--no-page", help="Serve nothing, and stop at the end of a replay.")] = False,
    export: Annotated[Path | None, Option(metavar="DIR", help="Write the history as result files, and stop.")] = None,
    changes: SetOption = None,
) -> None:
    """Reconcile readings as they arrive, and serve a live page."""
    from rddr._reconcile.report._wording import title_for
    from rddr._tools.monitor._opening import open_monitor
    from rddr._tools.monitor._settings import DEFAULT_SOURCE, split_settings

    loaded = open_case(case, changes)
    flags = {"monitor.source": source, "monitor.speed": speed}
    if data is not None:
        flags |= {"data.file": str(data.absolute()), "title": title_for(loaded, str(data))}
    loaded = loaded.replace({key: each for key, each in flags.items() if each is not None})
    store = store or _default_store(loaded)
    if export is not None:
        return _export(loaded, store, export)
    settings = split_settings(loaded)[0]
    if settings.source == DEFAULT_SOURCE:  # Without a record, say so before the page is served.
        record_path(loaded, data)
    with _restartable(store), ExitStack() as stack:
        if not no_page:
            from rddr._tools.monitor.web._server import Server

            server = stack.enter_context(Server(host, port, password_file, settings.hosts))
        monitor = stack.enter_context(open_monitor(loaded, store, _log))
        stack.enter_context(_stopped_by_signals(monitor))
        say(f"Store: {store}")
        if not no_page:
            server.serve(monitor)
            say(f"Dashboard: {server.url}  (Ctrl+C stops it)")
        _log("Monitoring.")
        monitor.run(until_finished=no_page)
        _log(f"Stopped after sample {monitor.store.last_number():,}.")


def _default_store(case: Case) -> Path:
    path = case.path or Path("case")
    return RESULTS / f"{(path.parent.name if path.stem == 'case' else path.stem) or 'case'}.sqlite"


def _export(case: Case, store: Path, folder: Path) -> None:
    from rddr._cli._run import _summarise
    from rddr._reconcile._files import FILES
    from rddr._tools.monitor._export import export

    check_folder(folder, FILES, case._data_file)
    with progress("Exporting"):
        result = export(case, store)
        report = save_somewhere(result.save, folder)
    _summarise(result)
    say(f"Report: {report}")


@contextmanager
def _restartable(store: Path) -> Iterator[None]:
    """A full disk is not bad input: a service must try again, so its status is 1 and not 2."""
    from rddr._tools.monitor._store import disk_is_at_fault

    try:
        yield
    except InputError as error:
        if disk_is_at_fault(error, store):
            raise RddrError(str(error)) from None
        raise


def _log(line: str) -> None:
    from time import strftime

    # The log may be on the disk that has just filled up.
    with suppress(OSError):
        complain(f"{strftime('%Y-%m-%d %H:%M:%S')}  {line}")


@contextmanager
def _stopped_by_signals(monitor: Monitor) -> Iterator[None]:
    """The first signal lets the sample in hand finish. A second acts as it would have."""
    import logging
    import signal

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def stop(*_: object) -> None:
        monitor.stopping = True
        restore()

    # An outage is reported once, as an alarm, and not as a traceback at each attempt to connect.
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    # Windows stops a console program with SIGBREAK.
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]
    before = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
    finally:
        restore()
