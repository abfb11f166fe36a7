"""Columns that several tests use, and a way to run one by the names of its variables."""

import numpy as np

from rddr_simulators._column import Column

SPLITTER = {
    "components": ["propene", "propane"],
    "kij": 0,
    "stages": 22,
    "feed_stage": 14,
    "pressure": "18.3627 atm",
    "reflux_ratio": 19.7,
    "holdup": "1 kmol",
}
SPLITTER_INPUTS = {"F": 44.725, "D": 40.2083, "z[propene]": 0.8973}

# Table 6.6 of de Menezes (2021), in 1e-4 kmol/s.
HYDROCARBON_FEED = {
    "ethane": 1.0737,
    "propane": 98.9366,
    "isobutane": 39.2678,
    "n-butane": 30.8825,
    "isopentane": 10.2771,
    "n-pentane": 5.9311,
    "n-hexane": 8.7944,
    "n-heptane": 41.3130,
    "n-octane": 114.1733,
    "n-nonane": 86.6142,
    "n-decane": 74.0362,
}
HYDROCARBONS = {
    "components": list(HYDROCARBON_FEED),
    "kij": 0,
    "stages": 12,
    "feed_stage": 6,
    "feed_temperature": "455.22 K",
    "pressure": "1.1235 MPa",
    "reflux_ratio": 1.19,
    "efficiency": 0.9,
}
HYDROCARBON_INPUTS = {"F": 184.068, "D": 69.8256} | {
    f"z[{name}]": flow / sum(HYDROCARBON_FEED.values()) for name, flow in list(HYDROCARBON_FEED.items())[:-1]
}


BUTANES = {
    "components": ["propane", "n-butane", "n-pentane"],
    "kij": 0,
    "stages": 10,
    "feed_stage": 6,
    "pressure": 10,
    "reflux_ratio": 3.0,
}
BUTANE_INPUTS = {"F": 100.0, "D": 30.0, "z[propane]": 0.3, "z[n-butane]": 0.4}


def without(table, *keys):
    return {key: value for key, value in table.items() if key not in keys}


class Run:
    """A column at its steady state. `run["T[3]"]` is a value there, or after the last `step`."""

    def __init__(self, settings, inputs):
        self.column = column = Column(settings)
        declared = [column.variables[place] for place in column.places("input", "parameter")]
        self.names = [each.name for each in declared]
        assert set(inputs) <= set(self.names)
        self.inputs = np.array([inputs.get(each.name, each.value) for each in declared], dtype=float)
        self.state = column.steady_state(self.inputs, column.initial_state(self.inputs))
        self._read()

    def step(self, hours, changes=None):
        for name, value in (changes or {}).items():
            self.inputs[self.names.index(name)] = value
        if hours:
            self.state = self.column.step(self.state, self.inputs, hours)
        self._read()
        return self

    def _read(self):
        column = self.column
        self.values = np.empty(len(column.variables))
        self.values[column.places("state")] = self.state[: len(column.places("state"))]
        self.values[column.places("input", "parameter")] = self.inputs
        self.values[column.places("output")] = column.outputs(self.state, self.inputs)

    def __getitem__(self, name):
        return self.values[self.column.position[name]]

    def each(self, pattern, keys):
        return np.array([self[pattern.format(key)] for key in keys])


# Critical pressures in bar, rounded down.
LIGHT_TO_HEAVY = {
    "methane": 45,
    "ethylene": 50,
    "ethane": 48,
    "propene": 45,
    "propane": 42,
    "isobutane": 36,
    "1-butene": 40,
    "n-butane": 37,
    "isopentane": 33,
    "n-pentane": 33,
    "n-hexane": 30,
    "benzene": 48,
    "cyclohexane": 40,
    "n-heptane": 27,
    "toluene": 41,
    "n-octane": 24,
    "o-xylene": 37,
    "n-nonane": 22,
    "n-decane": 21,
}


def random_column(seed, most_components=12, most_stages=180):
    """Settings and inputs. It is feasible in that no component is above its critical pressure, and vapour rises."""
    random = np.random.default_rng(seed)
    pressure = random.uniform(1, 25)
    able = [name for name, critical in LIGHT_TO_HEAVY.items() if pressure < 0.95 * critical]
    count, stages = random.integers(2, most_components + 1), int(random.integers(5, most_stages + 1))
    components = [able[place] for place in sorted(random.choice(len(able), count, replace=False))]
    z, share = random.dirichlet(np.full(count, 2.0)), random.uniform(0.1, 0.9)
    reflux_ratio = float(np.exp(random.uniform(np.log(0.5), np.log(20))))
    settings = {
        "components": components,
        "thermo": str(random.choice(["PR", "SRK"])),
        "stages": stages,
        "feed_stage": int(np.clip(stages * random.uniform(0.2, 0.8), 2, stages - 1)),
        "pressure": pressure,
        "reflux_ratio": reflux_ratio,
        "efficiency": random.uniform(0.5, 1),
        "feed_liquid_fraction": random.uniform(max(0, 1 - 0.8 * (reflux_ratio + 1) * share), 1.1),
    }
    return settings, {"F": 100.0, "D": 100 * share} | {
        f"z[{c}]": each for c, each in zip(components, z[:-1], strict=False)
    }
