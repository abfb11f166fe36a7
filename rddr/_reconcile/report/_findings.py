"""The opening of the report: which instruments are suspect, and whether the model fits."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from rddr._base._wording import count, first_few, moment
from rddr._output._page import Block, Card, Cards, Label, Section, Table, Text, Tone
from rddr._reconcile.report._series import tag_labels
from rddr._reconcile.report._wording import (
    LASTING,
    fails_global_test,
    held,
    leaking,
    lookalikes,
    model_findings,
    unchecked,
    unsolved,
)

if TYPE_CHECKING:
    from rddr._reconcile._result import Result

MOST_EPISODES = 5000
"""In the table. The plots mark every one, and `summary.json` lists them."""

_VERDICTS: dict[str, tuple[str, Tone]] = {
    "good": ("Fits", "good"),
    "doubtful": ("Doubtful", "warn"),
    "poor": ("Does not fit", "bad"),
    "unchecked": ("Not checked", ""),
}


def findings(result: Result) -> Section:
    """The answers, before any evidence."""
    summary, labels = result.summary, tag_labels(result)
    answer, tone = _VERDICTS[summary["fit"]["verdict"]]
    model = Card("Model", answer, summary["fit"]["reason"], tone)
    leaks = (
        [Card("Leaks", count(len(nodes), "suspect"), f"At {first_few(nodes, 8)}.", "bad")]
        if (nodes := leaking(result))
        else []
    )
    cards = [_instruments(result), *leaks, model, _samples(result)]
    if fails_global_test(result):
        cards = [replace(card, tone="") if card.tone == "good" else card for card in cards]
        cards.insert(-1, Card("Global test", "Fails", "The readings disagree by more than their sigmas allow.", "warn"))
    blocks: list[Block] = [Cards(cards)]
    blocks += [Text(warning, "warn") for warning in summary["warnings"]]
    if summary["suspects"]:
        rows = [[labels[tag], _fault(result, tag), moment(sentence)] for tag, sentence in summary["suspects"].items()]
        blocks.append(Table(["Suspect", "Fault", "Evidence"], rows))
    blocks += [Text(sentence, "warn") for sentence in lookalikes(result)]
    if sentences := model_findings(result):
        folded = count(len(sentences), "finding") + " about the model" if len(sentences) > 8 else ""
        blocks.append(Table(["About the model"], [[sentence] for sentence in sentences[:MOST_EPISODES]], folded))
    blocks += [*_episodes(result, labels), *_leaks(result)]
    if sentence := unchecked(result._setup, summary["non_redundant"]):
        blocks.append(Text(sentence, "quiet"))
    return Section("Findings", blocks)


def _instruments(result: Result) -> Card:
    suspects, verdict = list(result.summary["suspects"]), result.summary["fit"]["verdict"]
    if suspects:
        doubt = " The model does not fit, so the fault may be the model's." if verdict == "poor" else ""
        return Card("Instruments", count(len(suspects), "suspect"), f"{first_few(suspects, 8)}.{doubt}", "bad")
    if verdict == "unchecked":
        return Card("Instruments", "Not checked", "No reading could be compared with the others.")
    if verdict == "poor":
        return Card("Instruments", "None singled out", "They cannot be judged until the model fits.")
    return Card("Instruments", "None suspect", "No lasting fault, and no more outliers than chance gives.", "good")


def _samples(result: Result) -> Card:
    failed, skipped = unsolved(result)
    rows = len(result.samples)
    solved = rows - failed.total() - skipped.total()
    repeats = sum(held(result, tag) for tag in result.readings)
    missing = int(result.readings.isna().to_numpy().sum()) - repeats
    detail = f"{count(missing, 'reading')} missing." if missing else "No reading is missing."
    detail += f" {count(repeats, 'repeat')} of held results not used." * bool(repeats)
    if skipped:
        detail = f"{skipped.total():,} skipped. {detail}"
    if failed:
        return Card(
            "Samples", f"{failed.total():,} of {rows:,} failed", "They are left empty. The reasons are below.", "bad"
        )
    answer = f"{solved:,} of {rows:,} reconciled" if skipped else f"{rows:,} reconciled"
    return Card("Samples", answer, detail, "good" if solved else "warn")


def _fault(result: Result, tag: str) -> Label:
    kinds = {finding["kind"] for finding in result.summary["findings"].get(tag, ())}
    lasting = [kind for kind in LASTING if kind in kinds]
    return (
        Label(", ".join(lasting), "bad")
        if lasting
        else Label("outlier" if len(result.readings) == 1 else "outliers", "warn")
    )


def _episodes(result: Result, labels: dict[str, Label | str]) -> list[Block]:
    rows = [
        [
            labels[tag],
            each["kind"],
            moment(each["start"]),
            moment(each["end"]),
            *(each[key] for key in ("size", "low", "high")),
            result.summary["units"].get(tag),
        ]
        for tag, episodes in result.summary["findings"].items()
        for each in episodes
        if each["kind"] in LASTING
    ]
    if not rows:
        return []
    caption = f"{count(len(rows), 'lasting fault')}, with times, sizes and 95 % intervals"
    if len(rows) > MOST_EPISODES:
        caption += f" (the first {MOST_EPISODES:,}; summary.json has all)"
    return [Table(["Tag", "Fault", "From", "To", "Size", "Low", "High", "Unit"], rows[:MOST_EPISODES], caption)]


def _leaks(result: Result) -> list[Block]:
    leaks = result.summary["details"].get("leaks")
    if not leaks:
        return []
    rows = [
        [leak["node"], moment(leak["start"]), moment(leak["end"]), leak["size"], leak["low"], leak["high"]]
        for leak in sorted(leaks, key=lambda leak: -leak["rows"])
    ]
    folded = f"{count(len(rows), 'episode')} of a leak, the longest first" if len(rows) > 5 else ""
    table = Table(["Leak at", "From", "To", "Size", "Low", "High"], rows, folded)
    if nodes := leaking(result):
        return [
            Text(f"A leak explains the readings better than a faulty instrument does, at {first_few(nodes)}.", "warn"),
            table,
        ]
    return [Text("No leak lasts. Some single rows look like one, as chance can give.", "quiet"), table]
