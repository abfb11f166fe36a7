"""The benzene, toluene and xylene column of Vacaro (2019), as equations. Flows are in kmol/min."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import pandas as pd

from rddr._case._case import Case
from rddr._contracts._model import Array
from rddr._reconcile._batch import reconcile
from rddr_benchmarks._studies._assumptions import CLASSICAL

Variant = Literal["reconstructed", "reconstructed_closed", "as_stated"]

STAGES, FEED_STAGE, TOLUENE = 34, 16, 2.42
FLOWS = {"D": 5.0, "R": 12.0, "B": 3.0, "F": 8.0}
FEED = {"z_B": 0.61, "z_T": 0.25, "z_X": 0.14}
PRODUCTS = {"xD_B": 0.9759998, "xD_T": 0.0240002, "xD_X": 8.087e-9}
PRODUCTS |= {"xB_B": 2.981e-7, "xB_T": 0.6266664, "xB_X": 0.3733333}
NOMINAL = pd.Series(FLOWS | FEED | PRODUCTS)
"""The true plant, by a calculation independent of rddr."""
NORMAL = {"estimator": "contaminated-normal", "constants": {"p": 0.1, "b": 10}}
FAIR = {"estimator": "fair", "constants": {"c": 5}}
"""The source's choice of constants for each."""


def case(toluene: float, variant: Variant = "reconstructed", **settings: Any) -> Case:
    """With this volatility of toluene in the model, and these keys of `[reconcile]`."""
    of_flows, of_fractions = (0.1, 0.01) if variant == "as_stated" else (0.1 / 10**0.5, 0.05 / 10**0.5)
    unweighted = ["xD_X", "xB_B"] + ["xD_T"] * (variant != "as_stated")
    sigmas = (NOMINAL * np.where(NOMINAL.index.isin(FLOWS), of_flows, of_fractions)).drop(unweighted)
    closure = ["z_B + z_T + z_X = 1"] * (variant == "reconstructed_closed")
    fractions = (_x(stage, component) for stage in range(1, STAGES + 1) for component in "BTX")
    return Case(
        model={
            "kind": "equations",
            "equations": closure + _equations(),
            "parameters": {"a_B": 5.78, "a_T": toluene, "a_X": 1},
        },
        tags={name: {"sigma": sigma} for name, sigma in sigmas.items()},
        variables={name: {"min": 0, "max": 1.01, "start": 0.333} for name in fractions},
        reconcile={"estimator": "wls"} | CLASSICAL | settings,
    )


def errors(column: Case, noise: Array | None = None) -> pd.DataFrame:
    """Each estimate less its true value, with the row's `status`, `chi2` and `dof`. `noise` is in sigmas."""
    sigmas = np.array([tag.sigma for tag in column.tags.values()])
    readings = NOMINAL[list(column.tags)].to_numpy() + sigmas * (np.zeros((1, 1)) if noise is None else noise)
    result = reconcile(column, pd.DataFrame(readings, columns=list(column.tags)))
    estimates = result.reconciled.join(result.unmeasured)[NOMINAL.index]
    return (estimates - NOMINAL).join(result.samples[["status", "chi2", "dof"]]).reset_index(drop=True)


def _equations() -> list[str]:
    """Equations 3.1 to 3.10, for a feed of saturated liquid. Stage 1 is a total condenser."""
    lines = ["V = D + R", "B = F - D"]
    for c in "BTX":
        lines.append(f"V*{_y(2, c)} = (R + D)*{_x(1, c)}")
        for i in range(2, STAGES + 1):
            vapour, feed = f" + V*{_y(i + 1, c)}" * (i < STAGES), f" + F*z_{c}" * (i == FEED_STAGE)
            lines.append(f"{_liquid(i - 1)}*{_x(i - 1, c)}{vapour}{feed} = {_liquid(i)}*{_x(i, c)} + V*{_y(i, c)}")
    return lines


def _x(stage: int, component: str) -> str:
    return {1: "xD", STAGES: "xB"}.get(stage, f"x{stage}") + f"_{component}"


def _y(stage: int, component: str) -> str:
    return f"a_{component}*{_x(stage, component)}/({' + '.join(f'a_{each}*{_x(stage, each)}' for each in 'BTX')})"


def _liquid(stage: int) -> str:
    return "R" if stage < FEED_STAGE else "(R + F)" if stage < STAGES else "B"
