"""pyswarms, kept from resetting logging, writing report.log and moving NumPy's global random state."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np

from rddr import InputError

_LOCK = Lock()


def require() -> None:
    if find_spec("pyswarms") is None:
        raise InputError(f"a particle swarm needs pyswarms. Install it with: {sys.executable} -m pip install pyswarms")


@cache
def backend() -> Any:
    """The module `pyswarms.backend`. Use only its functions and `Swarm`: its other classes reset logging when made."""
    with _LOCK:
        before = os.environ.get("LOG_CFG")
        os.environ["LOG_CFG"] = str(Path(__file__).with_name("_pyswarms_logging.yaml"))
        try:
            import pyswarms.backend
        finally:
            if before is None:
                del os.environ["LOG_CFG"]
            else:
                os.environ["LOG_CFG"] = before
    return pyswarms.backend


@contextmanager
def drawing_from(random: np.random.Generator) -> Iterator[None]:
    """Seed NumPy's global generator from `random` for a moment, for code that draws from it."""
    with _LOCK:
        state = np.random.get_state(legacy=False)  # noqa: NPY002
        np.random.seed(random.integers(2**32))  # noqa: NPY002
        try:
            yield
        finally:
            np.random.set_state(state)  # noqa: NPY002
