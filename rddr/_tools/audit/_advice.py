"""From the residuals to one of three actions."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import signal, special

from rddr._base._wording import amount
from rddr._contracts._model import Array, Mask
from rddr._numerics._robust_scale import robust_sigma
from rddr._numerics._series import run_lengths
from rddr._tools.audit._statistics import f_test, t_test

Action = Literal["keep", "correct the bias", "refit"]
ACTIONS: tuple[Action, ...] = ("keep", "correct the bias", "refit")
"""From the least work to the most."""
NEGLIGIBLE_ERROR_SIGMAS = 0.25
"""An error of this many sigmas adds 3 % to the RMS residual. A long record proves smaller ones, to no purpose."""
MOST_ISOLATED = 0.1
"""A greater share of results is no longer a few bad samples."""
EVENT_LENGTH = 3
"""So many outliers in a row, on one side, are an event in the plant."""


@dataclass(frozen=True)
class Advice:
    """What to do, and why. `correction` is to be added to the predictions."""

    action: Action
    reason: str
    correction: float | None = None


def isolated(residuals: Array, sigmas: Array, alpha: float) -> Mask:
    """The lone results that are so far from the others that chance would give none in the whole record."""
    scaled = (residuals - np.median(residuals)) / sigmas
    spread = max(float(robust_sigma(scaled)), 1.0)
    sides = np.sign(scaled) * (np.abs(scaled) > special.ndtri(1 - alpha / 2 / len(scaled)) * spread)
    lone = (sides != 0) & (run_lengths(sides) < EVENT_LENGTH)
    return lone & (lone.sum() <= max(1, MOST_ISOLATED * len(lone)))


def attenuation(readings: Array, slopes: Array, variances: Array) -> Array:
    """The residual that a perfect model is expected to leave at each row of its inputs' readings.

    A high reading is partly noise, which raises the prediction and not the laboratory's result.
    """
    scales = np.maximum(readings.std(axis=0, ddof=1), 1e-9 * np.abs(readings).max(axis=0) + 1e-100)
    scaled = (readings - readings.mean(axis=0)) / scales
    correlations = scaled.T @ scaled / (len(scaled) - 1)
    noise = np.mean(variances, axis=0) / scales**2
    # Overstated sigmas, or chance, can claim more noise than there is variation: the readings are then all noise.
    values, vectors = np.linalg.eig(np.linalg.pinv(correlations, 1e-9) * noise)
    shares = ((vectors * values.real.clip(0, 1)) @ np.linalg.pinv(vectors)).real
    return -scaled @ shares @ (slopes.mean(axis=0) * scales)


def advise(
    residuals: Array, sigmas: Array, causes: Array, expected: Array, names: list[str], unit: str, alpha: float
) -> Advice:
    """Judge residuals that are free of isolated outliers.

    Args:
        sigmas: Of each residual, from the measurement errors alone.
        causes: For each residual, the inputs, and then the slopes by the parameters. An error in a parameter leaves
            a residual that follows its slope.
        expected: The `attenuation`, which follows the inputs too and is no fault.
        names: Of the inputs.
    """
    size, weights = len(residuals), sigmas**-2.0
    mean = float(np.average(residuals, weights=weights))
    scaled = (residuals - mean) / sigmas
    scatter = float(scaled @ scaled / (size - 1))
    # The tests for a pattern and for a drift come on top of the t and F tests, so they are stricter.
    strict = alpha / 5

    surprise = scaled - expected / sigmas
    unexplained, pattern = _pattern(surprise, (causes - np.average(causes, 0, weights)) / sigmas[:, None], strict)
    followed, level = _wander(residuals, sigmas)
    memory = float(scaled[1:] @ scaled[:-1] / max(float(scaled @ scaled), 1e-100))
    wanders = memory > special.ndtri(1 - strict) / np.sqrt(size) and scatter - followed > NEGLIGIBLE_ERROR_SIGMAS**2
    steps = np.diff(residuals) / np.hypot(sigmas[1:], sigmas[:-1])
    if wanders and followed < unexplained and f_test(float(np.mean(steps**2)), size, alpha).side < 1:
        return Advice(
            "correct the bias",
            f"The bias moves with time, and the scatter about it is sound. Add {amount(level, unit)} to the "
            "prediction now, and keep updating it.",
            level,
        )
    widely = f"scatter {np.sqrt(scatter):.2f} times as widely as measurement errors explain"
    if pattern and surprise.var(ddof=1) - unexplained > NEGLIGIBLE_ERROR_SIGMAS**2:
        centred = causes[:, : len(names)] - causes[:, : len(names)].mean(axis=0)
        alike = np.abs(surprise @ centred) / np.linalg.norm(centred, axis=0).clip(1e-100)
        followed_most = names[int(alike.argmax())] + " and perhaps other inputs" * (len(names) > 1)
        return Advice("refit", f"The residuals follow {followed_most}, which no bias can mend. They {widely}.")
    if f_test(scatter, size, alpha).side > 0:
        return Advice(
            "refit",
            f"The residuals {widely}. They do not clearly follow the inputs, so new parameters may not be enough: "
            "look for a missing input, and check the sigmas and the times of sampling.",
        )
    sigma = float(weights.mean() ** -0.5)
    proven = t_test(residuals, alpha).side != 0
    if proven and abs(mean) > NEGLIGIBLE_ERROR_SIGMAS * sigma:
        return Advice(
            "correct the bias",
            f"The sensor reads {amount(abs(mean), unit)} too {'low' if mean > 0 else 'high'}, and its scatter is "
            f"sound. Add {amount(mean, unit)} to the prediction.",
            mean,
        )
    bias = f"Its bias, {amount(-mean, unit)}, is too small to matter" if proven else "It shows no bias"
    return Advice("keep", f"{bias}, and it scatters no more than measurement errors explain.")


def _pattern(scaled: Array, causes: Array, alpha: float) -> tuple[float, bool]:
    """The variance that a regression on the causes leaves, and whether it explains more than chance would."""
    lengths = np.linalg.norm(causes, axis=0)
    moving = lengths > 1e-12 * max(lengths.max(initial=0), 1e-100)
    directions, values, _ = np.linalg.svd(causes[:, moving] / lengths[moving], full_matrices=False)
    # Inputs and slopes are largely the same thing twice: what little tells them apart would only cost power.
    directions = directions[:, values > 0.02][:, : len(scaled) // 3]
    rank, total = directions.shape[1], float(scaled @ scaled)
    explained, dof = float(np.sum((scaled @ directions) ** 2)), len(scaled) - 1 - rank
    left = (total - explained) / dof
    return left, bool(rank and explained / rank > special.fdtri(rank, dof, 1 - alpha) * left)


def _wander(residuals: Array, sigmas: Array) -> tuple[float, float]:
    """The variance that the best exponential average of earlier residuals leaves, and that average at the end."""
    found = []
    for gain in (0.1, 0.2, 0.35, 0.6):
        start = residuals[: round(1 / gain)].mean()
        levels = start + signal.lfilter([gain], [1, gain - 1], residuals - start)
        found.append((float(np.mean(((residuals[1:] - levels[:-1]) / sigmas[1:]) ** 2)), float(levels[-1])))
    return min(found)
