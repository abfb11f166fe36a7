"""The KPIs and the totals, which open a report that has any."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from rddr._base._wording import first_few, moment, percent, plus_minus
from rddr._case._case import HALF_WIDTH
from rddr._output._figures import POINTS
from rddr._output._page import Block, Card, Cards, Heading, Section, Table, Text
from rddr._reconcile.report._history import estimate_plot
from rddr._reconcile.report._wording import fails_global_test

if TYPE_CHECKING:
    from rddr._reconcile._result import Result

MOST_CARDS = 12
MOST_PLOTS = 12
MOST_PERIODS = 4
"""That are shown side by side. `totals.csv` has them all."""
SMALL_SHARE = 0.02


def kpis(result: Result) -> Section:
    """Each one's latest value, the meters that its uncertainty comes from, and its history."""
    if result.kpis is None:
        return Section("KPIs", [])
    described, latest = result.summary["kpis"], latest_kpis(result)
    cards = [
        Card(name, with_band(each["value"], each["sigma"]), f"{each['unit']} {each['when']}")
        if np.isfinite(each["value"])
        else Card(name, "No value", "The readings do not determine it, or it has no value.", "warn")
        for name, each in list(latest.items())[:MOST_CARDS]
    ]
    blocks: list[Block] = [Cards(cards)]
    if fails_global_test(result) or result.summary["fit"]["verdict"] in ("doubtful", "poor"):
        blocks.append(Text("The readings disagree with the model, so read the findings before using these.", "warn"))
    rows = [
        [name, each["expression"], each["value"], each["sigma"], each["unit"], largest_shares(each["shares"])]
        for name, each in latest.items()
    ]
    blocks.append(Table(["KPI", "Is", "Value", "Sigma", "Unit", "Shares of its variance"], rows).trimmed())
    blocks.append(Text("A ± is the 95 % half-width, 1.96 sigma.", "quiet"))
    if advice := [[name, " ".join(each["advice"])] for name, each in described.items() if each["advice"]]:
        blocks.append(Table(["KPI", "Advice"], advice, "Which meters to improve or add"))
    for name in [name for name in described if result.kpis[name].notna().sum() > 1][:MOST_PLOTS]:
        blocks += [Heading(name), estimate_plot(result.kpis, name, described[name]["unit"], POINTS)]
    return Section("KPIs", blocks)


def totals(result: Result) -> Section:
    """Of the latest days or months."""
    if result.totals is None:
        return Section("Totals", [])
    accounts, table = result.summary["accounts"], result.totals.iloc[-MOST_PERIODS:]
    rows = [
        [name, each["unit"], *map(with_band, table[name], table[f"{name}.sigma"]), largest_shares(each["shares"], 3)]
        for name, each in accounts["totals"].items()
    ]
    size = accounts["offsets"]
    note = "A ± is the 95 % half-width. " + (
        f"It allows for an offset of each meter, of about {size:g} sigma, that lasts through the record."
        if size
        else "It takes each period's errors as independent. For meters' offsets, set accounts.offsets."
    )
    note += " totals.csv has the earlier periods." * (len(table) < len(result.totals))
    header = ["Total", "Unit", *table.index, "Shares of its variance" + f", in {table.index[-1]}" * (len(table) > 1)]
    return Section("Totals", [Table(header, rows).trimmed(), Text(note, "quiet")])


def latest_kpis(result: Result) -> dict[str, dict[str, Any]]:
    """Each KPI as in the summary, with NaN for no value and with `when`; but for accounts, in the last day or month."""
    latest = {}
    for name, each in result.summary.get("kpis", {}).items():
        when = f"at {moment(each['time'])}" * (len(result.samples) > 1)
        latest[name] = each | ({"value": np.nan, "sigma": np.nan} if each["value"] is None else {}) | {"when": when}
    if (table := result.totals) is not None:
        for name, (column, each) in zip(latest, result.summary["accounts"]["totals"].items(), strict=False):
            value, sigma = table[[column, f"{column}.sigma"]].iloc[-1]
            latest[name] |= each | {"value": value, "sigma": sigma, "when": f"in {table.index[-1]}"}
    return latest


def in_words(kpi: dict[str, Any]) -> str:
    """One of `latest_kpis`, which has a value."""
    return " ".join(filter(None, (with_band(kpi["value"], kpi["sigma"]), kpi["unit"], "(95 %)", kpi["when"])))


def with_band(value: float, sigma: float) -> str:
    """A value and its 95 % half-width."""
    if not np.isfinite(value):
        return "undetermined"
    return plus_minus(value, HALF_WIDTH * sigma) if sigma > 1e-9 * abs(value) else f"{value:.6g}"


def largest_shares(shares: dict[str, float], most: int = 5) -> str:
    """The tags that matter, the largest first; and what is not any meter's."""
    ranked = sorted(shares.items(), key=lambda each: -each[1])
    text = first_few([f"{tag} {percent(share)}" for tag, share in ranked if share >= SMALL_SHARE], most)
    rest = 1 - sum(shares.values())
    return "; ".join(filter(None, (text, f"the model and its start {percent(rest)}" * (SMALL_SHARE <= rest < 1))))
