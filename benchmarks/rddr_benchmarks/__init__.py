"""The benchmark harness behind `rddr bench`, and the published studies behind `rddr reproduce`.

    found = rddr_benchmarks.run("suite.toml")
    print(found.table("latex"))

Names load on first use, because `rddr --help` imports this package.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rddr_benchmarks._benchmark import Benchmark, run
    from rddr_benchmarks._frames import score
    from rddr_benchmarks._kept import KeptRun

_HOMES = {"Benchmark": "_benchmark", "KeptRun": "_kept", "run": "_benchmark", "score": "_frames"}

__all__ = ["Benchmark", "KeptRun", "run", "score"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
