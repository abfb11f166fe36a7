"""A case bound to its model: names become places, and units become factors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from rddr._base import _plugins
from rddr._base._errors import InputError, RddrError, at, nearest
from rddr._base.units import conversion, quantity
from rddr._case._case import Case, Tag, VariableSettings
from rddr._case._kpis import Kpis
from rddr._contracts._balances import Balances
from rddr._contracts._estimator import Estimator
from rddr._contracts._model import Array, Model, Variable
from rddr._contracts._optimizer import Optimizer
from rddr._contracts._simulator import Simulator
from rddr._losses import make_estimator

OFFSETS = 0.7
"""In accounts, the standard deviation of a meter's lasting offset, in its sigmas: half of its stated variance."""
MOST_ASSUMED = 30
MOST_TAGS = 100
"""The work of testing every lasting event at once grows as the cube of the number of parameters and tags."""


class Setup:
    """Everything that an engine needs to know of a case.

    Attributes:
        variables: The model's, with the case's bounds, and its tags' unit where the model declares none. A
            variable's `value` is the case's `start`, where there is one.
        beliefs: The `[variables]` table, by place in `variables`.
        tags: The tags' names. Arrays over tags follow this order.
        measured: For each tag, its place in `variables`.
        named: The place of the variable that each tag names. It differs from `measured` for a tag on another basis.
        exact: For each tag, whether its sigma is 0.
        proportional: Whether any sigma changes from row to row: it is a percentage, or comes from a column.
        constant_sigmas: If none does: a read-only row of them, in the model's units.
        in_columns: For each tag, whether the data give its sigmas.
        converts: Whether any tag's unit differs from its variable's.
        estimated: The places of the parameters that `estimate` sets free, or a tag on another basis does.
        unmeasured: The places of the variables that `unmeasured.csv` lists.
        unmeasured_names: Their names.
        wanted: The places of the variables that an engine reports: `measured` (repeats and all), then `unmeasured`.
        kpis: An engine reports them after `wanted`. Their variables are all among those.
        width: How many that makes in all.
        stocks: For `[accounts]`: the place of each stock, with that of its accumulation.
    """

    def __init__(self, case: Case, model: Model | None = None) -> None:
        self.case = case
        self.settings = case.reconcile
        with at(case.path):
            self._bind(model)

    def _bind(self, model: Model | None) -> None:
        settings = self.settings
        with at("reconcile.estimator"):
            self.estimator: Estimator = make_estimator(settings.estimator, settings.efficiency, settings.constants)
        with at("reconcile.optimizer"):
            kind = _plugins.load("optimizers", settings.optimizer)
        self.optimizer: Optimizer = kind.parse(settings.optimizer_options, "reconcile.optimizer_options")
        self.model = model or build_model(self.case).for_case(self.case)
        self.variables = list(self.model.variables)
        self.tags = list(self.case.tags)
        bound = []
        for name, tag in self.case.tags.items():
            with at(f"tags.{name}"):
                bound.append(self._bind_tag(name, tag))
        self.measured = np.array([place for place, _, _ in bound], dtype=np.intp)
        self.factors: Array = np.array([factor for _, factor, _ in bound])
        self.offsets: Array = np.array([offset for _, _, offset in bound])
        # "auto" is NaN until it has been measured.
        spreads = np.array([tag._stated_sigma() or (np.nan, 0.0, 0.0) for tag in self.case.tags.values()])
        self._absolute, self._relative, self._added = spreads.T.copy()
        self.in_columns = np.array([bool(tag.sigma_column) for tag in self.case.tags.values()])
        self.proportional = bool(self._relative.any() or self.in_columns.any())
        self.converts = bool((self.factors != 1).any() or self.offsets.any())
        self.exact = (self._absolute == 0) & (self._relative == 0)
        self.has_exact = bool(self.exact.any())
        self.use_sigmas({})
        self.beliefs = {self._place(name, "variables"): belief for name, belief in self.case.variables.items()}
        for place, belief in self.beliefs.items():
            with at(f"variables.{self.variables[place].name}"):
                self.variables[place] = self._believe(place, belief)
        self.named = np.array([self._place(tag.variable or name) for name, tag in self.case.tags.items()], np.intp)
        rebased = [p for p in self.named[self.named != self.measured].tolist() if self.variables[p].role == "parameter"]
        self.estimated = np.array([*dict.fromkeys([*map(self._parameter, settings.estimate), *rebased])], dtype=np.intp)
        measures = {name: tag.variable or name for name, tag in self.case.tags.items()}
        self.kpis = Kpis(self.case.kpis, self.variables, measures)
        self.stocks = self._stocks()
        totals = [self._place(name, "accounts.totals") for name in getattr(self.case.accounts, "totals", ())]
        tagged, asked = set(self.measured.tolist()), {*self.estimated.tolist(), *self.kpis.places.tolist(), *totals}
        self.unmeasured = np.array(
            [
                place
                for place, each in enumerate(self.variables)
                if place not in tagged and (place in asked or (each.reported and each.role != "parameter"))
            ],
            dtype=np.intp,
        )
        self.unmeasured_names = [self.variables[place].name for place in self.unmeasured]
        self.wanted = np.concatenate([self.measured, self.unmeasured])
        self.kpis.columns = np.array([np.argmax(self.wanted == place) for place in self.kpis.places], np.intp)
        self.width = len(self.wanted) + len(self.kpis)
        self._check_exact_tags()
        self.mode = self._mode()
        if self.mode == "steady" and (limited := [n for n, b in self.case.variables.items() if b.max_change]):
            raise InputError(f"variables.{limited[0]}: max_change needs a dynamic run. Remove it.")
        if self.mode == "dynamic" and self.case.data.skip_unsteady:
            raise InputError('data.skip_unsteady: a dynamic run needs every row. Remove it, or set mode = "steady".')

    @cached_property
    def robust(self) -> bool:
        """Whether the loss gives a large error less weight. With least squares a flag alters no value."""
        return bool(self.estimator.weight(np.array([1e12]))[0] < 1 - 1e-9)

    @property
    def _classical(self) -> bool:
        """Whether the case names a method that assumes white noise on an exact model, and seeks no events."""
        settings = self.settings
        named = settings.prefilter or (settings.moving and settings.moving.corrects)
        return bool(named) or self.estimator.name == "wls" or settings.strategy == "autoregressive"

    @property
    def learns(self) -> bool:
        """Whether `errors` is "learned"."""
        return not self._classical if self.settings.errors is None else self.settings.errors == "learned"

    @property
    def seeks_events(self) -> bool:
        """The key `events`."""
        settings = self.settings
        return (bool(settings.compensate) or not self._classical) if settings.events is None else settings.events

    @property
    def compensates(self) -> bool:
        """Whether lasting faults are taken off the readings, and frozen signals left out."""
        settings = self.settings
        return self.seeks_events and (settings.detector is None if settings.compensate is None else settings.compensate)

    @property
    def is_large(self) -> bool:
        """Whether lasting faults are sought afterwards, a tag at a time, and not as the rows come."""
        return len(self.tags) > MOST_TAGS

    @property
    def seeks_faults(self) -> bool:
        """Whether the event test looks for biases and drifts as the rows come."""
        return (self.compensates or self.only_reports) and not self.is_large

    @property
    def only_reports(self) -> bool:
        """Whether steady rows keep their own estimates, with the error model beside them to find lasting faults."""
        return self.mode == "steady" and self.seeks_events and not self.compensates

    @property
    def lasting_offsets(self) -> float:
        """The key `accounts.offsets`."""
        stated = getattr(self.case.accounts, "offsets", None)
        return OFFSETS * self.learns if stated is None else stated

    @property
    def time_unit(self) -> str:
        """Of the times that an engine is given."""
        return self.model.time_unit if isinstance(self.model, Simulator) else "s"

    @property
    def awaits_sigmas(self) -> bool:
        """Whether some sigma is "auto" and has not been measured yet."""
        return bool(np.isnan(self._absolute[~self.in_columns]).any())

    def use_sigmas(self, measured: Mapping[str, float]) -> None:
        """Settle the sigmas that are "auto", or the usual ones of a column."""
        for name, sigma in measured.items():
            self._absolute[self.tags.index(name)] = max(sigma, self.case.tags[name].sigma_floor or 0.0)
        self.constant_sigmas = np.broadcast_to(self.differences_to_model(self._absolute), (1, len(self.tags)))

    def uncertain_parameters(self) -> list[int]:
        """The places of the parameters that have no tag and are not estimated, but may differ from their values.

        Of very many, only those that the case or the simulator says something of.
        """
        taken, places = {*self.measured.tolist(), *self.named.tolist(), *self.estimated.tolist()}, []
        for place in self.model.places("parameter").tolist():
            variable, belief = self.variables[place], self.beliefs.get(place, VariableSettings())
            sigma = next((each for each in (belief.start_sigma, variable.sigma) if each is not None), variable.value)
            if place not in taken and variable.min < variable.max and (sigma or belief.noise):
                places.append(place)
        if len(places) > MOST_ASSUMED:
            return [place for place in places if place in self.beliefs or self.variables[place].sigma is not None]
        return places

    def parameter_unit(self, place: int) -> float:
        """The scale of a parameter's errors: a third of its stated sigma, or else 1 % of its value."""
        variable, belief = self.variables[place], self.beliefs.get(place, VariableSettings())
        stated = variable.sigma if belief.start_sigma is None else belief.start_sigma
        return stated / 3 if stated else 0.01 * (abs(variable.value or 0.0) or variable.scale or 1.0)

    @cached_property
    def units(self) -> dict[str, str]:
        """The unit of every tag and unmeasured variable, as the result files have them."""
        of_tags = {
            name: tag.unit if tag.unit is not None else self.variables[place].unit or ""
            for (name, tag), place in zip(self.case.tags.items(), self.measured, strict=True)
        }
        return {self.variables[place].name: self.variables[place].unit or "" for place in self.unmeasured} | of_tags

    def sigmas(self, readings: Array, given: Array | None = None) -> Array:
        """The standard deviations of readings, all in the tags' units. NaN for a percentage of nothing.

        `given` holds those that the data give, and NaN elsewhere. Where it gives none, a column's usual one holds.
        """
        if not self.proportional:
            sigmas = np.empty_like(readings, float)
            sigmas[...] = self._absolute
            return sigmas
        sigmas = np.fmax(self._absolute, self._relative * np.abs(readings) + self._added)
        if given is not None:
            sigmas = np.where(np.isnan(given), sigmas, given)
        return np.where((sigmas > 0) | self.exact, sigmas, np.nan)

    def to_model(self, readings: Array) -> Array:
        """Values of the tags, in the model's units."""
        return readings * self.factors + self.offsets if self.converts else readings.astype(float)

    def to_tags(self, values: Array) -> Array:
        """The reverse of `to_model`."""
        return (values - self.offsets) / self.factors if self.converts else values.astype(float)

    def differences_to_tags(self, differences: Array) -> Array:
        """Sigmas or differences of the tags, from the model's units to their own."""
        return differences / self.factors if self.converts else differences.astype(float)

    def differences_to_model(self, differences: Array) -> Array:
        """The reverse of `differences_to_tags`."""
        return differences * self.factors if self.converts else differences.astype(float)

    def _place(self, name: str, where: str = "") -> int:
        """Of a variable that the case names at the key `where`."""
        position = self.model.position
        for spelling in (name, name.replace(" ", "")):
            if spelling in position:
                return position[spelling]
        advice = f"the model has no variable {name!r}. {nearest(name, position)}"
        raise InputError(f"{where}: {advice}" if where else advice)

    def _bind_tag(self, name: str, tag: Tag) -> tuple[int, float, float]:
        place = self._place(tag.variable or name)
        variable = self.variables[place]
        if tag.unit is None or tag.unit == variable.unit:
            return place, 1.0, 0.0
        if variable.unit is None:
            self.variables[place] = replace(variable, unit=tag.unit)
            return place, 1.0, 0.0
        refusals = []
        for basis in (place, *map(self._place, variable.bases)):
            try:
                return basis, *conversion(tag.unit, self.variables[basis].unit or "", tag.density)
            except InputError as error:
                refusals.append(error)
        raise refusals[0]

    def _believe(self, place: int, belief: VariableSettings) -> Variable:
        variable = self.variables[place]
        low = variable.min if belief.min is None else max(variable.min, self._number(belief.min, variable))
        high = variable.max if belief.max is None else min(variable.max, self._number(belief.max, variable))
        if low > high:
            raise InputError(f"min ({low:g}) is above max ({high:g}). Correct one of them.")
        value = variable.value if belief.start is None else self._number(belief.start, variable)
        if (
            value is not None
            and (belief.start is not None or variable.role == "parameter")
            and not low <= value <= high
        ):
            raise InputError(f"the start, {value:g}, is outside the bounds {low:g} to {high:g}. Move it or them.")
        return replace(variable, min=low, max=high, value=value)

    def _number(self, value: float | str, variable: Variable) -> float:
        if not isinstance(value, str):
            return value
        parameters = {each.name: each.value for each in self.model.variables if each.role == "parameter"}
        if value in parameters:
            own = self.case.variables.get(value)
            if own is not None and isinstance(own.start, float):
                return own.start
            return float(parameters[value] or 0.0)
        if value[:1].isalpha():
            raise InputError(f"{value!r} is not a number or a parameter. {nearest(value, parameters)}")
        if variable.unit is None:
            raise InputError(f"{variable.name} has no unit, so write a plain number in place of {value!r}.")
        return quantity(value, variable.unit)

    def _parameter(self, name: str) -> int:
        place = self._place(name, "reconcile.estimate")
        role = self.variables[place].role
        if role != "parameter":
            raise InputError(f"reconcile.estimate: {name} is not a parameter; every {role} is estimated. Remove it.")
        return place

    def _check_exact_tags(self) -> None:
        seen: dict[int, str] = {}
        for column in np.flatnonzero(self.exact):
            name, place = self.tags[column], self.measured[column]
            variable = self.variables[place]
            if isinstance(self.model, Simulator) and variable.role not in ("input", "parameter"):
                raise InputError(
                    f"tags.{name}: sigma = 0 means exact, which only an input can be, and {variable.name} is not one. "
                    "Give a sigma above 0."
                )
            if seen.setdefault(place, name) != name:
                raise InputError(f"tags.{name}: {seen[place]} already gives {variable.name} exactly. Remove one.")

    def _stocks(self) -> dict[int, int]:
        if (accounts := self.case.accounts) is None:
            return {}
        if not isinstance(self.model, Balances):
            raise InputError(
                "accounts: they need steady balances: a flowsheet, a network, or equations without der. Use one of "
                "those, or remove the table."
            )
        for key in ("correlations", "leaks", "prefilter", "moving"):
            if getattr(self.settings, key):
                raise InputError(f"reconcile.{key}: this cannot go with [accounts]. Remove one of them.")
        stocks = self.model.stocks if accounts.stocks is None else accounts.stocks
        return {
            self._place(one, "accounts.stocks"): self._place(other, "accounts.stocks") for one, other in stocks.items()
        }

    def _mode(self) -> str:
        dynamic = isinstance(self.model, Simulator) and self.model.dynamic
        if self.settings.mode == "dynamic" and not dynamic:
            raise InputError('reconcile.mode: this model has no states to follow through time. Use "steady".')
        return self.settings.mode or ("dynamic" if dynamic else "steady")


def build_model(case: Case) -> Model:
    """The model that a case's `[model]` table describes."""
    settings = dict(case.model)
    kind = settings.pop("kind")
    with at("model.kind"):
        build = _plugins.load("simulators", kind)
    try:
        model = build(settings, case.folder)
    except RddrError:
        raise
    except Exception as error:
        raise InputError(
            f"model: {kind!r} cannot be built: {type(error).__name__}: {error}. Check its keys."
        ) from error
    if not isinstance(model, Model):
        raise InputError(f"model.kind: the plugin {kind!r} did not give an rddr.Simulator. Tell its author.")
    return model
