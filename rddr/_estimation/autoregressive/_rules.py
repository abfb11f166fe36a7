"""The strategy's rules for one input: where to start, the adaptive bounds, and the autoregressive term."""

import numpy as np
from pydantic import Field

from rddr._base._settings import Settings
from rddr._contracts._model import Array
from rddr._numerics._series import yule_walker

# Slopes, in sigmas a row. The thesis states them in the units of its flows, whose sigma is 0.1.
MOVING, CREEPING, SLOPE_VARIANCE = 0.35, 0.15, 10.0


class Options(Settings):
    """The case's `[reconcile.strategy_options]`: each part of the strategy can be switched."""

    newest_only: bool = True
    adaptive_bounds: bool = True
    order: int = Field(default=1, ge=0, le=20)
    """Of the autoregressive term. 0 leaves it out, and 1 predicts the previous estimate."""
    flows_first: bool = False


def first_guess(readings: Array, previous: float | None) -> float:
    """Where the search starts. `readings` are the input's in the window, the newest last."""
    if previous is None:
        return float(0.75 * readings[-1] + 0.25 * np.median(readings))
    return float(0.2 * readings[-1] + 0.8 * previous)


def adaptive_bounds(readings: Array, previous: float, sigma: float) -> tuple[float, float]:
    """From the newest reading to a blend of the window's median and the previous estimate, and a little beyond."""
    median, reading = float(np.median(readings)), float(readings[-1])
    centre = 0.4 * median + 0.6 * previous
    low, high = (centre, reading) if reading > median else (reading, centre)
    ends = low - 1.96 * sigma, high + 1.96 * sigma
    return min(ends), max(ends)


def similarity_weight(readings: Array, sigma: float) -> float:
    """What multiplies the squared distance from the prediction: less for an input that creeps, 0 if it moves."""
    rows = np.flatnonzero(np.isfinite(readings))
    slope = abs(np.polyfit(rows, readings[rows], 1)[0]) / sigma if len(rows) > 1 else 0.0
    if slope > MOVING:
        return 0.0
    return 1 / (sigma**2 * (1 + SLOPE_VARIANCE * slope * (slope >= CREEPING)))


def prediction(estimates: Array, order: int) -> float:
    """The next value. Above order 1 it comes from a Yule-Walker fit, once there are enough estimates for one."""
    deviations = estimates - estimates.mean()
    if order < 2 or len(estimates) <= 2 * order or not deviations.any():
        return float(estimates[-1])
    covariances = np.correlate(deviations, deviations, "full")[len(estimates) - 1 :]
    return float(estimates.mean() + yule_walker(covariances, order) @ deviations[::-1][:order])
