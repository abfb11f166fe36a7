"""Rough values of a column's inputs from readings that measure them only indirectly: by mass, by part or by balance."""

from collections.abc import Mapping, Sequence

import numpy as np

from rddr.plugin import Array
from rddr_simulators._column._feed import FeedNames, by_mass
from rddr_simulators._column._settings import ColumnSettings


def implied_values(
    settings: ColumnSettings, molar_masses: Sequence[float] | None, readings: Mapping[str, float]
) -> dict[str, float]:
    """The molar flows and the feeds' fractions that these readings tell of, by name."""
    read = _Readings(settings.components, molar_masses, readings)
    feeds, products = list(settings.all_feeds), ["D", "B", *settings.draws]
    prefixes = {name: FeedNames(name, settings).composition for name in feeds} | {name: f"x{name}" for name in products}
    fractions = {name: read.fractions(name, prefix) for name, prefix in prefixes.items()}
    known = {name: each for name, each in fractions.items() if np.isfinite(each).all()}
    even = np.full(len(settings.components), 1 / len(settings.components))
    typical = known.get("F", np.mean(list(known.values()), axis=0) if known else even)
    flows = {name: read.flow(name, known.get(name, typical)) for name in prefixes}

    signs = dict.fromkeys(feeds, 1.0) | dict.fromkeys(products, -1.0)
    if len(lacking := [name for name, flow in flows.items() if np.isnan(flow)]) == 1:
        flows[lacking[0]] = -signs[lacking[0]] * np.nansum([signs[name] * flows[name] for name in flows])
    if len(lacking := [name for name in feeds if name not in known]) == 1:
        parts = -sum(signs[name] * flows[name] * fractions[name] for name in flows if name != lacking[0])
        fractions[lacking[0]] = _normalise(np.asarray(parts))

    flows["reflux_flow"] = read.flow("reflux_flow", known.get("D", typical))
    flows["boilup"] = read.flow("boilup", known.get("B", typical))
    values = {name: flow for name, flow in flows.items() if flow > 0}
    for name in feeds:
        values |= zip(FeedNames(name, settings).fractions, fractions[name], strict=True)
    return {name: float(value) for name, value in values.items() if np.isfinite(value)}


class _Readings:
    """Whatever is not read comes out as NaN."""

    def __init__(
        self, components: Sequence[str], masses: Sequence[float] | None, readings: Mapping[str, float]
    ) -> None:
        self._components, self._readings = components, readings
        self._masses = np.array(masses or [np.nan] * len(components))

    def fractions(self, stream: str, prefix: str) -> Array:
        moles, masses = self._each(prefix), self._each(by_mass(prefix))
        for parts in (self._parts(stream), _filled(moles), _filled(masses) / self._masses):
            if np.isfinite(result := _normalise(parts)).all():
                break
        return result

    def flow(self, stream: str, fractions: Array) -> float:
        mass = self._readings.get(by_mass(stream), np.nan)
        found = [self._readings.get(stream, np.nan), mass / (fractions @ self._masses), self._parts(stream).sum()]
        return next((float(each) for each in found if np.isfinite(each)), np.nan)

    def _parts(self, stream: str) -> Array:
        moles = self._each(stream)
        parts = np.where(np.isnan(moles), self._each(by_mass(stream)) / self._masses, moles)
        # A product's list may leave out its traces, but a part or two say little of the whole.
        return np.nan_to_num(parts) if np.isfinite(parts).mean() > 0.75 else parts

    def _each(self, prefix: str) -> Array:
        return np.array([self._readings.get(f"{prefix}[{each}]", np.nan) for each in self._components], dtype=float)


def _filled(fractions: Array) -> Array:
    """The fractions that are not read share what the others leave."""
    unread = np.isnan(fractions)
    if unread.all() or not unread.any():
        return fractions
    return np.where(unread, max(1 - np.nansum(fractions), 0) / unread.sum(), fractions)


def _normalise(parts: Array) -> Array:
    parts = np.maximum(parts, 0)
    return parts / parts.sum() if parts.sum() > 0 else np.full(len(parts), np.nan)
