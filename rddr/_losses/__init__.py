"""Layer 3: the M-estimators, by name."""

from collections.abc import Mapping
from inspect import isabstract
from numbers import Real

import numpy as np

from rddr._base import _plugins
from rddr._base._errors import InputError, nearest
from rddr._contracts._estimator import Estimator
from rddr._losses import _general, _hard, _monotone, _soft
from rddr._losses._formula import Formula
from rddr._losses._tuning import build

BUILT_IN: dict[str, type[Formula]] = {
    kind.name: kind
    for module in (_general, _monotone, _soft, _hard)
    for kind in vars(module).values()
    if isinstance(kind, type) and issubclass(kind, Formula) and not isabstract(kind)
}
_OTHER_NAMES = {
    "bisquare": "biweight",
    "charbonnier": "l1-l2",
    "generalised-t": "generalized-t",
    "gt": "generalized-t",
    "l1": "lav",
    "least-squares": "wls",
    "müller": "muller",
    "tukey": "biweight",
}


def make_estimator(
    name: str, efficiency: float | None = None, constants: Mapping[str, float] | None = None
) -> Estimator:
    """An estimator with its constants set.

    Args:
        name: One of `rddr list estimators`.
        efficiency: Its efficiency on Normal errors; 0.95 by default. An estimator with no constant ignores it.
        constants: Values to use instead of the computed ones.
    """
    if efficiency is not None and not (isinstance(efficiency, Real) and 0 < efficiency < 1):
        raise InputError(f"efficiency must be above 0 and below 1, such as 0.95, not {efficiency!r}.")
    plain = name.casefold().replace("_", "-").replace(" ", "-")
    if plain in BUILT_IN:
        return build(BUILT_IN[plain], efficiency, constants or {})
    if name in _plugins.registered("estimators"):
        return _plugin(name, {**(constants or {}), **({} if efficiency is None else {"efficiency": efficiency})})
    advice = f"Did you mean {_OTHER_NAMES[plain]!r}?" if plain in _OTHER_NAMES else nearest(name, catalogue())
    raise InputError(f"unknown estimator {name!r}. {advice}")


def catalogue() -> dict[str, str]:
    """A line on each estimator, by name. No plugin is imported."""
    lines = {name: f"Plugin: {point.value}" for name, point in _plugins.registered("estimators").items()}
    lines |= {name: f"{kind.family.capitalize()}. {kind.__doc__}" for name, kind in BUILT_IN.items()}
    return dict(sorted(lines.items()))


def _plugin(name: str, keywords: dict[str, float]) -> Estimator:
    factory = _plugins.load("estimators", name)
    try:
        estimator = factory(**keywords)
    except (TypeError, ValueError) as error:
        raise InputError(f"the plugin {name!r} cannot be made: {error}. Check efficiency and constants.") from error
    if not isinstance(estimator, Estimator):
        raise InputError(f"the plugin {name!r} is not an rddr.Estimator. Tell its author.")
    if not hasattr(estimator, "name"):
        estimator.name = name
    _check_slopes(name, estimator)
    return estimator


def _check_slopes(name: str, estimator: Estimator) -> None:
    """A slip in the calculus would otherwise show as failed rows, and be blamed on the model."""
    points, step = np.array([-2.137, -0.319, 0.319, 0.877, 2.137, 5.413]), 1e-5  # Unlikely places for a corner.
    slopes = (estimator.rho(points + step) - estimator.rho(points - step)) / (2 * step)
    if not np.allclose(estimator.psi(points), slopes, rtol=0, atol=1e-3 * np.abs(slopes).max()):
        raise InputError(f"the plugin {name!r} has a psi that is not the derivative of its rho. Correct one of them.")
    if not np.all(estimator.psi_derivative(np.zeros(1)) > 0):
        raise InputError(f"the plugin {name!r} needs a psi_derivative above 0 at 0. Round off any corner there.")
