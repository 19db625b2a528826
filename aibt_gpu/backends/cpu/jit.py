"""How the CPU kernels are compiled and cached. None allocates memory, so none counts references."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, get_args, get_type_hints

import numba
from numba.extending import register_jitable

from aibt_gpu.backends import arrays, kernels, layout, records
from aibt_gpu.model import hyperprior, lattice

_njit: Any = numba.njit  # Its annotations leave out the options used here.
_jitable: Any = register_jitable  # Unlike `njit`, it does not compile again for each constant argument.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
    "_nrt": False,
}

# numba checks only a kernel's own file for changes. Naming the cache after everything that a kernel
# can inline keeps an edit or an upgrade from running stale code.
_SOURCES = [
    *(Path(str(module.__file__)) for module in (arrays, kernels, layout, records, hyperprior, lattice)),
    *sorted(Path(__file__).parent.glob("*.py")),
]
_DIGEST = hashlib.blake2b(b"".join(path.read_bytes() for path in _SOURCES), digest_size=4).hexdigest()

# Waking a thread is worth it for this much work: on elements in general, or on those that take less.
ELEMENTS, FILTERINGS, ADDITIONS = 1 << 13, 1 << 15, 1 << 17

Call = TypeVar("Call")


class Thread(NamedTuple):
    """Which of the `total` threads a kernel is running on."""

    number: int
    total: int
    tickets: arrays.Longs1
    """The threads share this counter, by which they may take pieces of work in turn."""


class CpuKernel(NamedTuple):
    """A numba function, with the needs that were declared for it in `kernel`."""

    function: Any
    threads: Callable[[Any], int]
    scratch: Callable[[Any], int] | None
    scratch_type: Any
    seconds: int


KERNELS: dict[type, CpuKernel] = {}


def kernel(
    record: type[Call],
    threads: Callable[[Call], int],
    scratch: Callable[[Call], int] | None = None,
    seconds: int = 1,
) -> Callable[[Callable[..., None]], Any]:
    """Make a function the CPU's kernel for a `record` of `backends.kernels`. It runs without the GIL.

    Args:
        threads: How many threads are worth waking for a call.
        scratch: A function that gives the length of a thread's working memory, the kernel's third argument.
        seconds: Roughly how long the function takes to compile.
    """

    def register(function: Callable[..., None]) -> Any:
        function.__qualname__ += f"_{_DIGEST}"
        try:
            compiled = _njit(cache=True, **_OPTIONS)(function)
        except RuntimeError:  # Neither the package nor the user's cache folder can be written.
            compiled = _njit(**_OPTIONS)(function)
        scratch_type = get_args(function.__annotations__["scratch"])[1] if scratch else None
        KERNELS[record] = CpuKernel(compiled, threads, scratch, scratch_type, seconds)
        return compiled

    return register


def numba_type(annotation: Any) -> Any:
    """Translate `int`, `bool`, one of `backends.arrays`, or a record of those."""
    if hasattr(annotation, "_fields"):
        fields = get_type_hints(annotation, include_extras=True).values()
        return numba.types.BaseTuple.from_types(list(map(numba_type, fields)), annotation)
    if annotation in (int, bool):
        return numba.typeof(annotation())
    _, dtype, dimensions = get_args(annotation)
    return numba.types.Array(numba.from_dtype(dtype), dimensions, "C")


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function for kernels to call."""
    # Left unsaid, `forceinline` would be inherited from the caller.
    return _jitable(no_cpython_wrapper=True, forceinline=False, **_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a `helper` for inner loops."""
    return _jitable(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def spliced(function: Callable[..., Any]) -> Any:
    """Copy a function into its caller before compiling, so that it may return a record by reference."""
    return _njit(inline="always")(function)


@inline
def share(total: int, thread: Thread) -> range:
    """Give this thread's run of `total` items."""
    return range(total * thread.number // thread.total, total * (thread.number + 1) // thread.total)
