"""The simulated records of the flowsheet examples. Run this file to write them again."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import rddr


def wander(random, rows, usual, move):
    slow = lfilter([1], [1, -0.9], lfilter([1], [1, -0.7], random.standard_normal(rows)))
    return usual + move * slow / slow.std()


def solved(name, given):
    """Every tag and unmeasured variable of an example, from just enough of them."""
    case, given = rddr.load_case(name), pd.DataFrame(given)
    extra = {f'tags."{each}"': {"sigma": "1%"} for each in given if each not in case.tags}
    case = case.replace(extra | {"reconcile.estimator": "wls", "data": {}})
    case = case.replace({f"tags.{each}.sigma": 1.0 for each in case.tags if each not in given})
    result = rddr.reconcile(case, given.reindex(columns=list(case.tags)))
    assert (result.samples["status"] == "ok").all()
    return pd.concat([result.reconciled, result.unmeasured, result.kpis], axis=1).reset_index(drop=True)


def steam_cycle(random):
    load = 0.87 + 0.12 * np.sin(2 * np.pi * (np.arange(48) - 8) / 24)
    given = {"FI101": 400 * load, "PI101": 124.0, "TI101": 535.0, "TI103": 535.0, "PI105": 45 + 20 * load}
    given |= {"PI102": 32 * load - 1, "PI103": 29.5 * load - 1, "PI104": 6 * load - 1, "TI107": 175 + 58 * load}
    return solved("steam-cycle", given | {"HP.efficiency": 0.84, "IP.efficiency": 0.89, "LP.efficiency": 0.86})


def preheat_train(random, rows=120):
    usual = {"FI201": (400, 12), "FI202": (70, 3), "FI203": (110, 4), "FI204": (180, 6)}
    usual |= {"TI201": (30, 2), "TI205": (190, 2), "TI207": (270, 3), "TI209": (340, 3)}
    given = {tag: wander(random, rows, *each) for tag, each in usual.items()}
    return solved("preheat-train", given | {"E1.UA": 60.0, "E2.UA": np.linspace(110, 77, rows), "E3.UA": 130.0})


def tank_farm(random, rows=180, hours=4):
    feed = wander(random, rows, 250, 6)

    def pipeline(mean):
        return mean * np.repeat(np.resize([1.4, 0.6, 1.0, 0.7, 1.3], rows // 12), 12)

    flows = {"FI301": pipeline(250), "FI302": feed, "FI303": 0.38 * feed, "FI304": 0.59 * feed, "FI305": 0.024 * feed}
    flows |= {"FI306": pipeline(95)[::-1], "FI307": np.roll(pipeline(147), 24)}
    tanks = {"WI301": (30e3, "FI301", "FI302"), "WI302": (9e3, "FI303", "FI306"), "WI303": (14e3, "FI304", "FI307")}
    for tag, (opening, inflow, outflow) in tanks.items():
        flows[tag] = opening + hours * np.cumsum(flows[inflow] - flows[outflow])
    opening_row = pd.DataFrame([{tag: opening for tag, (opening, _, _) in tanks.items()}])
    return pd.concat([opening_row, pd.DataFrame(flows)], ignore_index=True)


def flotation(random, rows=42):
    """Each cell floats a share of copper, iron, zinc and the rest."""
    ore = np.column_stack([wander(random, rows, each, 0.05 * each) for each in (0.012, 0.05, 0.004)])
    ore = wander(random, rows, 500, 15)[:, None] * np.column_stack((ore, 1 - ore.sum(axis=1)))
    rougher, scavenger, cleaner = np.array([[0.82, 0.35, 0.5, 0.05], [0.55, 0.25, 0.2, 0.03], [0.85, 0.6, 0.35, 0.3]])
    pulp = ore / (1 - rougher * (1 - cleaner) - (1 - rougher) * scavenger)
    froth, tails = rougher * pulp, (1 - rougher) * pulp
    streams = {"ore": ore, "rougher_froth": froth, "rougher_tails": tails, "concentrate": cleaner * froth}
    streams |= {
        "cleaner_tails": (1 - cleaner) * froth,
        "scavenger_froth": scavenger * tails,
        "tails": (1 - scavenger) * tails,
    }
    assays = {
        f"{metal}_{name}": 100 * each[:, place] / each.sum(axis=1)
        for name, each in streams.items()
        for place, metal in enumerate(("Cu", "Fe", "Zn"))
    }
    return pd.DataFrame({"WI401": ore.sum(axis=1), "recovery": 100 * streams["concentrate"][:, 0] / ore[:, 0]} | assays)


def two_columns(random, rows=24):
    feed = wander(random, rows, 10, 0.3)
    given = {"FI501": feed, "FI502": 0.255 * feed, "FI503": 0.3 * feed, "FI505": 1.0, "FI507": 8.0, "FI508": 12.0}
    analyses = {"AI501": wander(random, rows, 26, 0.4), "AI502": wander(random, rows, 30, 0.4)}
    return solved("two-columns", given | analyses | {"PI501": 0.3, "PI502": 0.2, "TI501": 90.0})


EXAMPLES = {
    "steam-cycle": (steam_cycle, "1h", "FI101"),
    "preheat-train": (preheat_train, "1D", None),
    "tank-farm": (tank_farm, "4h", None),
    "flotation": (flotation, "8h", None),
    "two-columns": (two_columns, "2h", "FI504"),
}
"""The truth, the time between rows, and the meter that is biased in the second half."""


def record(name, seed=1, everyday=False):
    """The readings and the truth. Everyday errors are a constant offset, noise with memory, and outliers."""
    (make, step, biased), tags, random = EXAMPLES[name], rddr.load_case(name).tags, np.random.default_rng(seed)
    truth = make(random)
    readings = {"time": pd.date_range("2025-03-01", periods=len(truth), freq=step)}
    for tag, sigma in ((tag, each.sigma) for tag, each in tags.items()):
        errors = random.standard_normal(len(truth))
        if everyday:
            memory, offset = random.uniform(0, 0.85), random.uniform(0.3, 0.95)
            errors = np.sqrt(1 - offset**2) * lfilter([np.sqrt(1 - memory**2)], [1, -memory], errors)
            errors += offset * np.clip(random.standard_normal(), -2, 2)
            errors += (random.random(len(truth)) < 0.01) * random.choice([-8, 8], len(truth))
        errors[len(truth) // 2 :] += 6 * (tag == biased)
        readings[tag] = truth[tag] + errors * (
            truth[tag] * float(sigma[:-1]) / 100 if isinstance(sigma, str) else sigma
        )
    return pd.DataFrame(readings), truth


if __name__ == "__main__":
    for name in EXAMPLES:
        keys = {"index": False, "float_format": "%.5g", "date_format": "%Y-%m-%dT%H:%M:%S", "lineterminator": "\n"}
        record(name)[0].to_csv(rddr.load_case(name).folder / "plant.csv", **keys)
