"""Flags as the plots show them."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rddr._estimation._engine import Flag
from rddr._output._figures import AMBER, PURPLE, RED, TEAL

COLOURS = {Flag.OUTLIER: RED, Flag.BIAS: AMBER, Flag.DRIFT: PURPLE, Flag.FROZEN: TEAL}


def flag_codes(flags: pd.Series) -> NDArray[np.int8]:
    """One tag's flags as members of `Flag`."""
    codes, names = pd.factorize(flags)
    return np.array([Flag[name.upper()] for name in names], np.int8)[codes]
