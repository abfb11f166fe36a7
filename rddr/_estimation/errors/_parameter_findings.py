"""Findings about the model: parameters that differ from the case's values or have changed, and balances that fail."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from rddr._base._wording import plus_minus
from rddr._case._case import HALF_WIDTH
from rddr._case._setup import Setup
from rddr._contracts._model import Array
from rddr._estimation.errors._episodes import parameter_episodes
from rddr._estimation.errors._knowledge import Knowledge
from rddr._estimation.errors._tuning import Effect, Role


def parameter_findings(
    setup: Setup, known: Knowledge, times: Array, stamps: Sequence[Any]
) -> dict[str, list[dict[str, Any]]]:
    """`summary["parameter_findings"]`. `times` are the rows' in the model's unit, and `stamps` as they are written."""
    found: dict[str, list[dict[str, Any]]] = {}
    for now in known.parameters:
        if (place := setup.model.position.get(now.name)) is None:
            continue
        variable = setup.variables[place]
        changes = [each for each in known.changes if each.subject == now.name and each.role == Role.PARAMETER]
        for episode in parameter_episodes(changes, now, variable.value or 0.0, setup.settings.alpha):
            first, after = np.searchsorted(times, (episode.start, episode.end)).tolist()
            before = next((each.before for each in changes if each.time == episode.start), variable.value or 0.0)
            changed = any(not (each.at_start and each.part == Effect.LEVEL) for each in changes)
            start, reach = stamps[min(first, len(times) - 1)], HALF_WIDTH * episode.sigma
            # A share of a temperature in degrees Celsius, or of a value near 0, would mean nothing.
            relative = abs(episode.size) < 2 * abs(before) and not (variable.unit or "").startswith(("deg", "°"))
            scale, unit = (100 / abs(before), "%") if relative else (1.0, variable.unit or "")
            amount = f"{plus_minus(scale * abs(episode.size), scale * reach)} {unit}".rstrip()
            moved, side = ("risen", "above") if episode.size > 0 else ("fallen", "below")
            text = {
                "offset": f"{'was' if changed else 'is'} {amount} {side} the case's value{' at the start' * changed}",
                "step": f"has {moved} {amount} at {start}",
                "drift": f"has {moved} {amount} since {start}",
            }[episode.kind]
            found.setdefault(now.name, []).append(
                {"kind": episode.kind, "start": start, "end": stamps[max(after - 1, 0)], "size": episode.size}
                | {"low": episode.size - reach, "high": episode.size + reach}
                | {"share": episode.size / abs(before) if before else None, "rivals": list(episode.rivals)}
                | {"text": f"{now.name} {text}.{instead(episode.rivals)}"}
            )
    return found


def balance_findings(known: Knowledge, times: Array, stamps: Sequence[Any]) -> list[dict[str, Any]]:
    """Where a state has left the model's course: by a "jump", or by a "leak" of `size` in each usual interval."""
    found = []
    for change in known.changes:
        # That a plant was not at rest at the start is no fault of the model.
        if change.role == Role.STATE and not (change.at_start and change.part == Effect.LEVEL):
            start, leak = stamps[min(int(times.searchsorted(change.time)), len(times) - 1)], change.part == Effect.SLOPE
            amount = plus_minus(abs(change.size), HALF_WIDTH * change.size_sigma)
            verb = "gains" if change.size > 0 else "loses"
            text = f"{verb} {amount} a row beyond its balance from {start}" if leak else f"{verb} {amount} at {start}"
            found.append(
                {"state": change.subject, "kind": "leak" if leak else "jump", "start": start, "size": change.size}
                | {"rivals": list(change.rivals), "text": f"{change.subject} {text}.{instead(change.rivals)}"}
            )
    return found


def instead(rivals: Sequence[str]) -> str:
    """A sentence, with a space before it, on what else may be at fault."""
    return f" The readings cannot tell this from a fault in {' or '.join(rivals)}." if rivals else ""
