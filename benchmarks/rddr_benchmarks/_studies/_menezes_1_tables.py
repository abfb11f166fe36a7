"""The figures of de Menezes (2021) for case 1, as printed."""

import numpy as np
import pandas as pd

# Tables 6.6 and 6.7, as (true, read): each component's flow in F, D and B, in the thesis's own multiples of kmol/s.
COMPONENT_FLOWS = {
    "ethane": ((1.0737, 1.0878), (1.0474, 1.0607), (0, 0)),
    "propane": ((98.9366, 100.8490), (98.9584, 100.5740), (0, 0)),
    "isobutane": ((39.2678, 39.7448), (39.1217, 46.9461), (1.2694, 1.2547)),
    "n-butane": ((30.8825, 30.4771), (30.6263, 31.2138), (2.5387, 2.5818)),
    "isopentane": ((10.2771, 10.1372), (9.4071, 9.3089), (8.5682, 8.7260)),
    "n-pentane": ((5.9311, 5.8544), (5.1787, 5.1020), (7.6162, 7.5091)),
    "n-hexane": ((8.7944, 8.9321), (4.2089, 4.1557), (45.6970, 45.0529)),
    "n-heptane": ((41.3130, 40.7005), (4.4029, 4.3406), (369.3838, 376.3223)),
    "n-octane": ((114.1733, 112.6523), (0.9504, 0.9626), (1131.9518, 1119.3437)),
    "n-nonane": ((86.6142, 87.9944), (0.0388, 0.0384), (865.7035, 855.3165)),
    "n-decane": ((74.0362, 75.1479), (0, 0), (740.3542, 751.9176)),
}
TOTAL_FLOWS = {"F": (184.0680, 220.8816), "D": (69.8256, 70.9685), "B": (114.2424, 112.8579)}
TEMPERATURES = (
    *((308.44, 307.47), (366.34, 367.52), (411.89, 396.89), (435.09, 434.09), (447.56, 446.44), (457.00, 458.13)),
    *((469.70, 468.62), (485.93, 486.88), (500.42, 499.35), (511.03, 512.16), (519.35, 520.79), (527.98, 529.29)),
)
GROSS_ERRORS = ("F", "D[isobutane]", "T[3]")
PRESSURE = 1.1235e6
MODEL = {
    "kind": "column",
    "components": list(COMPONENT_FLOWS),
    "kij": 0,
    "stages": 12,
    "feed_stage": 6,
    "feed_temperature": "455.22 K",
    "pressure": f"{PRESSURE} Pa",
    "reflux_ratio": 1.19,
    "subcooling": "15.6 K",
    "efficiency": 0.9,
    "holdup": "1 kmol",
}
PUBLISHED = {
    "nelder-mead": (0.8603, 0.8630, 0.8630),
    "pso": (0.8642, 0.7021, 0.8170),
    "bfgs": (0.8595, 0.8632, 0.8631),
    "sqp": (0.8599, 0.8632, 0.8631),
    "interior-point": (0.8581, 0.8708, 0.8630),
}
"""TER, in the order of `ESTIMATORS`."""
PUBLISHED_FLOWS_FIRST = (0.8194, 0.9063, 0.9044)
"""Likewise, of the total flows after their own stage."""
PER_HOUR = {"F": 0.36, "D": 0.36, "B": 0.036}
"""Turns each stream's printed component flows into kmol/h."""

# Tables 6.28 to 6.41, of the gradient methods: the total flows and the two other gross errors, for each estimator
RECONCILED_TAGS = ("F", "D", "B", "D[isobutane]", "T[3]")
RECONCILED = {
    "bfgs": (
        (187.128, 71.496, 115.596, 40.0378),
        (183.744, 70.632, 113.076, 39.5539),
        (183.672, 70.632, 113.004, 39.5539),
    ),
    "sqp": (
        (185.292, 71.82, 113.472, 40.2192),
        (183.744, 70.632, 113.076, 39.5539),
        (183.672, 70.632, 113.004, 39.5539),
    ),
    "interior-point": (
        (186.228, 72.18, 114.012, 40.4208),
        (183.708, 70.668, 113.004, 39.5741),
        (183.672, 70.668, 112.968, 39.5741),
    ),
}
RECONCILED_T3 = 411.89
"""The same in every table."""

# Tables 6.15 to 6.17: the plant of Krishnamurthy and Taylor (1985), from isobutane to n-octane, and its temperatures
PLANT_FLOWS = {
    "D": (39.178, 30.78, 9.9031, 5.5578, 4.8984, 3.3464, 0.3153),
    "B": (0.7903, 0.73, 3.6781, 3.9125, 38.791, 379.83, 1138.33),
}
PLANT_TEMPERATURES = (305.0, 368.85, 386.23, 402.94, 416.98, 455.22, 480.48, 487.83, 492.85, 497.19, 504.55, 525.0)
REDUCED = {"ethane": (0.229, 0.999, 1.720), "n-hexane": (0.372, 0.601, 1.034), "n-decane": (0.532, 0.494, 0.850)}
"""From Figure 6.15: the reduced pressure, and the reduced temperatures of the condenser and the reboiler."""


def printed() -> pd.DataFrame:
    """The true values and the readings in kmol/h and K, less the three that are 0 and so have no sigma."""
    flows = {
        f"{stream}[{name}]": np.multiply(pairs[place], PER_HOUR[stream])
        for place, stream in enumerate("FDB")
        for name, pairs in COMPONENT_FLOWS.items()
    }
    table = TOTAL_FLOWS | flows | {f"T[{stage}]": pair for stage, pair in enumerate(TEMPERATURES, 1)}
    return pd.DataFrame(table, ["true", "read"]).T.query("true > 0")


def plant() -> pd.Series:
    """What was measured on the real column."""
    flows = {
        f"{stream}[{name}]": value * PER_HOUR[stream]
        for stream, values in PLANT_FLOWS.items()
        for name, value in zip(list(COMPONENT_FLOWS)[2:], values, strict=False)
    }
    return pd.Series(flows | {f"T[{stage}]": value for stage, value in enumerate(PLANT_TEMPERATURES, 1)})


def reconciled(optimizer: str, place: int) -> dict[str, float]:
    """The thesis's values of `RECONCILED_TAGS` with the estimator at this place, in kmol/h and K."""
    *flows, isobutane = RECONCILED[optimizer][place]
    return dict(zip(RECONCILED_TAGS, (*flows, isobutane * PER_HOUR["D"], RECONCILED_T3), strict=True))


def inputs() -> dict[str, float]:
    """The true F, D and feed fractions."""
    feed = np.array([pairs[0][0] for pairs in COMPONENT_FLOWS.values()])
    fractions = {f"z[{name}]": share for name, share in zip(COMPONENT_FLOWS, feed / feed.sum(), strict=True)}
    return {"F": TOTAL_FLOWS["F"][0], "D": TOTAL_FLOWS["D"][0]} | fractions
