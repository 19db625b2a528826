"""`Cluster`: a pool of long-lived Ray workers that outlasts the loss of any of them."""

import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from operator import length_hint
from typing import Any, Self

from aibt_gpu.backends.selection import NAMES
from aibt_gpu.cluster.connection import connected
from aibt_gpu.cluster.demand import MOST_WORKERS, Demand
from aibt_gpu.cluster.worker import Worker, headcount, no_workers
from aibt_gpu.errors import AibtError, AibtWarning, BackendError
from aibt_gpu.model import checks

_IN_FLIGHT = 2  # For each worker: one task running, and one waiting so that it never idles.
_ATTEMPTS = 6
_CENSUS_SECONDS = 2.0


@dataclass(eq=False)
class _Member:
    actor: Any
    gpu: bool
    starting: Any
    description: dict[str, Any] | None = None
    load: int = 0
    refusal: BackendError | None = None
    """This is why it could not open its device. It is kept idle, so that no other is given that device."""


@dataclass
class _Task:
    tag: Any
    arguments: tuple
    attempts: int = 0


class Cluster:
    """Workers on Ray, for the `cluster` argument of `sample`, `denoise` and `run_study`.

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
        self._address, self._backend, self._threads = (
            address,
            backend,
            checks.whole("threads", threads, 1, 1024),
        )
        self._limit = 1 << 30 if max_workers is None else checks.whole("max_workers", max_workers, 1, 1 << 30)
        self._most_asked = MOST_WORKERS if max_workers is None else self._limit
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
        """The number of workers, running or starting."""
        self._recruit()
        return max(1, len(self._members))

    @property
    def workers(self) -> list[dict[str, Any]]:
        """The backend, process id and visible devices of each running worker."""
        return [{**member.description, "gpu": member.gpu} for member in self._members if member.description]

    def _room(self) -> tuple[int, int]:
        """For GPU workers and for CPU workers. This connects on first use."""
        if self._ray is None:
            self._ray = self._exits.enter_context(connected(self._address))
            self._actor = self._ray.remote(Worker)
        nodes = [node["Resources"] for node in self._ray.nodes() if node["Alive"]]
        return headcount(nodes, self._backend, self._threads)

    @contextmanager
    def _growing(self) -> Iterator[Demand]:
        """A request for more nodes. Afterwards it is withdrawn, and the workers that it brought are ended."""
        before = sum(self._room())
        shape = {"CPU": 1, "GPU": 1} if self._backend == "cuda" else {"CPU": self._threads}
        demand = Demand(self._ray, shape)
        try:
            yield demand
        finally:
            demand.withdraw()
            self._retire_after(before)

    def _recruit(self) -> None:
        """Keep as many workers as the cluster now has room for."""
        if time.monotonic() - self._counted < _CENSUS_SECONDS:
            return
        self._counted = time.monotonic()
        counts = self._room()
        if not any(counts):  # A waiting worker is what makes an autoscaler add the first node.
            counts = (1, 0) if self._backend == "cuda" else (0, 1)
        for gpu, count in zip((True, False), counts, strict=True):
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
        for member in self._members[kept:]:
            self._retire(member)
        self._counted = 0.0

    def _fetch(self, reference: Any, member: _Member) -> tuple[bool, Any]:
        """(True, result), or (False, cause) if it was lost with its worker or with that worker's device."""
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
            if all(other.refusal for other in self._members):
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
        with self._growing() if length_hint(tasks) else nullcontext() as demand:
            yield from self._work_through(function, tasks, demand)

    def _work_through(
        self, function: Callable[..., Any], tasks: Iterator[tuple[Any, tuple]], demand: Demand | None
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
                self._recruit()
                if demand:
                    demand.update(min(length_hint(tasks) + len(waiting) + len(running), self._most_asked))
                for load in range(_IN_FLIGHT):
                    for member in self._members:
                        if member.description and member.load == load and more():
                            task, member.load = waiting.popleft(), load + 1
                            running[member.actor.run.remote(function, *task.arguments)] = member, task
                if running:
                    staffed = time.monotonic()
                elif time.monotonic() - staffed > self._patience:
                    raise no_workers(self._ray.cluster_resources(), self._backend, self._threads)
                starting = {
                    member.starting: member
                    for member in self._members
                    if not (member.description or member.refusal)
                }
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
