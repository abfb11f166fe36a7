"""Water and steam by IAPWS-IF97, regions 1 to 4, in bar absolute, degC, kJ and kg.

The formulation's potentials are those of `chemicals`, evaluated on CasADi symbols. Each property is one call in an
expression, and only the region that applies is evaluated. Outside the range a property is NaN.
"""

from collections.abc import Callable
from functools import cache
from math import nan
from types import FunctionType
from typing import Any, NamedTuple

import casadi as ca

from rddr_simulators._thermo._ranges import Range

R = 0.461526
"""The specific gas constant, in kJ/(kg K)."""
ZERO_CELSIUS = 273.15
MOLAR_MASS = 18.015268
CRITICAL_T, CRITICAL_P, CRITICAL_DENSITY = 373.946, 220.64, 322.0
REGION_3_T = 350.0
"""Region 3 begins above this temperature."""
REGION_3_DENSITIES = 100.0, 780.0
CALLED = {"never_inline": True}

_OUTSIDE = " is outside the range of IAPWS-IF97"
STATES = Range(
    ((1e-12, 1000.0), (0.0, 800.0)),
    "water at {:.5g} bar and {:.5g} degC" + _OUTSIDE + " (above 0 and up to 1000 bar absolute, 0 to 800 degC)",
)
SATURATION_PRESSURES = Range(
    ((0.00611213, CRITICAL_P),), "saturation at {:.5g} bar" + _OUTSIDE + " (0.00611 to 220.64 bar absolute)"
)
SATURATION_TEMPERATURES = Range(((0.0, CRITICAL_T),), "saturation at {:.5g} degC" + _OUTSIDE + " (0 to 373.946 degC)")


class WaterProperties(NamedTuple):
    """Enthalpy, entropy and density."""

    h: Any
    s: Any
    rho: Any


def saturation_temperature(p: Any) -> Any:
    """Region 4."""
    return _symbolic("Tsat_IAPWS")(1e5 * p) - ZERO_CELSIUS + SATURATION_PRESSURES.guard(p)


def saturation_pressure(T: Any) -> Any:
    """Region 4."""
    return _symbolic("Psat_IAPWS")(T + ZERO_CELSIUS) / 1e5 + SATURATION_TEMPERATURES.guard(T)


def water(p: Any, T: Any, liquid: Any = None) -> WaterProperties:
    """The stable phase, or else the liquid (1) or the vapour (0), which goes on a little way past saturation."""
    if liquid is None:
        liquid = p >= saturation_pressure(ca.fmin(ca.fmax(T, 0), CRITICAL_T))
    return WaterProperties(*_by_region()(p, T, ca.logic_or(liquid, p > CRITICAL_P)))


def saturated(p: Any, liquid: Any) -> WaterProperties:
    """The boiling liquid (1) or the dry vapour (0)."""
    return water(p, saturation_temperature(p), liquid)


FUNCTIONS: dict[str, tuple[Callable[..., Any], Range]] = {
    "water_h": (lambda p, T: water(p, T).h, STATES),
    "water_s": (lambda p, T: water(p, T).s, STATES),
    "water_rho": (lambda p, T: water(p, T).rho, STATES),
    "water_Tsat": (saturation_temperature, SATURATION_PRESSURES),
    "water_psat": (saturation_pressure, SATURATION_TEMPERATURES),
    "water_h_liquid": (lambda p: saturated(p, 1).h, SATURATION_PRESSURES),
    "water_h_vapour": (lambda p: saturated(p, 0).h, SATURATION_PRESSURES),
}
"""As equations name them."""


@cache
def equilibrium() -> ca.Function:
    """(p, T, h) -> a residual that is 0 where the three agree, and the entropy there. The steam may be wet.

    The enthalpy beyond the two-phase range must equal the heat of subcooling or superheating. Both sides are
    continuous, where h(p, T) alone jumps at saturation.
    """
    p, T, h = (ca.SX.sym(name) for name in ("p", "T", "h"))
    boils = SATURATION_PRESSURES.holds(p)
    boiling = ca.if_else(boils, p, 1.0)
    liquid, vapour = saturated(boiling, 1), saturated(boiling, 0)
    cold = boils * (saturation_temperature(boiling) > T)
    alone, quality = water(p, T, cold), ca.fmin(ca.fmax((h - liquid.h) / (vapour.h - liquid.h), 0), 1)
    evaporated = boils * (quality - 1 + cold)
    results = [h - alone.h - evaporated * (vapour.h - liquid.h), alone.s + evaporated * (vapour.s - liquid.s)]
    return ca.Function("water_equilibrium", [p, T, h], results, CALLED)


