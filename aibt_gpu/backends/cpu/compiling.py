"""Loading kernels from numba's cache, and filling that cache on all cores.

numba compiles one function at a time in a process. So each core gets a process, which leaves its kernels in
the cache for this one to load. Whatever they fail to leave there is compiled here.
"""

import gc
import inspect
import subprocess
import sys
import threading
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

from numba.core import event

from aibt_gpu.backends.cpu.arrays import numba_type
from aibt_gpu.backends.cpu.jit import KERNELS
from aibt_gpu.progress import Progress

# Roughly, the seconds that the slow ones take. The rest take about one.
_EFFORT = {"sweep": 14, "realise": 8, "finish_locally": 7, "tabulate": 6}
_EFFORT |= dict.fromkeys(("median", "expect", "m_step"), 2)
_EFFORT_PER_PROCESS = 5  # Less is not worth the start of another.
_ONE_AT_A_TIME = threading.Lock()
_CHILD = f"import sys; sys.path[:] = {{path!r}}; from {__name__} import serve; serve({{names!r}})"


class _NotCachedError(Exception):
    pass


class _Refusal(event.Listener):
    """Stops one kernel from being compiled. numba tells its listeners only after the cache has missed."""

    def __init__(self, function: Any) -> None:
        self._function, self._thread = function, threading.get_ident()

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self._function and threading.get_ident() == self._thread:
            raise _NotCachedError

    def on_end(self, _: Any) -> None:
        pass


def ready(name: str) -> Any:
    """The kernel, loaded or else compiled in this thread, where Ctrl-C can reach it."""
    function = KERNELS[name]
    if not function.overloads:
        parameters = inspect.signature(function.py_func).parameters.values()
        function.compile(tuple(numba_type(parameter.annotation) for parameter in parameters))
    return function


def _loads(name: str) -> bool:
    try:
        with event.install_listener("numba:compile", _Refusal(KERNELS[name])):
            ready(name)
    except _NotCachedError:
        return False
    return True


def _effort(names: Iterable[str]) -> int:
    return sum(_EFFORT.get(name, 1) for name in names)


def shares(names: list[str], cores: int) -> list[list[str]]:
    """A list for each process, of about equal effort. The quick kernels come first, to move the bar."""
    dealt: list[list[str]] = [[] for _ in range(max(1, min(cores, _effort(names) // _EFFORT_PER_PROCESS)))]
    for name in sorted(names, key=lambda name: -_effort([name])):
        min(dealt, key=_effort).insert(0, name)
    return [share for share in dealt if share]


def serve(names: list[str]) -> None:
    """In a process of its own: compile some kernels, and name each as it is done."""
    gc.disable()
    for name in names:
        ready(name)
        print(name, flush=True)
    gc.freeze()


def _compile_elsewhere(dealt: list[list[str]], bar: Progress) -> None:
    def follow(child: Any) -> None:
        for line in child.stdout:
            bar.advance(_effort([line.strip()]))

    with ThreadPoolExecutor(len(dealt)) as readers, ExitStack() as stack:
        children = []
        for names in dealt:
            command = [sys.executable, "-c", _CHILD.format(path=list(map(str, sys.path)), names=names)]
            quiet = subprocess.DEVNULL
            child = subprocess.Popen(command, stdin=quiet, stdout=subprocess.PIPE, stderr=quiet, text=True)
            children.append(stack.enter_context(child))
            stack.callback(child.kill)  # After Ctrl-C. It does nothing to one that has ended.
        list(readers.map(follow, children))


def prepare(names: Iterable[str], cores: int, show: bool | None) -> int:
    """Make these kernels ready to run. Returns how many had to be compiled."""
    if not (wanted := [name for name in names if not KERNELS[name].overloads]):
        return 0
    with _ONE_AT_A_TIME:
        missing = [name for name in wanted if not _loads(name)]
        dealt = shares(missing, cores)
        can_share = sys.executable and not hasattr(sys, "frozen") and KERNELS[wanted[0]].stats.cache_path
        with Progress("Compiling", _effort(missing), show) as bar:
            if len(dealt) > 1 and can_share:
                _compile_elsewhere(dealt, bar)
            for name in missing:
                ready(name)
                bar.advance(_effort([name]))
    return len(missing)
