"""The balance at the last sample: a table of the streams, and each node's imbalance before and after."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rddr._base._errors import InputError
from rddr._base._wording import count, moments
from rddr._base.units import conversion
from rddr._contracts._balances import Balances
from rddr._output._page import Block, Heading, Label, Number, Section, Table, Text
from rddr._reconcile.report._kpis import with_band
from rddr._reconcile.report._wording import last_estimated

if TYPE_CHECKING:
    from rddr._reconcile._result import Result

MOST_ROWS, UNFOLDED = 2000, 40
MOST_QUANTITIES = 8


class Value(NamedTuple):
    """A variable at one row: in its first tag's unit, or the model's if it has no tag."""

    estimate: float
    sigma: float
    unit: str
    tag: str = ""
    reading: float = np.nan


def values_at(result: Result, row: int) -> dict[str, Value]:
    """By the variable's name."""
    setup, units, others = result._setup, result.summary["units"], result.unmeasured.iloc[row].tolist()
    values = {
        name: Value(others[2 * index], others[2 * index + 1], setup.variables[place].unit or "")
        for index, (name, place) in enumerate(zip(setup.unmeasured_names, setup.unmeasured, strict=True))
    }
    tables = (table.iloc[row].tolist() for table in (result.reconciled, result.sigma, result.readings))
    for tag, place, estimate, sigma, reading in reversed(list(zip(setup.tags, setup.named, *tables, strict=True))):
        values[setup.variables[place].name] = Value(estimate, sigma, units[tag], tag, reading)
    return values


def stream_of(variable: str, streams: dict[str, tuple[str, str]]) -> tuple[str, str]:
    """The flow of the stream that a variable belongs to, and which quantity it is; "" and "" if there is none."""
    stem, bracket, component = variable.partition("[")
    if stem in streams:
        return stem, f"x[{component}" * bool(bracket) or "F"
    owner, _, quantity = stem.rpartition(".")
    return (f"{owner}.F", quantity + bracket + component) if f"{owner}.F" in streams else ("", "")


def balance(result: Result) -> Section:
    """Of a plant that has streams."""
    streams, row = getattr(result._setup.model, "streams", None), last_estimated(result)
    if not streams or row is None:
        return Section("Balance", [])
    when = f"at {moments(result.readings.index[[row]])[0]}" * (len(result.readings) > 1)
    return Section("Balance", [Heading("Streams", when), *_streams(result, streams, row), *_nodes(result, row, when)])


def _streams(result: Result, streams: dict[str, tuple[str, str]], row: int) -> list[Block]:
    suspects = result.summary["suspects"]
    cells = {stream_of(name, streams): value for name, value in values_at(result, row).items()}
    usual = {quantity: value.unit for (_, quantity), value in cells.items() if value.tag}
    cells = {key: value if value.tag else _in_unit(value, usual.get(key[1])) for key, value in cells.items()}
    quantities = sorted(
        dict.fromkeys(each for stream, each in cells if stream and each != "F"),
        key=lambda each: (each != "T", each != "P"),
    )[:MOST_QUANTITIES]
    units = {each: {value.unit for (_, other), value in cells.items() if other == each} for each in ("F", *quantities)}

    def cell(stream: str, quantity: str) -> Label | str:
        if (value := cells.get((stream, quantity))) is None:
            return ""
        unit = value.unit * bool(len(units[quantity]) > 1 and np.isfinite(value.estimate))
        text = f"{with_band(value.estimate, value.sigma)} {unit}".rstrip().replace(" ", "\xa0")
        return Label(text, "bad") if value.tag in suspects else text

    def heading(quantity: str, word: str = "") -> str:
        return ", ".join(filter(None, (word or quantity, *(units[quantity] if len(units[quantity]) == 1 else ()))))

    rows = []
    for name, ends in list(streams.items())[:MOST_ROWS]:
        flow = cells.get((name, "F"), Value(np.nan, np.nan, ""))
        own = [name.removesuffix(".F"), *ends, flow.tag * (flow.tag != name), Number(flow.reading, ".6g")]
        rows.append(own + [cell(name, each) for each in ("F", *quantities)])
    header = ["Stream", "From", "To", "Meter", "Reading", heading("F", "Flow"), *map(heading, quantities)]
    note = "Estimates, with 95 % half-widths. Red marks a suspect's variable."
    note += f" These are the first {MOST_ROWS:,} streams." * (len(streams) > MOST_ROWS)
    return [Table(header, rows, count(len(rows), "stream") * (len(rows) > UNFOLDED)).trimmed(), Text(note, "quiet")]


def _in_unit(value: Value, unit: str | None) -> Value:
    """As the meters of its column have it, if it can be converted."""
    if unit and unit != value.unit:
        with suppress(InputError):
            factor, offset = conversion(value.unit, unit)
            return Value(factor * value.estimate + offset, factor * value.sigma, unit)
    return value


def _nodes(result: Result, row: int, when: str) -> list[Block]:
    """The nodes' balances that hold a reading, and nothing but variables that are reported."""
    setup = result._setup
    if not isinstance(model := getattr(setup.model, "balances", setup.model), Balances):
        return []
    after = np.array([each.value if each.role == "parameter" else np.nan for each in setup.variables], float)
    after[setup.unmeasured] = result.unmeasured.iloc[row, ::2]
    after[setup.measured] = setup.to_model(result.reconciled.iloc[row].to_numpy())
    readings, before = setup.to_model(result.readings.iloc[row].to_numpy()), after.copy()
    read = np.flatnonzero(np.isfinite(readings))[::-1]
    before[setup.measured[read]] = readings[read]
    raw, closed = (model.function(point).full().ravel() for point in (before, after))
    rows, places = (np.array(each, int) for each in model.function.jac_sparsity(0, 0).get_triplet())
    is_read = np.isin(places, setup.measured[read])
    is_free = ~is_read & np.array([each.role != "parameter" for each in setup.variables])[places]
    is_flow = np.array([each.name in model.streams for each in setup.variables])[places]
    shown = np.intersect1d(np.intersect1d(rows[is_read], rows[is_flow]), np.flatnonzero(np.isfinite(raw + closed)))
    lines = []
    for each in [each for each in shown.tolist() if "node " in model.labels[each]][:MOST_ROWS]:
        own = rows == each
        flows = places[own & is_flow]
        # What rounding leaves is 0.
        least = 1e-7 * np.abs(after[flows]).max()
        numbers = [Number(value * (abs(value) > least) + 0.0, ".4g") for value in (raw[each], closed[each])]
        estimated = ", ".join(setup.variables[place].name for place in places[own & is_free][:4])
        lines.append([model.labels[each], *numbers, setup.variables[flows[0]].unit, estimated])
    if not lines:
        return []
    table = Table(
        ["Balance", "Before", "After", "Unit", "Not read"],
        lines,
        count(len(lines), "balance") * (len(lines) > UNFOLDED),
    )
    note = "What enters less what leaves: from the readings, and from the estimates. What is not read has its estimate."
    return [Heading("Imbalances", when), table.trimmed(), Text(note, "quiet")]
