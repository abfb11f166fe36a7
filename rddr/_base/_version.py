"""The version of the installed distribution."""

from functools import cache


@cache
def rddr_version() -> str:
    from importlib.metadata import version

    return version("rddr")
