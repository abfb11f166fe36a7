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

# Krishnamurthy and Taylor (1985), as Table 6.2 of de Menezes (2021) has it, in 1e-4 kmol/s.
HYDROCARBON_FEED = {
    "ethane": 1.0505,
    "propane": 98.957,
    "isobutane": 39.258,
    "n-butane": 30.869,
    "isopentane": 10.271,
    "n-pentane": 5.9489,
    "n-hexane": 8.7775,
    "n-heptane": 41.33,
    "n-octane": 114.148,
    "n-nonane": 86.636,
    "n-decane": 74.052,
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
