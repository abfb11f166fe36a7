"""Setting an estimator's constants, from the user's values and the efficiency asked for."""

import math
from collections.abc import Mapping
from functools import lru_cache
from numbers import Real

import numpy as np

from rddr._base._errors import InputError, nearest
from rddr._losses._formula import Formula, root

DEFAULT_EFFICIENCY = 0.95
LEVELS = (0.90, 0.95, 0.98, 0.99)
"""The efficiencies at which de Menezes (2021) gives the held constants."""
ROUNDING = 1e-3
"""How far a value copied from a printed table may be from the computed one."""


def build(kind: type[Formula], efficiency: float | None, given: Mapping[str, float]) -> Formula:
    """The estimator with the `given` constants, and the rest set for `efficiency`."""
    level = DEFAULT_EFFICIENCY if efficiency is None else efficiency
    free = {key: _at_level(values, level) for key, values in kind.held.items()}
    _check_values(kind, given, free)
    free |= {key: float(given[key]) for key in given if key in (kind.tuned, *kind.held, *kind.tied)}
    if kind.tuned and kind.tuned not in free:
        free = {kind.tuned: _tune(kind, kind.tuned, level, **free)} | free
    estimator = _checked(kind, free)
    for key, value in given.items():
        if not math.isclose(value, estimator.constants[key], rel_tol=ROUNDING):
            raise InputError(
                f"{key} of {kind.name} follows from its other constants, which give {estimator.constants[key]:.6g}, "
                f"not {value:g}. Leave it out."
            )
    if efficiency is not None and kind.tuned in given and abs(estimator.efficiency - efficiency) > ROUNDING:
        raise InputError(
            f"these constants give {kind.name} an efficiency of {estimator.efficiency:.4f}, not {efficiency:g}. "
            f"Leave out either efficiency or the constant {kind.tuned}."
        )
    return estimator


def _check_values(kind: type[Formula], given: Mapping[str, float], held: dict[str, float]) -> None:
    known = kind(**({kind.tuned: kind.span(held)[0]} if kind.tuned else {}), **held).constants
    for key, value in given.items():
        if not known:
            raise InputError(f"{kind.name} has no constants. Leave them out.")
        if key not in known:
            raise InputError(f"{kind.name} has no constant {key!r}. {nearest(str(key), known)}")
        if not isinstance(value, Real) or not (abs(value) <= 1e12 if key in kind.signed else 1e-15 <= value <= 1e12):
            allowed = "from -1e12 to 1e12" if key in kind.signed else "above 0 (from 1e-15 to 1e12)"
            raise InputError(f"the constant {key} of {kind.name} must be a number {allowed}, not {value!r}.")


def _checked(kind: type[Formula], free: dict[str, float]) -> Formula:
    try:
        estimator = kind(**free)
    except (ArithmeticError, ValueError):
        raise InputError(f"the formulas of {kind.name} do not hold for these constants. Change them.") from None
    estimator.check()
    return estimator


@lru_cache(maxsize=256)
def _tune(kind: type[Formula], key: str, level: float, /, **others: float) -> float:
    def efficiency(logarithm: float) -> float:
        return _checked(kind, others | {key: math.exp(logarithm)}).efficiency

    ends = [math.log(end) for end in kind.span(others)]
    least, most = sorted(map(efficiency, ends))
    if not least < level < most:
        raise InputError(
            f"{kind.name} cannot be tuned to an efficiency of {level:g}: its constant {key} gives from {least:.4f} to "
            f"{most:.4f} here. Choose an efficiency in that range, or set {key} in constants."
        )
    return math.exp(root(lambda logarithm: efficiency(logarithm) - level, *ends))


def _at_level(values: float | tuple[float, ...], level: float) -> float:
    """A held constant at any efficiency: a power of the efficiency lost, through the two nearest printed levels."""
    if not isinstance(values, tuple):
        return values
    if level in LEVELS:
        return values[LEVELS.index(level)]
    i = int(np.clip(np.searchsorted(LEVELS, level) - 1, 0, len(LEVELS) - 2))
    share = math.log((1 - level) / (1 - LEVELS[i])) / math.log((1 - LEVELS[i + 1]) / (1 - LEVELS[i]))
    return float(values[i] * (values[i + 1] / values[i]) ** share)
