"""Telling an autoscaler how many workers the remaining work can use."""

import time
from contextlib import suppress
from typing import Any

MOST_WORKERS = 1000
"""Without `max_workers`. It is about as many as one coordinator can feed."""
_PAUSE_SECONDS = 2.0
_ANSWER_SECONDS = 60.0


class Demand:
    """The standing request for workers of one shape. A cluster holds only one such request."""

    def __init__(self, ray: Any, shape: dict[str, int]) -> None:
        self._ray, self._shape = ray, shape
        self._count, self._changed = 0, 0.0

    def _request(self, count: int) -> None:
        def request(bundles: list[dict[str, int]]) -> None:
            from ray.autoscaler.sdk import request_resources

            request_resources(bundles=bundles)

        self._count, self._changed = max(count, self._count), time.monotonic()  # In case this is interrupted.
        if self._ray.util.client.ray.is_connected():  # Through ray://, only the cluster itself can ask.
            sent = self._ray.remote(num_cpus=0)(request).remote([self._shape] * count)
            self._ray.get(sent, timeout=_ANSWER_SECONDS)
        else:
            request([self._shape] * count)
        self._count = count

    def update(self, count: int) -> None:
        """Ask for `count` workers in all. It falls with every task, so changes are sent only now and then."""
        if count != self._count and time.monotonic() - self._changed > _PAUSE_SECONDS:
            self._request(count)

    def withdraw(self) -> None:
        """Ask for nothing. If the cluster has gone, so has the request."""
        if self._count and self._ray.is_initialized():
            with suppress(ConnectionError, self._ray.exceptions.RayError):
                self._request(0)
