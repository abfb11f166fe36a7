"""The strategies that find several gross errors in a row, as collected by Farias (2009)."""

from collections.abc import Callable
from functools import partial

from rddr._estimation.steady.gross_errors._evidence import Evidence
from rddr._estimation.steady.gross_errors.detectors import _nodal, _robust, _serial, _simultaneous, _single
from rddr._estimation.steady.gross_errors.detectors._rules import Rules, Verdict, row_by_row

DETECT: dict[str, Callable[[Evidence, Rules], Verdict]] = {
    "imt": _serial.imt,
    "mimt": row_by_row(_serial.mimt),
    "sscs": row_by_row(_serial.sscs),
    "mt-nt": row_by_row(_nodal.mt_nt),
    "nt-mt": row_by_row(_nodal.nt_mt),
    "lct": row_by_row(_nodal.lct),
    "lct-chi2": row_by_row(partial(_nodal.lct, simultaneous=True)),
    "sege": row_by_row(_simultaneous.sege),
    "exhaustive": row_by_row(partial(_simultaneous.sege, everyone=True)),
    "imtr1": _robust.imtr1,
    "imtr2": _robust.imtr2,
    "cutoff": _robust.cutoff,
    "mt": _single.mt,
    "glr": _single.glr,
    "pca": row_by_row(_single.pca),
}
FIND_LEAKS = ("imt", "mimt", "sscs", "sege", "exhaustive", "glr")
NEED_DENSE = ("mt-nt", "nt-mt", "lct", "lct-chi2", "sege", "exhaustive", "pca")
"""These hold a table of every balance against every meter."""
