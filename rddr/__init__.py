"""Robust dynamic data reconciliation.

    case = rddr.load_case("case.toml")
    result = rddr.reconcile(case, frame)
    result.save("results")

Names load on first use, so that importing the package is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rddr._base._errors import InputError, RddrError, SimulationError
    from rddr._case._case import Case, load_case
    from rddr._contracts._estimator import Estimator
    from rddr._contracts._method import Method
    from rddr._contracts._model import Variable
    from rddr._contracts._optimizer import Optimizer, Problem, Solution
    from rddr._contracts._simulator import Simulator
    from rddr._contracts._source import Source
    from rddr._derivatives.symbolic import Equations, SymbolicSimulator
    from rddr._losses import make_estimator
    from rddr._reconcile._batch import reconcile
    from rddr._reconcile._reconciler import Estimate, Reconciler
    from rddr._reconcile._result import Result
    from rddr._tools.fit._fitting import fit
    from rddr._tools.fit._result import Fitted

_HOMES = {
    "_reconcile._batch": ["reconcile"],
    "_case._case": ["Case", "load_case"],
    "_base._errors": ["InputError", "RddrError", "SimulationError"],
    "_contracts._estimator": ["Estimator"],
    "_losses": ["make_estimator"],
    "_tools.fit._fitting": ["fit"],
    "_tools.fit._result": ["Fitted"],
    "_contracts._method": ["Method"],
    "_contracts._model": ["Variable"],
    "_contracts._source": ["Source"],
    "_contracts._optimizer": ["Optimizer", "Problem", "Solution"],
    "_reconcile._reconciler": ["Estimate", "Reconciler"],
    "_reconcile._result": ["Result"],
    "_contracts._simulator": ["Simulator"],
    "_derivatives.symbolic": ["Equations", "SymbolicSimulator"],
}

__all__ = [
    "Case",
    "Equations",
    "Estimate",
    "Estimator",
    "Fitted",
    "InputError",
    "Method",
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
        return import_module("rddr._base._version").rddr_version()
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"rddr.{module}"), name)
    raise AttributeError(f"module 'rddr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
