"""Calling a CasADi function on fixed arrays."""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from rddr._contracts._model import Array


def buffered(function: ca.Function) -> tuple[list[Array], list[Array], Callable[[], None], Any]:
    """Arrays for the arguments and the results, a call that goes from the ones to the others, and what must be kept.

    It skips CasADi's conversions, which cost more than a small model does. A matrix is transposed.
    """
    buffer, trigger = function.buffer()
    arguments = [_array(function.size_in(place)) for place in range(function.n_in())]
    results = [_array(function.size_out(place)) for place in range(function.n_out())]
    for bind, arrays in ((buffer.set_arg, arguments), (buffer.set_res, results)):
        for place, array in enumerate(arrays):
            bind(place, memoryview(array.reshape(-1).data))
    return arguments, results, trigger, (buffer, function, arguments, results)


def _array(size: tuple[int, int]) -> Array:
    return np.zeros(size[0] if size[1] == 1 else size[::-1])
