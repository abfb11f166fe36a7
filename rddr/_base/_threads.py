"""Keeping linear algebra on one thread."""

from __future__ import annotations

from functools import cache
from typing import Any


class one_thread:
    """NumPy's and SciPy's BLAS each have their own threads, which fight over matrices as small as ours.

    This is entered for every row, which `threadpoolctl.threadpool_limits` is too slow for.
    """

    def __enter__(self) -> None:
        self._busy = []
        for library in _blas_libraries():
            if (count := library.get_num_threads()) > 1:
                self._busy.append((library, count))
                library.set_num_threads(1)

    def __exit__(self, *_: object) -> None:
        for library, count in self._busy:
            library.set_num_threads(count)


@cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers
