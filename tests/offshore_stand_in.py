"""A stand-in for the offshore oil treatment plant of Câmara (2018, chapter 5).

The variables and their relative sigmas are those of his Table 5.2. The equations and all other values are assumed.
"""

TRAINS = "ABT"
AREAS = {"A": 300, "B": 300, "T": 60}
FEEDS = {"oil": (6000, 5000, 1000), "gas": (6e5, 5e5, 1e5), "water": (2000, 3000, 500), "hot": (4000, 4000, 1000)}
INPUTS = {f"{feed}_{train}": flows[place] for feed, flows in FEEDS.items() for place, train in enumerate(TRAINS)}
PARAMETERS = {"U_A": 400, "U_B": 400, "U_T": 400, "split_A": 0.9, "split_B": 0.9}
PERCENT = {
    **dict.fromkeys(INPUTS, 8),
    **{
        f"{name}_{train}": share
        for name, share in (("gas_out", 0.2), ("T_oil", 0.4), ("T_water", 8))
        for train in TRAINS
    },
    "gas_vented": 8,
    "water_out": 2,
    "oil_out": 0.2,
}


def plant(**given):
    found = {"gas_vented": 0, "water_out": 0, "oil_out": 0}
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


def black_box(**given):
    return {name: float(f"{value:.6g}") for name, value in plant(**given).items()}
