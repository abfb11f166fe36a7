"""A flowsheet as a model of balances, and as the model that a case needs."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rddr import Simulator
from rddr.plugin import Array, Balances, equation_tokens
from rddr_simulators._flowsheet._plant import FlowsheetEquations
from rddr_simulators._flowsheet._settings import FlowsheetSettings
from rddr_simulators._flowsheet._sheet import Mentions, plain
from rddr_simulators._thermo._ranges import RangeCheck


class Flowsheet(Balances):
    """A whole plant: equipment joined by streams, with their flows, compositions, temperatures and pressures.

    Args:
        table: The case's `[model]` table, less `kind`.
        folder: Unused: a flowsheet reads no file.
        mentions: What the case says of the variables. `for_case` supplies it.
    """

    def __init__(self, table: Mapping[str, Any], folder: Path | None = None, mentions: Mentions | None = None) -> None:
        settings = FlowsheetSettings.parse(table, "model")
        self._table, self._mentions = dict(table), mentions or _mentions(settings, None)
        self.plant = plant = FlowsheetEquations(settings, self._mentions)
        variables, symbols, residuals, labels = plant.sheet.contents()
        super().__init__(variables, symbols, residuals, labels, plant.leaky, plant.ends)
        self.notes, self.warnings = (list(dict.fromkeys(each)) for each in (plant.sheet.notes, plant.sheet.warnings))
        self.held_if_unread = [name for each in plant.streams if (name := f"{each}.P") in self.position]
        pairs = ((f"{name}.stock", f"{name}.accumulation") for name in settings.equipment)
        self.stocks = {stock: gain for stock, gain in pairs if {stock, gain} <= self.position.keys()}
        self._ranges = RangeCheck(plant.sheet.uses, symbols)

    def __reduce__(self) -> tuple[Any, ...]:
        # Symbols do not pickle, and equipment may keep functions that hold them.
        return type(self), (self._table, None, self._mentions)

    def for_case(self, case: Any) -> Flowsheet | Simulator:
        model = Flowsheet(self._table, None, _mentions(self.plant.settings, case))
        if not model.plant.sheet.rates:
            return model
        from rddr_simulators._flowsheet._dynamic import DynamicFlowsheet

        return DynamicFlowsheet(model)

    def guess_values(self, known: Mapping[str, float]) -> dict[str, float]:
        return dict(zip(self.position, self.plant.start(known).tolist(), strict=True))

    def out_of_range(self, point: Array) -> str:
        return self._ranges.complaint(point)


def _mentions(settings: FlowsheetSettings, case: Any) -> Mentions:
    spelt = [equation_tokens(text) for text in settings.equations]
    named = {token.text for each in spelt for token in each if token.kind == "name"}
    given = {each[0].text for each in spelt if len(each) > 1 and each[1].text == "="}
    if case is None:
        return Mentions({}, frozenset(given), frozenset(named))
    tags: dict[str, list[Any]] = {}
    for name, tag in case.tags.items():
        tags.setdefault(plain(tag.variable or name), []).append(tag)
    given |= {*tags, *(plain(name) for name, belief in case.variables.items() if belief.start_sigma is not None)}
    named |= {*given, *map(plain, (*case.variables, *case.reconcile.estimate))}
    named |= {token.text for kpi in case.kpis.values() for token in equation_tokens(kpi.expression)}
    return Mentions(tags, frozenset(given), frozenset(named), "steady" if case.accounts else case.reconcile.mode)
