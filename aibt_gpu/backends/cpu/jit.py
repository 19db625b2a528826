"""How the CPU kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

from aibt_gpu.backends import layout
from aibt_gpu.model import hyperprior

_njit: Any = numba.njit  # Its annotations leave out the options used here.
_jitable: Any = register_jitable  # Unlike `njit`, it does not compile again for each constant argument.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "no_rewrites": True}

# numba checks only a kernel's own file for changes. Naming the cache after everything that a kernel
# can inline keeps an edit or an upgrade from running stale code.
_SOURCES = [
    *(Path(str(module.__file__)) for module in (layout, hyperprior)),
    *sorted(Path(__file__).parent.glob("*.py")),
]
_DIGEST = hashlib.blake2b(b"".join(path.read_bytes() for path in _SOURCES), digest_size=4).hexdigest()

KERNELS: dict[str, Any] = {}


def kernel(function: Callable[..., Any], *, allocates: bool = False) -> Any:
    """Register a cached kernel. It does share `part` of `parts` of the work, without the GIL."""
    function.__qualname__ += f"_{_DIGEST}"
    try:
        compiled = _njit(cache=True, _nrt=allocates, **_OPTIONS)(function)
    except RuntimeError:  # Neither the package nor the user's cache folder can be written.
        compiled = _njit(_nrt=allocates, **_OPTIONS)(function)
    KERNELS[function.__name__] = compiled
    return compiled


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """A `kernel` with working memory. It counts references, so no helper may return an array to it."""
    return kernel(function, allocates=True)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function for kernels to call. It cannot allocate, and so needs no reference counts."""
    # Left unsaid, `forceinline` would be inherited from the caller.
    return _jitable(_nrt=False, no_cpython_wrapper=True, forceinline=False, **_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Any:
    """A `helper` for inner loops."""
    return _jitable(_nrt=False, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def spliced(function: Callable[..., Any]) -> Any:
    """A function that is copied into its caller before compiling, and so may return a record by reference."""
    return _njit(inline="always")(function)


@inline
def share(total: int, part: int, parts: int) -> range:
    """This thread's run of `total` items."""
    return range(total * part // parts, total * (part + 1) // parts)
