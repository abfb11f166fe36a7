"""Bubble points, dew points and what lies between them, found with no guess."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rddr.plugin import Array
from rddr_simulators._thermo._mixture import BAR, LEAST_GAP, Mixture

CLOSENESS = 1e-6
RAMP = (0.1, 0.3, 0.5, 0.6, 0.7, 0.77, 0.83, 0.88, 0.92, 0.95, 0.97, 0.985, 1.0)
"""Shares of the pressure. Near the critical point, only a close guess keeps the phases apart."""


class Saturation(NamedTuple):
    """A row for each mixture. Where `found` is false, the rest is of the highest pressure that has two phases."""

    T: Array
    K: Array
    found: NDArray[np.bool_]


def saturate(
    mixture: Mixture, z: Array, P: Array, vaporised: float = 0.0, near: Saturation | None = None
) -> Saturation:
    """The temperature at which the share `vaporised` of each row of z is vapour."""
    result = _substitute(mixture, z, P, vaporised, near or _wilson(mixture, z, P, vaporised))
    if not result.found.all():
        lost = ~result.found
        for whole, part in zip(result, _ramp(mixture, z[lost], P[lost], vaporised), strict=True):
            whole[lost] = part
    return result


def split(z: Array, K: Array, vaporised: float) -> tuple[Array, Array]:
    """The liquid and the vapour of a flash."""
    x = z / (1 + vaporised * (K - 1))
    return x / x.sum(axis=1, keepdims=True), K * x / (K * x).sum(axis=1, keepdims=True)


def _wilson(mixture: Mixture, z: Array, P: Array, vaporised: float) -> Saturation:
    T, step = np.full(len(z), 200.0), 10.0
    for _ in range(14):
        K = np.maximum(mixture.model.wilson(T, BAR * P), 1e-15)
        step **= 0.5
        T = np.where((z * (K - 1) / (1 + vaporised * (K - 1))).sum(axis=1) > 0, T / step, T * step)
    return Saturation(T, K, np.zeros(len(z), dtype=bool))


def _ramp(mixture: Mixture, z: Array, P: Array, vaporised: float) -> Saturation:
    T, K, found = _wilson(mixture, z, RAMP[0] * P, vaporised)
    reached = np.full(len(z), RAMP[0])
    for share in RAMP:
        # Trouton's rule: ln P rises by about 7 for each unit of ln T.
        guess = Saturation(T * (share / reached) ** (1 / 7), K, found)
        trial = _substitute(mixture, z, share * P, vaporised, guess)
        found = trial.found
        T[found], K[found], reached[found] = trial.T[found], trial.K[found], share
    return Saturation(T, K, found)


def _substitute(mixture: Mixture, z: Array, P: Array, vaporised: float, near: Saturation) -> Saturation:
    """Successive substitution on K, with a Newton step on T in each pass."""
    T, K = near.T.copy(), near.K.copy()
    found, rows = np.zeros(len(z), dtype=bool), np.arange(len(z))
    for _ in range(150):
        log_k, slope, gap = mixture.search(*split(z[rows], K[rows], vaporised), T[rows], P[rows])
        new = np.exp(log_k)
        x, y = split(z[rows], new, vaporised)
        shares = 1 - vaporised + vaporised * new
        excess = np.log((z[rows] * new / shares).sum(axis=1) / (z[rows] / shares).sum(axis=1))
        rise = (slope * (y * (1 - vaporised) + x * vaporised * new) / shares).sum(axis=1)
        step = np.clip(-excess / np.abs(rise), -0.03 * T[rows], 0.03 * T[rows])
        log_k += slope * step[:, None]
        change = np.abs(log_k - np.log(K[rows])).max(axis=1) + np.abs(excess)
        T[rows], K[rows] = T[rows] + step, np.exp(log_k)
        apart = gap > LEAST_GAP
        found[rows] = apart & (change < CLOSENESS)
        if not len(rows := rows[apart & (change >= CLOSENESS)]):
            break
    return Saturation(T, K, found)
