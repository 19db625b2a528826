"""A `Cluster` is a pool of long-lived Ray workers that outlasts the loss of any of them."""

import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from operator import length_hint
from typing import Any, Self

from aibt_gpu.backends.selection import NAMES
from aibt_gpu.cluster.connection import connected
from aibt_gpu.cluster.worker import Worker, headcount, no_workers
from aibt_gpu.errors import AibtError, AibtWarning, BackendError
from aibt_gpu.model import checks

_IN_FLIGHT = 2  # Each worker has one task running, and one waiting so that it never idles.
_ATTEMPTS = 6
_CENSUS_SECONDS = 2.0
_MOST_WORKERS = 1000  # An autoscaler is asked for no more by default. One coordinator can feed about as many.
_FIRST_WAITING = 64  # As many may wait for a node as already have one, or this many. Long queues slow Ray.


@dataclass(eq=False)
class _Member:
    actor: Any
    gpu: bool
    starting: Any
    description: dict[str, Any] | None = None
    load: int = 0
    refusal: BackendError | None = None
    """This is why it could not open its device. It is kept idle, so that no other is given that device."""

    @property
    def is_waiting(self) -> bool:
        return not (self.description or self.refusal)


@dataclass
class _Task:
    tag: Any
    arguments: tuple
    attempts: int = 0


