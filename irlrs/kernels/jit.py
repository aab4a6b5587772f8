"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything in fastmath except the promise of no NaN or infinity, which solvers must be able to see.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def jit(function: Function) -> Function:
    """Compile on first use, without the GIL, and cache on disk where a folder is writable."""
    options: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))
