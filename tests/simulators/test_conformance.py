"""The built-in models through `check_simulator`. The black boxes go through it in their own tests."""

from pathlib import Path

import pytest

from rddr._base._plugins import load
from rddr.testing import check_simulator

SPLITTER = {
    "components": ["propene", "propane"],
    "stages": 8,
    "feed_stage": 4,
    "pressure": "18 atm",
    "reflux_ratio": 5,
    "holdup": "1 kmol",
}
FEED = {"F": 45, "D": 30, "z[propene]": 0.7}


@pytest.mark.parametrize(
    ("kind", "settings", "values"),
    [
        ("column", SPLITTER, FEED),
        ("column", SPLITTER | {"thermo": "SRK", "efficiency": 0.8, "feed_temperature": "315 K"}, FEED),
        (
            "equations",
            {"equations": ["der(V*C) = F - Q*C", "der(V) = F - Q", "Q^3 + Q = V"], "inputs": ["F"]},
            {"F": 2},
        ),
        ("equations", {"equations": ["der(h) = F - Q"], "inputs": ["F", "Q"]}, {"F": 2, "Q": 1, "h": 3}),
        ("equations", {"equations": ["F*x = D*y", "D <= F"]}, {}),
        ("network", {"streams": {"S1": ["", "N1"], "S2": ["N1", ""]}}, {}),
    ],
)
def test_built_in_models_keep_the_contract(kind, settings, values):
    assert check_simulator(load("simulators", kind)(settings, Path()), values, duration=0.05) is None