class Cluster:
    """These are workers on Ray, for the `cluster` argument of `sample`, `denoise` and `run_study`.

    Use it in a `with` block. Every task is a pure function of its random streams, so one that is lost with
    its worker is simply run again, and results equal those of a single process.

    Args:
        address: None for the Ray that this process has joined or can find, "local" to start one on
            loopback, "HOST:6379" on a node of a cluster, or "ray://HOST:10001" from elsewhere. A cluster that
            was not started here is left running.
        backend: "auto" makes a worker of each GPU and of the cores left over; "cuda" or "cpu", of one kind.
        threads: The cores of each CPU worker.
        max_workers: A limit on the workers, and on how many a study asks an autoscaler for.
        patience: Seconds to wait while no worker at all can start.
    """

    def __init__(
        self,
        address: str | None = None,
        *,
        backend: str = "auto",
        threads: int = 1,
        max_workers: int | None = None,
        patience: float = 600.0,
    ) -> None:
        checks.choice("backend", backend, NAMES)
        self._address = address
        self._backend = backend
        self._threads = checks.whole("threads", threads, 1, 1024)
        self._limit = 1 << 30 if max_workers is None else checks.whole("max_workers", max_workers, 1, 1 << 30)
        self._most_asked = _MOST_WORKERS if max_workers is None else self._limit
        if address == "local":  # Such a cluster cannot grow.
            self._most_asked = 0
        self._patience = checks.between("patience", patience, 0, float("inf"))
        self._members: list[_Member] = []
        self._exits, self._counted, self._failed_starts = ExitStack(), 0.0, 0
        self._ray: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the workers, and Ray too if it was started here."""
        self._retire_after(0)
        self._exits.close()
        self._ray = None

    @property
    def size(self) -> int:
        """Give the number of workers, running or starting."""
        self._recruit()
        return max(1, len(self._members))

    @property
    def workers(self) -> list[dict[str, Any]]:
        """Give the backend, process id and visible devices of each running worker."""
        return [{**member.description, "gpu": member.gpu} for member in self._members if member.description]

    def _room(self) -> tuple[int, int]:
        """Count the room for GPU workers and for CPU workers. This connects on first use."""
        if self._ray is None:
            self._ray = self._exits.enter_context(connected(self._address))
            self._actor = self._ray.remote(Worker)
        nodes = [node["Resources"] for node in self._ray.nodes() if node["Alive"]]
        return headcount(nodes, self._backend, self._threads)

    def _recruit(self, tasks: int = 0) -> None:
        """Keep as many workers as the cluster has room for, and more waiting if these tasks can use them.

        A waiting worker is what makes an autoscaler add a node. Unlike a request to the autoscaler itself, it
        ends with its driver, and adds to those of other drivers.
        """
        if time.monotonic() - self._counted < _CENSUS_SECONDS:
            return
        self._counted = time.monotonic()
        room = self._room()
        asked = max(1, min(tasks, self._most_asked, sum(room) + max(sum(room), _FIRST_WAITING)))
        total = min(max(sum(room), asked), self._limit)
        on_gpus = total if self._backend == "cuda" else min(room[0], total)
        wanted = {True: on_gpus, False: total - on_gpus}
        for gpu, count in wanted.items():
            kind = sorted(
                (each for each in self._members if each.gpu == gpu), key=lambda each: each.is_waiting
            )
            for member in kind[count:]:
                if member.is_waiting:
                    self._retire(member)
        for gpu, count in wanted.items():
            missing = count - sum(member.gpu == gpu for member in self._members)
            for _ in range(min(missing, self._limit - len(self._members))):
                cores = 1 if gpu else self._threads
                actor = self._actor.options(num_cpus=cores, num_gpus=int(gpu)).remote()
                self._members.append(
                    _Member(actor, gpu, actor.start.remote(self._backend if gpu else "cpu", cores))
                )

    def _retire(self, member: _Member) -> None:
        if member in self._members:
            self._members.remove(member)
            if self._ray.is_initialized():
                self._ray.kill(member.actor)

    def _retire_after(self, kept: int) -> None:
        """End all but the first few workers, and count the cluster's room afresh when more are wanted."""
        for member in sorted(self._members, key=lambda member: member.is_waiting)[kept:]:
            self._retire(member)
        self._counted = 0.0

    def _fetch(self, reference: Any, member: _Member) -> tuple[bool, Any]:
        """Give (True, result), or (False, cause) if it was lost with its worker or that worker's device."""
        errors = self._ray.exceptions
        try:
            value = self._ray.get(reference)
        except errors.RayTaskError:
            raise
        except (errors.RayActorError, errors.ObjectLostError, errors.OutOfMemoryError) as error:
            self._retire(member)
            return False, str(error).strip().splitlines()[-1]
        if isinstance(value, BackendError):
            if member.description:  # A new process can often use a device again after a fault.
                self._retire(member)
            else:
                member.refusal = value
            return False, str(value)
        if isinstance(value, AibtError):
            raise value
        return True, value

    def _welcome(self, member: _Member) -> None:
        arrived, value = self._fetch(member.starting, member)
        if member.refusal:
            refused = sum(bool(other.refusal) for other in self._members)
            if not self.workers and refused >= min(sum(self._room()), len(self._members)):
                self._retire_after(0)
                raise member.refusal
            warnings.warn(f"a worker is left idle: {member.refusal}", AibtWarning, stacklevel=2)
            return
        self._failed_starts = 0 if arrived else self._failed_starts + 1
        if arrived:
            member.description = value
        elif self._failed_starts >= _ATTEMPTS and not self.workers:
            raise BackendError(f"workers die as they start ({value}); is aibt-gpu installed on every node?")

    def map(
        self, function: Callable[..., Any], tasks: Iterator[tuple[Any, tuple]]
    ) -> Iterator[tuple[Any, Any]]:
        """For each (tag, arguments), yield (tag, function(backend, *arguments)) as it finishes.

        Tasks are taken only as workers have room, so `tasks` can be endless. If they say how many they
        are, by `operator.length_hint`, an autoscaler is asked for a worker for each.
        """
        before, growing = sum(self._room()), length_hint(tasks) > 0
        if growing:
            self._counted = 0.0
        try:
            yield from self._work_through(function, tasks, growing)
        finally:
            if growing:  # The nodes that it brought are given back.
                self._retire_after(before)

    def _work_through(
        self, function: Callable[..., Any], tasks: Iterator[tuple[Any, tuple]], growing: bool
    ) -> Iterator[tuple[Any, Any]]:
        waiting: deque[_Task] = deque()
        running: dict[Any, tuple[_Member, _Task]] = {}

        def more() -> bool:
            if not waiting and (following := next(tasks, None)):
                waiting.append(_Task(*following))
            return bool(waiting)

        staffed = time.monotonic()
        try:
            while more() or running:
                self._recruit(length_hint(tasks) + len(waiting) + len(running) if growing else 0)
                for load in range(_IN_FLIGHT):
                    for member in self._members:
                        if member.description and member.load == load and more():
                            task, member.load = waiting.popleft(), load + 1
                            running[member.actor.run.remote(function, *task.arguments)] = member, task
                if running:
                    staffed = time.monotonic()
                elif time.monotonic() - staffed > self._patience:
                    raise no_workers(self._ray.cluster_resources(), self._backend, self._threads)
                starting = {member.starting: member for member in self._members if member.is_waiting}
                if not (starting or running):
                    time.sleep(0.1)
                for reference in self._ray.wait([*starting, *running], timeout=1.0)[0]:
                    if reference in starting:
                        self._welcome(starting[reference])
                        continue
                    member, task = running.pop(reference)
                    member.load, task.attempts = member.load - 1, task.attempts + 1
                    arrived, value = self._fetch(reference, member)
                    if arrived:
                        yield task.tag, value
                    elif task.attempts < _ATTEMPTS:
                        waiting.append(task)
                    else:
                        raise BackendError(f"a task was lost with {_ATTEMPTS} workers in turn ({value})")
        finally:
            for member, _ in running.values():  # They are busy with work that nobody wants any more.
                self._retire(member)
