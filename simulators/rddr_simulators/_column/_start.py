"""A column's steady state from its inputs alone, close enough for Newton's method on the model's own equations.

The volatilities and enthalpies of every stage are frozen, the simple column that they describe is solved, and they
are worked out again from its compositions, until they settle. The first simple column separates nothing.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rddr import SimulationError
from rddr.plugin import Array
from rddr_simulators._column._cascade import Cascade, Compositions, follow
from rddr_simulators._column._feed import FeedNames
from rddr_simulators._column._mesh import Weir
from rddr_simulators._column._settings import ColumnSettings
from rddr_simulators._column._stages import murphree_stages
from rddr_simulators._thermo._mixture import Mixture, two_phase_enthalpy
from rddr_simulators._thermo._saturation import Saturation, saturate, split

MAX_PASSES = 80
ONE_PHASE = (
    "{} has no distinct liquid and vapour at {:.4g} bar: it is at or above its critical point, where only the trivial "
    "solution exists. Check the pressure and its unit, and the components"
)


class Energies(NamedTuple):
    """Per kmol, a row for each stage. Constant molar overflow is the case of h = 0 and H = 1."""

    h: Array
    H: Array
    latent: float = 1.0
    """What one unit of these is in kJ/kmol."""


class ColdStart:
    """The search for one set of inputs. It works on the real stages, whether or not the model is reduced.

    Attributes:
        flashed: Whether the model flashes even the feeds that its balances need no enthalpy of.
        tables: After `solve`, a value for each table of the sheet. Those in `by_stage` have a row for each stage.
    """

    by_stage = ("x", "y", "T", "M", "V")

    def __init__(
        self, settings: ColumnSettings, mixture: Mixture | None, values: Mapping[str, float], flashed: bool
    ) -> None:
        self.settings, self.mixture, self.values, self.flashed = settings, mixture, values, flashed
        self.tables: dict[str, Array] = {}
        size = settings.stages
        self.P = values.get("pressure", 0.0) + np.linspace(0, values.get("pressure_drop", 0.0), size)
        self.fed, self.heating = np.zeros((size, len(settings.components))), np.zeros(size)
        self.drawn = {"liquid": np.zeros(size), "vapour": np.zeros(size)}
        self.efficiency = 1 + murphree_stages(settings, size) * (values["efficiency"] - 1)
        self.complaint = ""

    def solve(self) -> dict[str, Array]:
        """The tables."""
        settings, values = self.settings, self.values
        for name, feed in settings.all_feeds.items():
            self._add_feed(name, feed.stage - 1)
        for name, draw in settings.draws.items():
            self.drawn[draw.phase][draw.stage - 1] += values[name]
        for stage in settings.duties:
            self.heating[stage - 1] += 3600 * values[f"duty[{stage}]"]

        x = np.tile(self.fed.sum(axis=0) / self.fed.sum(), (settings.stages, 1))
        solved = Compositions(x, x, np.zeros(len(x)))
        goal, bubble = self._freeze(solved, None)
        cascade, share, last = goal._replace(log_alpha=0 * x), 1.0, np.inf
        for _ in range(MAX_PASSES):
            goal = cascade.towards(goal, share)
            cascade, solved = goal, follow(cascade, solved, goal, self.fed, self.efficiency)
            goal, bubble = self._freeze(solved, bubble)
            shift = goal.log_alpha - cascade.log_alpha
            change = max(np.ptp(shift, axis=1).max(), np.abs(goal.V - cascade.V).max() / cascade.V.max())
            if change < 1e-5:
                break
            share, last = (max(share / 2, 0.1) if change > 0.9 * last else min(1.2 * share, 1.0)), change

        if bubble and not bubble.found.all():
            stage = int(np.argmin(bubble.found))
            raise SimulationError(ONE_PHASE.format(f"the mixture on stage {stage + 1}", self.P[stage]))
        if self.complaint:
            raise SimulationError(self.complaint)
        return self.tables | {"x": solved.x[:, :-1], "y": solved.y[:, :-1]}

    def _add_feed(self, name: str, stage: int) -> None:
        names, values = FeedNames(name, self.settings), self.values
        z = np.array([values[each] for each in names.fractions[:-1]])
        z = np.maximum(np.r_[z, 1 - z.sum()], 0)
        z /= z.sum()
        self.fed[stage] += values[name] * z
        mesh = self.settings.balances == "MESH"
        if mesh or self.flashed or names.temperature in values:
            q, enthalpy = self._flash(name, names, z[None], self.P[[stage]])
        else:
            q, enthalpy = values[names.liquid_fraction], np.nan
        self.heating[stage] += values[name] * (enthalpy if mesh else 1 - q)

    def _flash(self, name: str, names: FeedNames, z: Array, P: Array) -> tuple[float, float]:
        """A feed's q and enthalpy."""
        mixture, T = self.mixture, self.values.get(names.temperature)
        assert mixture

        points: dict[float, Saturation] = {}

        def at(vaporised: float) -> Saturation:
            if vaporised not in points:
                near = points[min(points, key=lambda each: abs(each - vaporised))] if points else None
                points[vaporised] = saturate(mixture, z, P, vaporised, near)
            if not points[vaporised].found[0]:
                raise SimulationError(ONE_PHASE.format(f"the feed {name}", P[0]))
            return points[vaporised]

        if T is None:
            vaporised = min(max(1 - self.values[names.liquid_fraction], 0.0), 1.0)
        else:
            # The dew point is sought last, since a mixture may lack one and still have a bubble point.
            vaporised = next((each for each in (0.0, 0.25, 0.5, 0.75, 1.0) if at(each).T[0] >= T), np.inf)
            if 0 < vaporised <= 1:
                from scipy.optimize import brentq  # It is slow to load, and few columns need it.

                vaporised = brentq(lambda each: at(each).T[0] - T, vaporised - 0.25, vaporised, xtol=1e-5)
            vaporised = min(vaporised, 1.0)
        point = at(vaporised)
        x, y = split(z, point.K, vaporised)
        saturated, latent = two_phase_enthalpy(mixture, x, y, point.T, P, vaporised)
        self.tables |= {
            f"{name} log K": np.log(point.K),
            f"{name} T": point.T,
            f"{name} vaporised": np.array(vaporised),
        }
        if T is None:
            q = self.values[names.liquid_fraction]
            return q, (saturated + (1 - vaporised - q) * latent)[0]
        enthalpy = two_phase_enthalpy(mixture, x, y, np.array([T]), P, vaporised)[0]
        return (1 - vaporised + (saturated - enthalpy) / latent)[0], enthalpy[0]

    def _freeze(self, solved: Compositions, near: Saturation | None) -> tuple[Cascade, Saturation | None]:
        """The simple column that has the properties of these compositions."""
        settings, values, mixture = self.settings, self.values, self.mixture
        x = np.maximum(solved.x, 0)
        energies = Energies(np.zeros(len(x)), np.ones(len(x)))
        if not mixture:
            alpha = [values[f"volatility[{each}]"] for each in settings.components]
            return self._flows(np.tile(np.log(alpha), (len(x), 1)), energies), None
        bubble = saturate(mixture, x, self.P, near=near)
        self.tables["T"] = bubble.T
        if settings.balances == "MES" and not values.keys() & {"subcooling", "reboiler_duty"}:
            return self._flows(np.log(bubble.K), energies), bubble

        y_star = split(x, bubble.K, 0.0)[1]
        heat = mixture.heat(x, y_star, bubble.T, self.P)
        h, H = heat.liquid.copy(), heat.vapour(solved.y if near else y_star)
        h[0] = mixture.heat(x[:1], y_star[:1], bubble.T[:1] - values.get("subcooling", 0.0), self.P[:1]).liquid[0]
        # A stage with no bubble point on the way to the solution must not make the latent heat vanish.
        H = np.where(bubble.found, H, np.maximum(H, h + 3e3))
        if settings.balances == "MES":
            self.tables["gain"] = gain = (heat.liquid[0] - h[0]) / (H[1] - heat.liquid[0])
            energies.h[0] = -gain
            return self._flows(np.log(bubble.K), energies._replace(latent=max(heat.latent[-1], 1.0))), bubble
        cascade = self._flows(np.log(bubble.K), Energies(h, H))
        holdup = values["holdup"]
        M = Weir(settings, holdup, heat.volume).holdup(cascade.L)
        M[0], M[-1] = values.get("condenser_holdup", holdup), values.get("reboiler_holdup", holdup)
        self.tables |= {"M": M, "V": cascade.V, "reset": np.array([cascade.V[1], cascade.liquid_drawn[-1]])}
        return cascade, bubble

    def _flows(self, log_alpha: Array, energies: Energies) -> Cascade:
        """The flows that meet the specifications. Any that would be negative is kept small, and complained of."""
        values, self.complaint = self.values, ""
        available = self.fed.sum() - sum(each.sum() for each in self.drawn.values())
        if "D" in values:
            D = values["D"]
        else:
            # With the enthalpies frozen, every flow is linear in D.
            key = "boilup" if "boilup" in values else "reboiler_duty"
            ends = [self._march(each, energies, -np.inf) for each in (0.0, available)]
            low, high = (V[-1] if key == "boilup" else duty * energies.latent / 3600 for _, V, duty in ends)
            share = (values[key] - low) / (high - low)
            if not 0 < share < 1:
                self.complaint = (
                    f"{key} is {values[key]:.6g}, which leaves no {'distillate' if share <= 0 else 'bottoms'}: this "
                    f"reflux and feed need about {max(low, 0):.4g} to {high:.4g}. Check it, the reflux and their units"
                )
            D = available * min(max(share, 1e-3 * (share <= 0)), 1 - 1e-3 * (share >= 1))
        L, V, _ = self._march(D, energies, 1e-4 * D)
        drawn = {phase: flows.copy() for phase, flows in self.drawn.items()}
        drawn["liquid" if self.settings.condenser == "total" else "vapour"][0] = D
        drawn["liquid"][-1] = available - D
        return Cascade(log_alpha, L, V, drawn["liquid"], drawn["vapour"])

    def _march(self, D: float, energies: Energies, least: float) -> tuple[Array, Array, float]:
        """L, V and the reboiler's duty, from the balances of one stage after another."""
        h, H, values, last = energies.h, energies.H, self.values, self.settings.stages - 1
        fed, liquid_drawn, vapour_drawn = self.fed.sum(axis=1), self.drawn["liquid"], self.drawn["vapour"]
        L, V = np.zeros((2, last + 1))
        L[0] = values["reflux_flow"] if "reflux_flow" in values else values["reflux_ratio"] * D
        V[1] = L[0] + D
        for j in range(1, last + 1):
            rising = V[j] + vapour_drawn[j]
            needed = rising * (H[j] - h[j]) - L[j - 1] * (h[j - 1] - h[j]) + fed[j] * h[j] - self.heating[j]
            if j == last:
                break
            surplus = L[j - 1] + fed[j] - rising - liquid_drawn[j]
            wanted = needed / (H[j + 1] - h[j])
            V[j + 1] = max(wanted, least, least - surplus)
            L[j] = surplus + V[j + 1]
            if V[j + 1] > wanted:
                self.complaint = self.complaint or dry("vapour" if V[j + 1] == least else "liquid", j + 1)
        return L, V, needed


def dry(phase: str, stage: float) -> str:
    """The message for a flow that would be negative just below a stage."""
    return (
        f"no {phase} is left below stage {stage:.0f}. Raise the reflux, or check the feeds' temperatures and liquid "
        "fractions, the draws and the duties"
    )
