"""What flows: one file for each way of knowing a fluid's properties."""

from rddr_simulators._flowsheet._settings import MIXTURES, FluidKeys
from rddr_simulators._flowsheet.fluids._fluid import Fluid
from rddr_simulators._flowsheet.fluids._gas import IdealGas
from rddr_simulators._flowsheet.fluids._liquid import Liquid
from rddr_simulators._flowsheet.fluids._mixture import BoilingMixture
from rddr_simulators._flowsheet.fluids._water import Water


def make_fluid(keys: FluidKeys, place: str) -> Fluid:
    """The fluid that stands at `place` in the case."""
    kinds = {"IF97": Water, "ideal-gas": IdealGas} | dict.fromkeys(MIXTURES, BoilingMixture)
    return (kinds[keys.thermo] if keys.thermo else Liquid if keys.heat_capacity else Fluid)(keys, place)
