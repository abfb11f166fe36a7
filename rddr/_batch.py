"""Reconciling a whole record."""

from __future__ import annotations

from dataclasses import replace
from os import PathLike

import numpy as np

from rddr._assembly import assemble
from rddr._case import Case, located
from rddr._data import Record
from rddr._engine import Rows, Structure
from rddr._errors import InputError
from rddr._pieces import in_pieces
from rddr._pool import Pool
from rddr._reconciler import Reconciler
from rddr._result import Result
from rddr._samples import Data, Progress, Stretch, as_case, model_times, read, samples_of
from rddr._setup import Setup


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
    try:
        record = read(setup, data)
        if jobs in (None, 1) and scheduler is None:
            return reconcile_record(setup, record, progress)
        with Pool(jobs, scheduler) as pool:
            return reconcile_record(setup, record, progress, pool)
    finally:
        setup.model.close()


def reconcile_record(
    setup: Setup, record: Record, progress: Progress | None = None, pool: Pool | None = None
) -> Result:
    """`reconcile`, for a caller that runs one bound case on several records."""
    reconciler = Reconciler._of(setup, record.timed)
    whole = Stretch(model_times(setup, record), record.readings.to_numpy(), record.left_out)
    # A leak's episodes, and a filter's blocks, are counted from the first row.
    if pool is None or setup.settings.leaks or setup.settings.prefilter:
        live, hindsight = reconciler._run(whole, progress)
        details = reconciler._engine.details()
    else:
        reconciler, live, hindsight, details, note = in_pieces(reconciler, whole, pool, progress)
        record = replace(record, notes=[*record.notes, note])
    solved = np.flatnonzero(live.rows.status == "ok")[:100]
    structure = reconciler._classify(
        samples_of(setup, whole.times[solved], whole.readings[solved]) if len(solved) else None
    )
    smoothed = Rows.join(hindsight + reconciler._engine.pending()) if setup.mode == "dynamic" else None
    return assemble(setup, record, live, smoothed, structure, details)


def examine(case: Case, data: Data = None) -> tuple[Setup, Structure]:
    """Bind a case and classify its variables, near the first rows of its data if it has any."""
    setup = Setup(case)
    try:
        samples = None
        if data is not None or case.data.file:
            record = read(setup, data)
            kept = np.flatnonzero(~record.left_out)[:100]
            samples = samples_of(setup, model_times(setup, record)[kept], record.readings.to_numpy()[kept])
        return setup, Reconciler._of(setup, timed=True)._engine.structure(samples)
    except InputError as error:
        raise located(error, case.path) from None
    finally:
        setup.model.close()
