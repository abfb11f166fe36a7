"""Keeping linear algebra on one thread."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


@contextmanager
def one_thread() -> Iterator[None]:
    """NumPy's and SciPy's BLAS each have their own threads, which fight over matrices as small as ours."""
    busy = [(library, count) for library in _blas_libraries() if (count := library.get_num_threads()) > 1]
    for library, _ in busy:
        library.set_num_threads(1)
    try:
        yield
    finally:
        for library, count in busy:
            library.set_num_threads(count)


@cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers
