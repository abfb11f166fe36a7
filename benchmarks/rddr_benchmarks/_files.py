"""The files of a suite and of a study."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd

from rddr._base._csv import write_csv
from rddr._base._files import write_text
from rddr._base._wording import count
from rddr._output._folder import save_run
from rddr._output._page import Block, Heading, Label, Section, Table, Text, Tone, cell, write_page
from rddr._output._stamp import stamp
from rddr_benchmarks import _report
from rddr_benchmarks._comparison import AGREES, DIFFERS, FAILED, UNSURE, UNTESTABLE, Comparison
from rddr_benchmarks._kept import KeptRun, write_kept
from rddr_benchmarks._recorded import RecordedPlant
from rddr_benchmarks._runner import Experiment
from rddr_benchmarks._statistics import Mean, summarise
from rddr_benchmarks._study import Figure, StudyFindings
from rddr_benchmarks._typeset import SUFFIXES, USUAL, Cell, PaperTable, score_tables, typeset

_TONES: dict[str, Tone] = {AGREES: "good", DIFFERS: "warn", FAILED: "bad", UNSURE: "quiet", UNTESTABLE: "quiet"}


def save_suite(
    title: str,
    runs: pd.DataFrame,
    summary: pd.DataFrame,
    kept: Sequence[KeptRun],
    warnings: Sequence[str],
    experiments: Sequence[Experiment],
    folder: Path,
) -> Path:
    """Write the tables and the report, and return the report's path."""
    header, *best = _report.winners(summary)
    cautions = [Text(each, "warn") for each in warnings]
    sections = [
        Section("Best methods", [*cautions, Table(header, best[:200]).trimmed()]),
        _report.failures(runs),
        _report.rankings(summary),
        _report.optimisers(summary),
        _report.power_curves(summary),
        _report.accuracy_against_time(summary),
        _report.thresholds(runs),
        _what_was_run(experiments),
    ]
    settings = {"runs": max(each.runs for each in experiments), "seed": experiments[0].seed}
    about = stamp("bench", title) | {"settings": settings, "warnings": list(warnings)}
    subtitle = f"{scope(runs, experiments)}, from seed {experiments[0].seed}"

    def write(draft: Path) -> None:
        _write_runs(runs, summary, draft)
        _write_paper_tables(score_tables(summary, USUAL), draft)
        write_kept(kept, draft)
        write_page(draft / "report.html", title, sections, subtitle)

    records = [file for each in experiments if isinstance(each.plant, RecordedPlant) for file in each.plant.files]
    return save_run(folder, about, write, records)


def scope(runs: pd.DataFrame, experiments: Sequence[Experiment]) -> str:
    """How many runs there were, and on what."""
    kinds = {"recorded" if isinstance(each.plant, RecordedPlant) else "simulated" for each in experiments}
    return f"{count(len(runs), 'run')} on {' and '.join(sorted(kinds))} readings"


def save_study(study: str, findings: StudyFindings, folder: Path) -> None:
    """Write the comparison, the study's other tables and the report."""
    sections = [Section("Findings", [*map(Text, findings.summary), Text(tally(findings), "quiet")])]
    sections += [_side_by_side(findings.comparisons), _figures(findings.figures), *findings.sections]
    if findings.runs is not None and "Failures" not in [each.title for each in sections]:
        sections.append(_report.failures(findings.runs))
    sections.append(Section("Method", [*map(Text, findings.method)]))

    def write(draft: Path) -> None:
        write_csv(draft / "comparison.csv", pd.DataFrame(map(_record, findings.comparisons)), index=False)
        _write_paper_tables(_paper_tables(findings), draft)
        plotted = {f"figure-{each.name}": each.data for each in findings.figures}
        for name, table in {**findings.tables, **plotted}.items():
            write_csv(draft / f"{name}.csv", table, index=table.index.name is not None)
        if findings.runs is not None:
            _write_runs(findings.runs, summarise(findings.runs), draft)
        write_page(draft / "report.html", findings.title, sections, findings.source)

    about = {"study": study, "reference": findings.source, "conclusions": list(findings.summary)}
    save_run(folder, stamp("reproduce", findings.title) | about, write)


def tally(findings: StudyFindings) -> str:
    """How many figures got each verdict."""

    def counted(verdicts: list[str]) -> str:
        return "; ".join(f"{verdict}: {number}" for verdict, number in Counter(verdicts).items())

    verdicts = counted([each.verdict for each in findings.comparisons])
    checks = counted([each.check for each in findings.comparisons if each.check])
    return f"Against the published figures, {verdicts}." + f" Against the recomputed ones, {checks}." * bool(checks)


