"""Least squares within a box, for any factorisation: block principal pivoting (Júdice and Pires, 1994).

A bound that holds is a stiff spring. Unlike an equation, it may repeat what other bounds imply, and it changes only
the diagonal of a matrix. The sign of its stretch is that of its multiplier.
"""

from collections.abc import Callable

import numpy as np

from rddr._contracts._model import Array

STIFFNESS = 1e11
"""Of a spring, for variables whose standard deviations are about 1."""
OVERSTEP = 1e-9
"""A bound counts as kept to within this."""
PATIENCE = 10
"""Changes of the whole set that may fail to reduce the number of wrong bounds, before they are changed one by one."""
MAX_CHANGES = 500


def within_box(
    stretched: Callable[[Array, Array], Array],
    below: Array,
    above: Array,
    held: Array,
    enough: Callable[[int, Array], bool] | None = None,
) -> tuple[Array, Array]:
    """The best step between `below` and `above`, and the bounds that hold there: -1 lower, 1 upper, 0 neither.

    Args:
        stretched: Given `held` and the stops, the minimum less the stops, with a spring from each held variable to
            its stop. The stop of a free variable is 0.
        below: The least step.
        above: The greatest.
        held: A guess of the bounds that hold.
        enough: Given the number of changes so far and the step, whether that step will do although it is not the best.
    """
    fewest, patience = np.inf, PATIENCE
    for changes in range(MAX_CHANGES + 1):
        stops = np.where(held < 0, below, np.where(held > 0, above, 0.0))
        stretch = stretched(held, stops)
        step = stops + stretch
        wanted = np.where(held * stretch > 0, held, (step > above + OVERSTEP) * 1.0 - (step < below - OVERSTEP))
        wrong = np.flatnonzero(wanted != held)
        if not len(wrong) or changes == MAX_CHANGES or (enough and enough(changes, step)):
            break
        fewest, patience = (len(wrong), PATIENCE) if len(wrong) < fewest else (fewest, patience - 1)
        # Changing many at once is quick, but can go round in circles; changing the first alone cannot (Murty's rule).
        held, chosen = held.copy(), wrong if patience > 0 else wrong[:1]
        held.flat[chosen] = wanted.flat[chosen]
    return step, held
