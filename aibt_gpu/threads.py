"""A plain pool of threads."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import cache
from typing import Any

_MOST = 1 << 12


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Keep one pool to a process, because threads do not survive a fork."""
    return ThreadPoolExecutor(_MOST, thread_name_prefix="aibt")


def side_by_side(calls: Sequence[Callable[[], Any]], give_up: Callable[[], Any] = lambda: None) -> None:
    """Make the first call in this thread and each other in its own. None is left running, even by Ctrl-C.

    `give_up` is called after a failure here, to hurry the others.
    """
    if len(calls) == 1:
        calls[0]()
        return
    others = [_pool(os.getpid()).submit(copy_context().run, call) for call in calls[1:]]
    try:
        calls[0]()
        for other in others:
            other.result()
    except BaseException:
        give_up()
        wait(others)
        raise
