"""Robust dynamic data reconciliation.

    case = rddr.load_case("case.toml")
    result = rddr.reconcile(case, frame)
    result.save("results")

Names load on first use, so that importing the package is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rddr._batch import reconcile
    from rddr._case import Case, load_case
    from rddr._errors import InputError, RddrError, SimulationError
    from rddr._estimator import Estimator
    from rddr._estimators import make_estimator
    from rddr._fit._fitting import fit
    from rddr._fit._result import Fitted
    from rddr._model import Variable
    from rddr._monitor._sources import Source
    from rddr._optimizer import Optimizer, Problem, Solution
    from rddr._reconciler import Estimate, Reconciler
    from rddr._result import Result
    from rddr._simulator import Simulator
    from rddr._symbolic import Equations, SymbolicSimulator

_HOMES = {
    "_batch": ["reconcile"],
    "_case": ["Case", "load_case"],
    "_errors": ["InputError", "RddrError", "SimulationError"],
    "_estimator": ["Estimator"],
    "_estimators": ["make_estimator"],
    "_fit._fitting": ["fit"],
    "_fit._result": ["Fitted"],
    "_model": ["Variable"],
    "_monitor._sources": ["Source"],
    "_optimizer": ["Optimizer", "Problem", "Solution"],
    "_reconciler": ["Estimate", "Reconciler"],
    "_result": ["Result"],
    "_simulator": ["Simulator"],
    "_symbolic": ["Equations", "SymbolicSimulator"],
}

__all__ = [
    "Case",
    "Equations",
    "Estimate",
    "Estimator",
    "Fitted",
    "InputError",
    "Optimizer",
    "Problem",
    "RddrError",
    "Reconciler",
    "Result",
    "SimulationError",
    "Simulator",
    "Solution",
    "Source",
    "SymbolicSimulator",
    "Variable",
    "fit",
    "load_case",
    "make_estimator",
    "reconcile",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return globals().setdefault(name, import_module("importlib.metadata").version("rddr"))  # Read once.
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"rddr.{module}"), name)
    raise AttributeError(f"module 'rddr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
