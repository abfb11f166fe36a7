"""A case's mixture, and what its model says of a liquid and a vapour in equilibrium."""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from rddr import InputError
from rddr.plugin import Array
from rddr_simulators._thermo import Component, Cubic, identities, is_a_cut, look_up, polar_mixture
from rddr_simulators._thermo._correlations import liquids
from rddr_simulators._thermo._nrtl import Nrtl
from rddr_simulators._thermo._phases import PhaseModel, R
from rddr_simulators._thermo._settings import MixtureSettings

BAR = 1e5
LEAST_GAP = 1e-3
"""Phases whose compressibilities are closer than this are one phase: the trivial solution."""
BOILING_RANGE = 50.0
"""A typical one, in K. It only steers Newton's method into and out of the two-phase region."""
POLAR_REMEDY = 'Set thermo = "NRTL".'


class Heat(NamedTuple):
    """The properties of saturated stages, a row each, in kJ/kmol and m3/kmol."""

    liquid: Any
    ideal: Any
    """The ideal-gas enthalpy of each component."""
    departure: Any
    """Of the equilibrium vapour."""
    latent: Any
    """The part of the step from liquid to vapour that is no change of composition."""
    volume: Any

    def vapour(self, y: Any) -> Any:
        """The enthalpy of a vapour that leaves the stage.

        Below full efficiency that vapour is under its dew point, where the cubic may have no vapour root. So it takes
        the departure of the equilibrium vapour.
        """
        weighted = y * self.ideal
        return (weighted.sum(axis=1) if isinstance(weighted, np.ndarray) else ca.sum2(weighted)) + self.departure


class Mixture:
    """Each method takes x, the equilibrium y, T in K and P in bar: symbols or arrays, with a row for each stage."""

    def __init__(self, settings: MixtureSettings, place: str = "model") -> None:
        names = [settings.substances.get(name, name) for name in settings.components]
        components, table = substances(settings.components, settings.substances, f"{place}.components")
        self.warnings = [
            f"{name} is taken as pure n-{each.substance}. If it holds isomers, list them; if not, say so with "
            f'model.substances = {{ {name} = "n-{each.substance}" }}.'
            for name, each in zip(settings.components, components, strict=True)
            if name not in settings.substances and is_a_cut(name, names)
        ]
        self.model: PhaseModel
        if settings.thermo == "NRTL":
            self.model, source, doubts = _nrtl(settings, components)
        else:
            kij, source = _interactions(settings, table)
            self.model, polar = Cubic(components, settings.thermo, kij), polar_mixture(components, settings.thermo)
            doubts = [f"{polar} {POLAR_REMEDY}"] if polar else []
        self.notes, self.warnings = [source, identities(settings.components, components)], self.warnings + doubts
        self.molar_masses = tuple(each.molar_mass for each in components)
        self.has_enthalpies = all(each.heat_capacity for each in components)
        self._functions: dict[tuple[str, int], ca.Function] = {}

    def log_k(self, *stage: Any) -> Any:
        """The logarithms of the K-values."""
        return self._evaluate("log_k", *stage)[0]

    def gap(self, *stage: Any) -> Any:
        """The vapour's compressibility less the liquid's."""
        return self._evaluate("gap", *stage)[0]

    def flash(self, z: Any, log_k: Any, vaporised: Any, T: Any, P: Any) -> tuple[Any, Any, Any]:
        """For one row of symbols: the liquid, the vapour, and residuals that are 0 if they are in equilibrium."""
        x = z / (1 + vaporised * (ca.exp(log_k) - 1))
        y = ca.exp(log_k) * x
        excess = ca.sum2(y - x)
        x, y = x / ca.sum2(x), y / ca.sum2(y)
        return x, y, ca.horzcat(excess, log_k - self.log_k(x, y, T, P))

    def search(self, *stage: Array) -> list[Array]:
        """What a search for a saturation point needs: `log_k`, its slope in temperature, and `gap`."""
        return self._evaluate("search", *stage)

    def heat(self, *stage: Any) -> Heat:
        """Enthalpies and the liquid's volume."""
        return Heat(*self._evaluate("heat", *stage))

    def with_energy(self, *stage: Any) -> tuple[Any, Any, Heat]:
        """`log_k`, `enthalpy_slope` with no subcooling, and `heat`, from one set of expressions."""
        log_k, slope, *heat = self._evaluate("with_energy", *stage)
        return log_k, slope, Heat(*heat)

    def enthalpy_slope(self, x: Any, y: Any, T: Any, P: Any, subcooling: Any) -> Any:
        """The gradient by x of the enthalpy of a liquid that stays `subcooling` below its bubble point."""
        return self._evaluate("slope", x, y, T, P, subcooling)[0]

    def _build(self, name: str) -> ca.Function:
        count, subcooling = len(self.molar_masses), ca.SX.sym("subcooling")
        x, y, T, P = ca.SX.sym("x", count), ca.SX.sym("y", count), ca.SX.sym("T"), ca.SX.sym("P")
        liquid, vapour = self.model.phase(x, T, BAR * P, "liquid"), self.model.phase(y, T, BAR * P, "vapour")
        log_k = liquid.log_fugacity_coefficients - vapour.log_fugacity_coefficients
        gap = vapour.compressibility - liquid.compressibility

        def heat() -> Heat:
            ideal = self.model.ideal_enthalpies(T)
            volume = 1e3 * liquid.compressibility * R * T / (BAR * P)
            latent = vapour.departure - liquid.departure
            return Heat(ca.dot(x, ideal) + liquid.departure, ideal, vapour.departure, latent, volume)

        def slope(temperature: ca.SX) -> ca.SX:
            h = ca.gradient(self.model.enthalpy(x, temperature, BAR * P, "liquid"), ca.vertcat(x, T))
            # Along the bubble line sum(K x) stays 1, and by Gibbs and Duhem the change in y drops out of that sum.
            bubble = ca.gradient(ca.dot(ca.exp(log_k), x), ca.vertcat(x, T))
            return h[:-1] - h[-1] / bubble[-1] * bubble[:-1]

        results: dict[str, Callable[[], Sequence[ca.SX]]] = {
            "log_k": lambda: [log_k],
            "gap": lambda: [gap],
            "search": lambda: [log_k, ca.jacobian(log_k, T), gap],
            "heat": heat,
            "with_energy": lambda: [log_k, slope(T), *heat()],
            "slope": lambda: [slope(T - subcooling)],
        }
        arguments = [x, y, T, P] + [subcooling] * (name == "slope")
        return ca.Function(name, arguments, [ca.densify(each) for each in results[name]()], {"cse": True})

    def _evaluate(self, name: str, *stage: Any) -> list[Any]:
        rows = stage[0].shape[0]
        if (name, 1) not in self._functions:
            self._functions[name, 1] = self._build(name)
        if (name, rows) not in self._functions:
            self._functions[name, rows] = self._functions[name, 1].map(rows)
        function = self._functions[name, rows]
        if not isinstance(stage[0], np.ndarray):
            return [each.T for each in function.call([ca.SX(each).T for each in stage])]
        results = [each.full().T for each in function.call([np.atleast_2d(np.transpose(each)) for each in stage])]
        return [each[:, 0] if each.shape[1] == 1 else each for each in results]


