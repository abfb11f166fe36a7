"""A stand-in for the offshore oil treatment plant of Câmara (2018, chapter 5).

The variables and their relative sigmas are those of his Table 5.2. The equations and all other values are assumed.
Flows are in m³/d, temperatures in °C, areas in m² and U in kcal/(m² h °C). A black box's process imports this, so
it imports nothing itself.
"""

TRAINS = "ABT"
AREAS = {"A": 300, "B": 300, "T": 60}
FEEDS = {"oil": (6000, 5000, 1000), "gas": (6e5, 5e5, 1e5), "water": (2000, 3000, 500), "hot": (4000, 4000, 1000)}
INPUTS = {f"{feed}_{train}": float(flows[at]) for feed, flows in FEEDS.items() for at, train in enumerate(TRAINS)}
PARAMETERS = {"U_A": 400.0, "U_B": 400.0, "U_T": 400.0, "split_A": 0.9, "split_B": 0.9}
OUTPUTS = {
    **{
        f"{name}_{train}": each for name, each in (("gas_out", 0.2), ("T_oil", 0.4), ("T_water", 8)) for train in TRAINS
    },
    "gas_vented": 8,
    "water_out": 2,
    "oil_out": 0.2,
}
"""With the sigma of each, in %. That of an input, and of what is known of a parameter, is 8 %."""
UNKNOWNS = INPUTS | PARAMETERS
BOUNDS = {name: (0.5, 1.0) if "split" in name else (0.5 * value, 1.5 * value) for name, value in UNKNOWNS.items()}


def plant(**given: float) -> dict[str, float]:
    """In each train, hot water at 120 °C warms a feed at 40 °C, and a separator takes off a share of its gas."""
    found = {"gas_vented": 0.0, "water_out": 0.0, "oil_out": 0.0}
    for train in TRAINS:
        oil, gas, water, hot = (given[f"{feed}_{train}"] for feed in FEEDS)
        split = given.get(f"split_{train}", 0.9)
        cold_rate, hot_rate = (430 * oil + 0.4 * gas + 1000 * water) / 24, 1000 * hot / 24
        duty = 80 / (1 / (given[f"U_{train}"] * AREAS[train]) + 0.5 / cold_rate + 0.5 / hot_rate)
        found[f"T_oil_{train}"], found[f"T_water_{train}"] = 40 + duty / cold_rate, 120 - duty / hot_rate
        found[f"gas_out_{train}"] = split * gas
        found["gas_vented"] += (1 - split) * gas
        found["water_out"] += water
        found["oil_out"] += oil
    return found


def black_box(**given: float) -> dict[str, float]:
    """The same, printed to six digits."""
    return {name: float(f"{value:.6g}") for name, value in plant(**given).items()}


def equations() -> list[str]:
    """The same again, for a solver that takes the model as constraints."""
    lines, vented = [], []
    for t in TRAINS:
        split = f"split_{t}" if f"split_{t}" in PARAMETERS else "0.9"
        vented.append(f"(1 - {split})*gas_{t}")
        lines += [
            f"duty_{t} = (430*oil_{t} + 0.4*gas_{t} + 1000*water_{t})/24*(T_oil_{t} - 40)",
            f"duty_{t} = 1000*hot_{t}/24*(120 - T_water_{t})",
            f"duty_{t} = U_{t}*{AREAS[t]}*((120 + T_water_{t})/2 - (40 + T_oil_{t})/2)",
            f"gas_out_{t} = {split}*gas_{t}",
        ]
    totals = [f"{feed}_out = " + " + ".join(f"{feed}_{t}" for t in TRAINS) for feed in ("water", "oil")]
    return [*lines, "gas_vented = " + " + ".join(vented), *totals]
