"""The table of VDI 2048, and the other tests of the last steady row."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from rddr._base._wording import first_few, moment
from rddr._output._page import Block, Label, Number, Section, Table, Text

if TYPE_CHECKING:
    from rddr._reconcile._result import Result

LOCAL_LIMIT = 1.96
TESTS = {
    "measurement": "Measurement",
    "measurement_max_power": "Measurement, maximum power",
    "nodal": "Nodal",
    "nodal_max_power": "Nodal, maximum power",
    "glr": "Likelihood ratio (its square root)",
    "pca_residuals": "Principal components of the imbalances",
    "pca_adjustments": "Principal components of the adjustments",
}


def vdi2048(result: Result) -> Section:
    """Least squares on every reading of the last row that was solved, whatever the estimator and the detector."""
    title = "VDI 2048 table"
    if not (last := result.summary["details"].get("last_row")):
        return Section(title, [])
    lines, whole, units = last["vdi2048"], last["tests"]["global"], result.summary["units"]
    when = f"At {moment(last['time'])}, the last sample solved. " * (len(result.samples) > 1)
    blocks: list[Block] = [
        Text(
            f"{when}This is plain least squares on the linearised model, with no reading rejected and no bounds. "
            f"Half-widths are for 95 %. A local test above {LOCAL_LIMIT} fails; one sound meter in 20 does by chance.",
            "quiet",
        )
    ]
    settings = result.summary["settings"]
    if settings.get("prefilter") or (settings.get("compensate") and result.summary["suspects"]):
        blocks.append(
            Text("The readings are shown as they were reconciled: filtered, or less a lasting bias.", "quiet")
        )
    if whole["dof"]:
        passes = whole["chi2"] < whole["limit"]
        verdict = f"The global test {'passes' if passes else 'fails'}: chi-square is {whole['chi2']:.4g}"
        blocks.append(Text(f"{verdict}, against a limit of {whole['limit']:.4g}.", "good" if passes else "bad"))
    if len(lines) < len(result.flags.columns):
        blocks.append(Text(f"Only the {len(lines)} tags with the largest local tests are listed.", "quiet"))
    keys = ("reading", "reading_half_width", "reconciled", "half_width", "local_test")
    header = ["Tag", "Unit", "Reading", "Half-width", "Reconciled", "Half-width", "Local test", "Verdict"]
    rows = [[line["tag"], units[line["tag"]], *(_precise(line[key]) for key in keys), _verdict(line)] for line in lines]
    blocks.append(Table(header, rows, folded=f"{len(rows)} tags" if len(rows) > 40 else ""))
    others = [_summary(label, last["tests"][key]) for key, label in TESTS.items() if key in last["tests"]]
    if others:
        blocks.append(Table(["Test", "Largest", "Limit", "Failing, worst first"], others, folded="The other tests"))
    return Section(title, blocks)


def _precise(value: float | None) -> Number | None:
    return None if value is None else Number(value, ".6g")


def _verdict(line: dict[str, Any]) -> Label | str:
    if line["reading"] is None:
        return "no reading"
    if not line["redundant"]:
        return "not redundant"
    return Label("fails", "bad") if line["local_test"] > LOCAL_LIMIT else Label("passes", "good")


def _summary(label: str, test: dict[str, Any]) -> list[Any]:
    statistics = test["statistics"]
    failing = sorted(
        (name for name in statistics if statistics[name] >= test["limit"]), key=lambda name: -statistics[name]
    )
    return [label, max(statistics.values(), default=None), test["limit"], first_few(failing, 6) if failing else "none"]
