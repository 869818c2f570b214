"""How Numba compiles our kernels."""

from collections.abc import Callable
from typing import Any

from numba import njit


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, release the interpreter lock, and cache wherever one can write."""
    return _compiled(function, nogil=True, error_model="numpy")


def brief_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a kernel that keeps the lock: it ends sooner than another thread would wake."""
    return _compiled(function, error_model="numpy")


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a part of kernels: it takes no memory, so it need not count references."""
    return njit(forceinline=True, no_cpython_wrapper=True, _nrt=False, error_model="numpy")(
        function
    )


def _compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:
        return njit(**options)(function)
