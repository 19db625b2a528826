"""A helper process runs code that may crash or hang: a user's methods, and the readers of damaged files.

The helper is a new Python, not a fork, because neither CUDA nor OpenMP survives a fork. Nor does it run the
caller's script again, as `multiprocessing` would. Requests and replies are pickles on its standard streams.
"""

import ctypes
import faulthandler
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from contextvars import copy_context
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.console import escape_what_cannot_be_shown

_START = (
    f"import sys; sys.path[:] = {{path!a}}; from {__name__} import serve; serve({{report!a}}, {{parent}})"
)
_SET_PARENT_DEATH_SIGNAL = 1  # This is PR_SET_PDEATHSIG of Linux's prctl.
_WATCH_SECONDS = 0.1
_GRACE_SECONDS = 5  # The helper ends itself at the time limit. This is in case a method has stopped that.


class Lost(NamedTuple):
    """What stands for the result of a call that the helper did not survive."""

    error: str
    traceback: str
    seconds: float


class CannotMoveError(Exception):
    """The work cannot be pickled here, or unpickled there."""


def _end_with(parent: int) -> None:
    """Leave no hung method behind when the parent is killed."""
    if sys.platform == "linux":  # This works even while compiled code holds the interpreter's lock.
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)

    def watch() -> None:
        if sys.platform == "win32":  # There an orphan keeps its parent's number.
            import _winapi

            _winapi.WaitForSingleObject(
                _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent), _winapi.INFINITE
            )
        else:
            while os.getppid() == parent:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def serve(report: str, parent: int) -> None:
    """Be the helper. It replies once when it has loaded some work, and then once for each item."""
    _end_with(parent)
    with open(os.dup(0), "rb") as requests, open(os.dup(1), "wb") as replies, open(report, "w") as stacks:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)  # What a method prints must not mix with the replies.
        escape_what_cannot_be_shown()
        faulthandler.enable(stacks, all_threads=False)

        def reply(value: Any) -> None:
            sys.stdout.flush()
            replies.write(cloudpickle.dumps(value))
            replies.flush()

        while requests.peek(1):
            packed, items, time_limit = pickle.load(requests)
            try:
                work = pickle.loads(packed)
            except Exception as error:  # Unpickling runs the user's code.
                return reply(f"{type(error).__name__}: {error}")
            reply(None)
            for item in items:
                if time_limit:
                    faulthandler.dump_traceback_later(time_limit, exit=True, file=stacks)
                result = work(item)
                faulthandler.cancel_dump_traceback_later()
                reply(result)


def _main_stack(report: str) -> str:
    """Pick the main thread's Python stack from `faulthandler`'s report. From 3.14 a C stack follows it."""
    stacks = [part for part in report.split("\n\n") if '\n  File "' in part]
    return stacks[-1].strip() if stacks else report.strip()


class _Process:
    """One helper, from its start to its end."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="aibt-", ignore_cleanup_errors=True)
        self._report = Path(self._folder.name, "stacks")
        self._report.touch()
        code = _START.format(path=list(map(str, sys.path)), report=str(self._report), parent=os.getpid())
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", code],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            # On each system one of these keeps Ctrl-C from it, so that no interrupted call counts as failed.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._deadline: float | None = None
        self._overran = False
        self._watcher = threading.Thread(target=copy_context().run, args=[self._watch], daemon=True)
        self._watcher.start()

    def _watch(self) -> None:
        """When the helper ends, end what it started, which may hold its pipes open."""
        while self._process.poll() is None:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_WATCH_SECONDS)
            try:
                checkpoint()
            except Exception:  # Nobody wants its work any more.
                self._process.kill()
            if (deadline := self._deadline) and time.monotonic() > deadline:
                self._overran = True
                self._process.kill()
        if sys.platform != "win32":
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)

    def send(self, request: Any) -> None:
        with suppress(OSError):  # It has ended, as `receive` will say.
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()

    def receive(self, time_limit: float | None = None) -> Any:
        """Return the next reply, or `Lost`."""
        start = time.monotonic()
        self._deadline = time_limit and start + time_limit + _GRACE_SECONDS
        try:
            return pickle.load(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self._watcher.join()
            stacks = self._report.read_text(errors="replace")
            return Lost(self._cause(stacks, time_limit), _main_stack(stacks), time.monotonic() - start)
        finally:
            self._deadline = None

    def _cause(self, stacks: str, time_limit: float | None) -> str:
        if self._overran or stacks.startswith("Timeout"):
            return f"TimeLimit: it had not finished after {time_limit:g} s"
        if (status := self._process.returncode) < 0:
            return f"Crash: its process was ended by signal {-status} ({signal.strsignal(-status)})"
        return f"Crash: its process exited with status {status:{'#x' if status > 255 else 'd'}}"

    def close(self) -> None:
        self._process.kill()
        self._watcher.join()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                pipe.close()
        self._folder.cleanup()


class Helper(threading.local):
    """Each thread has its own process, which is started when first needed and again after each loss."""

    _process: _Process | None = None

    def each(
        self, work: Callable[[Any], Any], items: Sequence[Any], time_limit: float | None
    ) -> Iterator[Any]:
        """Yield `work(item)` for each item, or `Lost`. Loading `work` does not count towards the limit."""
        try:
            packed, done = cloudpickle.dumps(work), 0
        except Exception as error:  # Pickling runs the user's code.
            raise CannotMoveError(str(error)) from error
        try:
            while done < len(items):
                process = self._process = self._process or _Process()
                process.send((packed, items[done:], time_limit))
                if refusal := process.receive():
                    raise CannotMoveError(refusal.error if isinstance(refusal, Lost) else refusal)
                while done < len(items) and process is self._process:
                    reply, done = process.receive(time_limit), done + 1
                    if isinstance(reply, Lost):
                        self.close()
                    yield reply
        finally:
            if done < len(items):  # It is at work that nobody wants any more.
                self.close()

    def close(self) -> None:
        """End this thread's process, so that the next one imports everything afresh."""
        process, self._process = self._process, None
        if process:
            process.close()


HELPER = Helper()
