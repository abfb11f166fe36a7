"""A simulator plugin for rddr."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import casadi

import rddr

DEFAULTS = {"area": 4.0, "coefficient": 0.4}


class Tank(rddr.SymbolicSimulator):
    """A tank that drains through an orifice.

    `rddr list` shows the line above. `settings` is the case's [model] table, and `folder` is where the case file is.
    """

    def __init__(self, settings: Mapping[str, Any], folder: Path) -> None:
        for key, value in settings.items():
            if key not in DEFAULTS or not isinstance(value, int | float) or not value > 0:
                raise rddr.InputError(f"model.{key}: the keys are {' and '.join(DEFAULTS)}, each a number above 0.")
        values = {**DEFAULTS, **settings}

        model = rddr.Equations()
        inflow = model.input("F", unit="m3/s", value=0.5, min=0)
        level = model.state("h", unit="m", value=1.0, min=0)
        area = model.parameter("area", values["area"], unit="m2", min=0)
        coefficient = model.parameter("coefficient", values["coefficient"], min=0)

        outflow = model.output("Q", coefficient * casadi.sqrt(level), unit="m3/s")  # Torricelli's law
        model.rate(level, (inflow - outflow) / area)
        super().__init__(model, time_unit="s")