def shown(ours: float | str | Mean | None) -> str:
    """A figure as a person reads it, with the reach of its 95 % interval if it has one."""
    if not isinstance(ours, Mean):
        return cell(ours)
    return cell(ours.value) + (f"\u00a0±\u00a0{ours.high - ours.value:.2g}" if ours.high - ours.value > 1e-12 else "")


def _write_runs(runs: pd.DataFrame, summary: pd.DataFrame, folder: Path) -> None:
    write_csv(folder / "runs.csv", runs, index=False)
    write_csv(folder / "summary.csv", summary, index=False)


def _write_paper_tables(tables: Sequence[PaperTable], folder: Path) -> None:
    for format, suffix in SUFFIXES.items():
        write_text(folder / f"tables.{suffix}", typeset(tables, format))


def _paper_tables(findings: StudyFindings) -> list[PaperTable]:
    def row(each: Comparison) -> list[Cell]:
        numbers = (re.sub(r"^-", "−", shown(one)) for one in (each.published, each.ours))
        return [*map(Cell, (each.quantity, *numbers, each.verdict))]

    header = ["Quantity", "Published", "Ours", "Verdict"]
    return [
        PaperTable(f"{group or findings.title}. {findings.source}.", header, [*map(row, members)], (1, 2))
        for group, members in groupby(findings.comparisons, lambda each: each.group)
    ]


def _record(each: Comparison) -> dict[str, Any]:
    low, high = (each.ours.low, each.ours.high) if isinstance(each.ours, Mean) else (None, None)
    return {
        "group": each.group,
        "quantity": each.quantity,
        "published": _digits(each.published),
        "ours": _digits(each.value),
        "verdict": each.verdict,
        "reason": each.remark,
        "low": _digits(low),
        "high": _digits(high),
        "tolerance": _digits(each.tolerance or None),
        "recomputed": _digits(each.expected),
        "recomputed_verdict": each.check,
    }


def _digits(value: float | str | None) -> str:
    return value if isinstance(value, str) else "" if value is None or pd.isna(value) else f"{value:.8g}"


def _side_by_side(comparisons: Sequence[Comparison]) -> Section:
    header = ["Quantity", "Published", "Ours", "Tolerance", "Verdict", "Recomputed", "Ours against that", "Why"]
    blocks: list[Block] = []
    for group, members in groupby(comparisons, lambda each: each.group):
        figures, rows = list(members), []
        # A reason that several rows share is given once, under the table.
        shared = [text for text, times in Counter(each.remark for each in figures).items() if text and times > 1]
        for each in figures:
            why = f"Note\u00a0{shared.index(each.remark) + 1}" if each.remark in shared else each.remark
            verdict, check = (Label(one, _TONES.get(one, "")) if one else "" for one in (each.verdict, each.check))
            numbers = shown(each.published), shown(each.ours), shown(each.tolerance or None)
            rows.append([each.quantity, *numbers, verdict, shown(each.expected), check, why])
        blocks += [Heading(group)] if group else []
        blocks.append(Table(header, rows).trimmed())
        blocks += [Text(f"Note {number}. {text}", "quiet") for number, text in enumerate(shared, 1)]
    if any(each.check for each in comparisons):
        text = "A recomputed figure is what the stated method gives, by a calculation that shares no code with rddr."
        blocks.append(Text(text, "quiet"))
    return Section("Published and ours", blocks)


def _figures(figures: Sequence[Figure]) -> Section:
    blocks: list[Block] = []
    for each in figures:
        blocks.append(Heading(each.title, f"figure-{each.name}.csv"))
        blocks += [Text(each.caption, "quiet"), each.plot] if each.caption else [each.plot]
    return Section("Figures", blocks)


def _what_was_run(experiments: Sequence[Experiment]) -> Section:
    def keys(table: dict[str, Any]) -> str:
        return ", ".join(
            f"{key} = {{ {keys(value)} }}" if isinstance(value, dict) else f"{key} = {value}"
            for key, value in table.items()
        )

    rows = {("Case", each.plant.name): each.plant.origin for each in experiments}
    for each in experiments:
        settings = keys(each.scenario.model_dump(mode="json", exclude_defaults=True))
        recorded = isinstance(each.plant, RecordedPlant)
        rows["Added to the record" if recorded else "Scenario", each.name] = settings or "noise only"
    for method in experiments[0].methods[:200]:
        changes = {key: each for key, each in method.changes.items() if f"tuned_{key}" not in method.labels}
        if plugin := method.plugin:
            changes = {"method": getattr(plugin.target, "__name__", plugin.target), **plugin.options} | changes
        rows["Method", method.name] = keys(changes) or "the case's own settings"
    return Section("What was run", [Table(["", "Name", "Settings"], [[*key, text] for key, text in rows.items()])])
