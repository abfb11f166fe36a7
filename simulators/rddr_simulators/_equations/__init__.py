"""The `equations` simulator: a model written as text in the case file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rddr import Simulator
from rddr.plugin import Balances
from rddr_simulators._equations._parser import parse


def build(settings: Mapping[str, Any], folder: Path) -> Simulator | Balances:
    """Your own equations, dynamic or steady, written in the case file."""
    parsed = parse(settings)
    if parsed.derivatives:
        from rddr_simulators._equations._dynamic import DynamicEquations

        return DynamicEquations(parsed)
    from rddr_simulators._equations import _steady

    return _steady.build(parsed)