@cache
def _by_region() -> ca.Function:
    p, T, liquid = (ca.SX.sym(name) for name in ("p", "T", "liquid"))
    K, MPa = T + ZERO_CELSIUS, p / 10
    regions = [_region_1(MPa, K), _region_2(MPa, K), _region_3(MPa, K, liquid), WaterProperties(*(nan * (p + T),) * 3)]
    *inside, outside = (
        ca.Function(f"region_{place + 1}", [p, T, liquid], list(each), {"cse": True})
        for place, each in enumerate(regions)
    )
    dense = 1e5 * p > _symbolic("iapws97_boundary_2_3")(K)
    index = ca.if_else(STATES.holds(p, T), ca.if_else(T <= REGION_3_T, 1 - liquid, 1 + dense), -1)
    arguments = [ca.MX.sym(name) for name in ("p", "T", "liquid")]
    chosen = ca.Function("region", [p, T, liquid], [index])(*arguments)
    return ca.Function(
        "water", arguments, ca.Function.conditional("regions", inside, outside)(chosen, *arguments), CALLED
    )


def _region_1(p: ca.SX, T: ca.SX) -> WaterProperties:
    return _from_gibbs(_symbolic("iapws97_G_region1"), 1386 / T, p / 16.53, p, T)


def _region_2(p: ca.SX, T: ca.SX) -> WaterProperties:
    ideal, residual = _symbolic("iapws97_G0_region2"), _symbolic("iapws97_Gr_region2")
    return _from_gibbs(lambda tau, pi: ideal(tau, pi) + residual(tau, pi), 540 / T, p, p, T)


def _from_gibbs(potential: Callable[..., Any], tau: ca.SX, pi: ca.SX, p: ca.SX, T: ca.SX) -> WaterProperties:
    gamma, gamma_tau, gamma_pi = _with_slopes(potential)(tau, pi)
    return WaterProperties(R * T * tau * gamma_tau, R * (tau * gamma_tau - gamma), 1e3 * p / (R * T * pi * gamma_pi))


def _region_3(p: ca.SX, T: ca.SX, liquid: ca.SX) -> WaterProperties:
    """The potential is of density, which bisection finds. Newton's steps after it give the exact derivatives."""
    helmholtz, tau = _with_slopes(_symbolic("iapws97_A_region3")), (CRITICAL_T + ZERO_CELSIUS) / T
    delta = ca.SX.sym("delta")
    excess = CRITICAL_DENSITY * R * T * delta**2 * helmholtz(tau, delta)[2] / 1e3 - p
    pair = ca.vertcat(excess, ca.jacobian(excess, delta))

    def at(value: Any) -> list[ca.SX]:
        return ca.vertsplit(ca.substitute(pair, delta, ca.SX(value)))

    dense = ca.if_else(tau > 1, liquid, at(1)[0] < 0)
    width = ca.if_else(dense, REGION_3_DENSITIES[1], REGION_3_DENSITIES[0]) / CRITICAL_DENSITY - 1
    inner = ca.SX(1)
    for _ in range(20):
        width /= 2
        miss, slope = at(inner + width)
        # Outwards from the critical density: through the unstable states, and on until the pressure is reached.
        inner += width * ca.logic_or(slope <= 0, miss * width < 0)
    for _ in range(2):
        miss, slope = at(inner)
        inner -= ca.if_else(ca.fabs(miss) < 1e-4 * slope, miss / ca.fmax(slope, 1e-30), 0)
    phi, phi_tau, phi_delta = helmholtz(tau, inner)
    return WaterProperties(
        R * T * (tau * phi_tau + inner * phi_delta), R * (tau * phi_tau - phi), CRITICAL_DENSITY * inner
    )


def _with_slopes(potential: Callable[..., Any]) -> ca.Function:
    first, second = ca.SX.sym("first"), ca.SX.sym("second")
    value = potential(first, second)
    return ca.Function("potential", [first, second], [value, ca.gradient(value, first), ca.gradient(value, second)])


@cache
def _symbolic(name: str) -> Callable[..., Any]:
    """A formula of `chemicals`, with CasADi's root and logarithm in place of those that take only numbers."""
    from chemicals import iapws, vapor_pressure

    formula = getattr(iapws, name, None) or getattr(vapor_pressure, name)
    return FunctionType(formula.__code__, formula.__globals__ | {"log": ca.log, "sqrt": ca.sqrt})
