"""A case with `[accounts]`, from its record to the `Result`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rddr._base._errors import at
from rddr._base._threads import one_thread
from rddr._case._setup import Setup
from rddr._data import Record
from rddr._estimation._engine import Structure
from rddr._estimation._samples import stretch_of
from rddr._reconcile._assembly import build_result
from rddr._reconcile._driver import Block, Pass
from rddr._reconcile._result import Result
from rddr._reconcile._tables import Tables
from rddr._reconcile.report._kpis import in_words, largest_shares, latest_kpis


def reconcile_accounts(setup: Setup, record: Record) -> tuple[Result, Structure]:
    """Every period at once."""
    from rddr._estimation.accounts._books import Books
    from rddr._estimation.accounts._periods import Periods
    from rddr._estimation.accounts._totals import totals

    assert setup.case.accounts
    whole, tables = stretch_of(setup, record), Tables(setup, len(record.readings))
    with at(setup.case.path), one_thread(), np.errstate(all="ignore"):
        periods = Periods(setup, record)
        books = Books(setup, periods, whole)
        (rows, shares), solved = books.rows(), books.status == "ok"
        table, described = totals(setup, periods, books) if solved else (None, {})
    tables.add(Block(Pass(rows, None), []))
    structure, details = books.structure(rows), {"groups": books.groups if solved else [], "leaks": []}
    result = build_result(setup, record, whole.times, tables, structure, details, None, shares, periods.first)
    used = {"offsets": setup.lasting_offsets, "totals": described}
    result.summary["accounts"] = setup.case.accounts.model_dump(include={"readings", "by"}) | used
    result.summary["warnings"] += periods.warnings
    result = replace(result, totals=table)
    advice = {
        name: [f"It is {in_words(kpi)}. Improve first the meters with most of its variance: {largest_shares(shares)}."]
        for name, kpi in latest_kpis(result).items()
        if (shares := kpi["shares"])
    }
    return result, replace(structure, advice=advice)
