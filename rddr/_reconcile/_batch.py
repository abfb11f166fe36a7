"""Reconciling a whole record."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace
from os import PathLike

from rddr._base._errors import at
from rddr._base._pool import Pool
from rddr._case._case import Case
from rddr._case._check import check_inputs
from rddr._case._setup import Setup
from rddr._data import Record
from rddr._estimation._engine import Structure
from rddr._estimation._samples import Data, Progress, as_case, read, stretch_of
from rddr._reconcile._accounts import reconcile_accounts
from rddr._reconcile._assembly import build_result
from rddr._reconcile._driver import Driver
from rddr._reconcile._pieces import in_pieces
from rddr._reconcile._result import Result
from rddr._reconcile._tables import Tables


def reconcile(
    case: Case | str | PathLike[str],
    data: Data = None,
    *,
    progress: Progress | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Result:
    """Reconcile a whole record.

    Args:
        case: A case, or what `load_case` takes.
        data: A table with a column for each tag and the time in a column or the index, or a file. The default is the
            case's own file.
        progress: Called now and then with the rows done and the rows in all.
        jobs: Split a long record over this many processes. The script must then guard its work with
            `if __name__ == "__main__"`.
        scheduler: Or over the workers of the Dask scheduler at this address.
    """
    setup = Setup(as_case(case))
    with closing(setup.model):
        record = read(setup, data)
        check_inputs(setup, record)
        if jobs in (None, 1) and scheduler is None:
            return reconcile_record(setup, record, progress)
        with Pool(jobs, scheduler) as pool:
            return reconcile_record(setup, record, progress, pool)


def reconcile_record(
    setup: Setup, record: Record, progress: Progress | None = None, pool: Pool | None = None
) -> Result:
    """`reconcile`, for a caller that runs one bound case on several records."""
    if setup.case.accounts:
        return reconcile_accounts(setup, record)[0]
    driver, whole = Driver(setup, record.timed), stretch_of(setup, record)
    tables = Tables(setup, len(whole.times))
    # A leak's episodes, and a filter's blocks, are counted from the first row.
    if pool is None or setup.settings.leaks or setup.settings.prefilter:
        for block in driver.run(whole, progress):
            tables.add(block)
        details = driver.details()
    else:
        driver, details, note = in_pieces(driver, whole, tables, pool, progress)
        record = replace(record, notes=[*record.notes, note])
    tables.settle(driver.pending())
    structure = driver.structure(whole.first(tables.measures["status"] == "ok"))
    return build_result(setup, record, whole.times, tables, structure, details, driver.knowledge(), driver.shares())


def examine(case: Case, data: Data = None) -> tuple[Setup, Structure, Record | None]:
    """Bind a case and classify its variables, near the first rows of its record if it has one."""
    setup = Setup(case)
    with closing(setup.model), at(case.path):
        record, near = None, None
        if data is not None or case.data.file:
            record = read(setup, data)
            near = stretch_of(setup, record).first(~record.left_out)
        if case.accounts:
            unknown = Structure(remarks=["What accounts determine depends on their periods, so name a record."])
            return setup, reconcile_accounts(setup, record)[1] if record else unknown, record
        return setup, Driver(setup, timed=True).examine(near), record
