"""A `Cluster` is a pool of long-lived Ray workers that outlasts the loss of any of them."""

import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from operator import length_hint
from typing import Any, Self

from aibt_gpu.backends.selection import NAMES
from aibt_gpu.cluster.connection import connected
from aibt_gpu.cluster.worker import (
    MOST_TO_A_GPU,
    Worker,
    cores_to_a_gpu,
    headcount,
    no_workers,
    share_of_a_gpu,
)
from aibt_gpu.errors import AibtError, AibtWarning, BackendError
from aibt_gpu.model import checks

_IN_FLIGHT = 2  # Each worker has one task running, and one waiting so that it never idles.
_ATTEMPTS = 6
_FAULTS = 3  # A card that has failed so often is not used again.
_CENSUS_SECONDS = 2.0
_MOST_WORKERS = 1000  # An autoscaler is asked for no more by default.
_FIRST_WAITING = 64  # As many may wait for a node as already have one, or this many. Long queues slow Ray.


@dataclass(eq=False)
class _Member:
    actor: Any
    gpu: float
    """Its share of a card."""
    starting: Any
    description: dict[str, Any] | None = None
    load: int = 0
    refusal: BackendError | None = None
    """Why it could not open its device. It is then kept idle, so that no other is given that device."""

    @property
    def is_waiting(self) -> bool:
        return not (self.description or self.refusal)

    @property
    def card(self) -> tuple[str, str] | None:
        """The node and the device, once it runs on one."""
        return (
            (self.description["node"], self.description["devices"]) if self.gpu and self.description else None
        )


@dataclass
class _Task:
    tag: Any
    arguments: tuple
    attempts: int = 0


class Cluster:
    """Workers on Ray, which share out a batch or a study. Pass one as `cluster=`.

    Use it in a `with` block. Every task is a pure function of its random streams, so one that is lost with
    its worker is simply run again, and results equal those of a single process.

    Args:
        address: None for the Ray that this process has joined or can find, "local" to start one on
            loopback, "HOST:6379" on a node of a cluster, or "ray://HOST:10001" from elsewhere. A cluster that
            was not started here is left running.
        backend: "auto" has a node's cores feed its GPUs, and makes CPU workers of any that are left over;
            "cuda" or "cpu" makes workers of one kind.
        threads: The cores of each CPU worker.
        max_workers: A limit on the workers, and on how many a study asks an autoscaler for.
        patience: Seconds to wait while no worker at all can start.
        workers_per_gpu: How many share a card, with a core each. By default it is as many as the nodes have
            cores for, and the cards have memory for.

    Examples:
        >>> signals = np.arange(32) + np.random.default_rng(0).random((4, 32))
        >>> with aibt.Cluster("local") as cluster:
        ...     batch = aibt.denoise(signals, cluster=cluster)
        >>> batch.diagnostics.backend
        'ray'
    """

    def __init__(
        self,
        address: str | None = None,
        *,
        backend: str = "auto",
        threads: int = 1,
        max_workers: int | None = None,
        patience: float = 600.0,
        workers_per_gpu: int | None = None,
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
        if workers_per_gpu is not None:
            workers_per_gpu = checks.whole("workers_per_gpu", workers_per_gpu, 1, MOST_TO_A_GPU)
        self._given_sharers, self._most_sharers, self._sharers = workers_per_gpu, MOST_TO_A_GPU, 1
        self._faults: Counter[Any] = Counter()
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
        """The backend, process id, node and visible devices of each running worker."""
        return [
            {**member.description, "gpu": bool(member.gpu)} for member in self._members if member.description
        ]

    def _room(self) -> tuple[int, int]:
        """Count the room for GPU workers and for CPU workers. This connects on first use."""
        if self._ray is None:
            self._ray = self._exits.enter_context(connected(self._address))
            self._actor = self._ray.remote(Worker)
        nodes = [node["Resources"] for node in self._ray.nodes() if node["Alive"]]
        if by_cores := cores_to_a_gpu(nodes, self._limit):
            # It only falls, since a change restarts the workers.
            self._most_sharers = min(self._most_sharers, by_cores)
        self._sharers = self._given_sharers or (self._most_sharers if by_cores else self._sharers)
        return headcount(nodes, self._backend, self._threads, self._sharers)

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
        wanted = {share_of_a_gpu(self._sharers): on_gpus, 0.0: total - on_gpus}
        for member in [each for each in self._members if each.gpu not in wanted]:
            self._retire(member)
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
                actor = self._actor.options(num_cpus=cores, num_gpus=gpu).remote()
                self._members.append(
                    _Member(actor, gpu, actor.start.remote(self._backend if gpu else "cpu", cores))
                )

    def _retire(self, member: _Member) -> None:
        if member in self._members:
            self._members.remove(member)
            if self._ray.is_initialized():
                self._ray.kill(member.actor)

    def _retire_with_its_card(self, member: _Member) -> None:
        """Retire every worker on a card, since a fault may have spoilt them all. New ones often work."""
        card = member.card
        self._faults[card] += bool(card)
        for each in [each for each in self._members if each is member or (card and each.card == card)]:
            self._retire(each)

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
            if not member.description:
                member.refusal = value
            elif member in self._members:
                self._retire_with_its_card(member)
            return False, str(value)
        if isinstance(value, AibtError):
            raise value
        return True, value

    def _welcome(self, member: _Member) -> None:
        arrived, value = self._fetch(member.starting, member)
        if arrived and member.gpu and self._faults[value["node"], value["devices"]] >= _FAULTS:
            member.refusal = BackendError(f"GPU {value['devices']} of its node has failed {_FAULTS} times")
        if member.refusal:
            refused = sum(bool(other.refusal) for other in self._members)
            if not self.workers and refused >= min(sum(self._room()), len(self._members)):
                self._retire_after(0)
                raise member.refusal
            warnings.warn(f"a worker is left idle: {member.refusal}", AibtWarning, stacklevel=2)
            return
        self._failed_starts = 0 if arrived else self._failed_starts + 1
        if arrived:
            member.description, self._most_sharers = value, min(self._most_sharers, value["room"])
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

    def _finished(self, references: list[Any]) -> list[Any]:
        """Wait a while for one, and give all that are ready. A busy coordinator then spends less on each."""
        first, rest = self._ray.wait(references, timeout=1.0)
        return first + (self._ray.wait(rest, num_returns=len(rest), timeout=0)[0] if first and rest else [])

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
                for reference in self._finished([*starting, *running]):
                    if reference in starting:
                        self._welcome(starting[reference])
                        continue
                    member, task = running.pop(reference)
                    # A task is not to blame for a worker that had already been retired.
                    member.load, task.attempts = member.load - 1, task.attempts + (member in self._members)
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
