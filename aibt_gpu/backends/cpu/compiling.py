"""Loading kernels from numba's cache, and filling that cache on all cores.

numba compiles one function at a time in a process. So each core gets a process, which leaves its kernels in
the cache for this one to load. Whatever they fail to leave there is compiled here.
"""

import gc
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from aibt_gpu.atomic import one_at_a_time
from aibt_gpu.backends import kernels
from aibt_gpu.backends.cpu.jit import KERNELS, numba_type
from aibt_gpu.progress import Progress

_SECONDS_PER_PROCESS = 5  # Less is not worth the start of another.
_ONE_AT_A_TIME = threading.Lock()
_CHILD = f"import sys; sys.path[:] = {{path!a}}; from {__name__} import serve; serve()"


class _NotCachedError(Exception):
    pass


class _Refusal(event.Listener):
    """A listener that stops a kernel from being compiled. numba calls it only after the cache has missed."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self._function:
            raise _NotCachedError

    def on_end(self, _: Any) -> None:
        pass


def ready(kernel: type) -> Any:
    """Give a kernel's function, loaded or else compiled in this thread, where Ctrl-C can reach it."""
    function = KERNELS[kernel].function
    if not function.overloads:
        parameters = [kind for name, kind in function.py_func.__annotations__.items() if name != "return"]
        function.compile(tuple(map(numba_type, parameters)))
    return function


@contextmanager
def _without_refreshing(function: Any) -> Iterator[None]:
    """Before it looks in its cache, numba readies all that it could compile. That is a fifth of a command."""
    function.targetctx.refresh = lambda: None
    try:
        yield
    finally:
        del function.targetctx.refresh


def _loads(kernel: type) -> bool:
    """Load a kernel if it is cached. The short cut rests on numba's insides, so any failure drops it."""
    function = KERNELS[kernel].function
    try:
        with global_compiler_lock, event.install_listener("numba:compile", _Refusal(function)):
            try:
                with _without_refreshing(function):
                    ready(kernel)
            except _NotCachedError:
                raise
            except Exception:
                ready(kernel)
    except _NotCachedError:
        return False
    return True


def serve() -> None:
    """Compile each kernel that is named on standard input, and answer with a line when it is done."""
    gc.disable()
    for name in sys.stdin:
        ready(getattr(kernels, name.strip()))
        print(flush=True)


def _compile_elsewhere(missing: list[type], processes: int, bar: Progress) -> None:
    """Each process takes the slowest kernel that is left as it comes free, so that all finish together."""
    waiting = iter(sorted(missing, key=lambda kernel: -KERNELS[kernel].seconds))

    def feed(child: Any) -> None:
        with suppress(OSError):  # The process has died.
            for kernel in waiting:
                child.stdin.write(f"{kernel.__name__}\n".encode())
                if not child.stdout.readline():
                    return
                bar.advance(KERNELS[kernel].seconds)

    command, pipe = [sys.executable, "-c", _CHILD.format(path=list(map(str, sys.path)))], subprocess.PIPE
    with ThreadPoolExecutor(processes) as feeders, ExitStack() as stack:
        children = []
        for _ in range(processes):
            child = subprocess.Popen(command, bufsize=0, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
            children.append(stack.enter_context(child))
            stack.callback(child.kill)  # It is idle by then, unless Ctrl-C has been pressed.
        feeding = [feeders.submit(feed, child) for child in children]
        while wait(feeding, timeout=0.5).not_done:
            bar.advance(0)  # The bar appears before the first slow kernel is done.


def prepare(needed: Iterable[type], cores: int, show: bool | None) -> int:
    """Make these kernels ready to run, and say how many had to be compiled."""
    if not (wanted := [kernel for kernel in needed if not KERNELS[kernel].function.overloads]):
        return 0
    with _ONE_AT_A_TIME:
        missing = [kernel for kernel in wanted if not _loads(kernel)]
        seconds = sum(KERNELS[kernel].seconds for kernel in missing)
        processes = min(cores, len(missing), seconds // _SECONDS_PER_PROCESS)
        can_share = sys.executable and not hasattr(sys, "frozen") and cache_folder()
        if not missing:
            return 0
        with Progress("Compiling", seconds, show) as bar, one_at_a_time(cache_folder()):
            if processes > 1 and can_share:
                _compile_elsewhere(missing, processes, bar)
            for kernel in missing:
                ready(kernel)
                bar.advance(KERNELS[kernel].seconds)
    return len(missing)


def cache_folder() -> str | None:
    """Say where compiled kernels are kept, if anywhere can be written."""
    return KERNELS[kernels.Sweep].function.stats.cache_path