def two_phase_enthalpy(mixture: Mixture, x: Any, y: Any, T: Any, P: Any, vaporised: Any) -> tuple[Any, Any]:
    """The enthalpy of a liquid and a vapour together, and the latent heat between them."""
    heat = mixture.heat(x, y, T, P)
    return (1 - vaporised) * heat.liquid + vaporised * heat.vapour(y), heat.latent


def substances(names: Sequence[str], meanings: Mapping[str, str], place: str) -> tuple[list[Component], Array]:
    """`look_up` for the names that stand at `place` in a case, some of which are labels for others."""
    try:
        return look_up([meanings.get(name, name) for name in names])
    except InputError as error:
        raise InputError(f'{place}: {error} To keep its name, add substances = {{ "C6+" = "hexane" }}, say.') from None


def _nrtl(settings: MixtureSettings, components: Sequence[Component]) -> tuple[Nrtl, str, list[str]]:
    """The model, a note that says where its pairs are from, and a warning of those that it lacks."""
    names, (pure, b, alpha) = settings.components, liquids(components)
    a, sources = np.zeros_like(b), np.where(np.isnan(b + b.T), "", "the ChemSep table in thermo")
    for pair in settings.pairs or ():
        one, other = map(names.index, pair.of)
        cells = [one, other], [other, one]
        a[cells], b[cells], alpha[cells], sources[cells] = pair.a, pair.b, pair.alpha, "the case"
    groups: dict[str, list[tuple[str, str]]] = {}
    for i, j in combinations(range(len(names)), 2):
        groups.setdefault(str(sources[i, j]), []).append((names[i], names[j]))
    listed = {source: ", ".join(map("/".join, pairs)) for source, pairs in groups.items()}
    origins = "".join(f"; {pairs} from {source}" for source, pairs in listed.items() if source)
    doubts = [
        f"The databank has no NRTL parameters for {listed['']}, so each such pair is taken as an ideal solution. That "
        f'can be far off. Give them, as in pairs = [{{ of = ["{one}", "{other}"], b = [0, 0], alpha = 0.3 }}].'
        for one, other in groups.get("", [])[:1]
    ]
    model = Nrtl(components, pure, a, np.nan_to_num(b), np.nan_to_num(alpha))
    return model, f"NRTL under an ideal gas{origins}.", doubts


def _interactions(settings: MixtureSettings, table: Array) -> tuple[Array, str]:
    """The kij to use, and a note that says where they are from."""
    names, apart = settings.components, 1 - np.eye(len(settings.components))
    if isinstance(settings.kij, tuple):
        return np.array(settings.kij), f"{settings.thermo} with the kij of the case."
    if settings.kij is not None:
        return settings.kij * apart, f"{settings.thermo} with kij = {settings.kij:g} for every pair, as the case says."
    if settings.thermo == "SRK":
        return 0 * apart, "SRK with kij = 0 for every pair: the databank has none for SRK. Set model.kij to give them."
    pairs = {f"{names[i]}/{names[j]}": table[i, j] for i, j in combinations(range(len(names)), 2)}
    used = [f"{pair} {value:g}" for pair, value in pairs.items() if not np.isnan(value)]
    missing = [pair for pair, value in pairs.items() if np.isnan(value)]
    parts = [f"PR with kij from the ChemSep table in thermo: {', '.join(used)}."] if used else []
    if missing:
        parts.append(f"The databank has no PR kij for {', '.join(missing)}: 0 is used. Set model.kij to give them.")
    return np.nan_to_num(table), " ".join(parts)
