"""Metrics for Prometheus, and a line of log for each request."""

import sys
import time
from datetime import UTC, datetime
from urllib.parse import quote

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram
from starlette.types import ASGIApp, Message, Receive, Scope, Send

GONE = 499
"""The status for a client that left before its reply, as in nginx."""
_SECONDS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300)


class Metrics:
    """All that /metrics shows."""

    def __init__(self) -> None:
        self.registry = own = CollectorRegistry()
        self.requests = Counter(
            "aibt_requests", "Requests that have ended.", ["route", "status"], registry=own
        )
        self.seconds = Histogram(
            "aibt_request_seconds",
            "Time from a request to its reply.",
            ["route"],
            buckets=_SECONDS,
            registry=own,
        )
        self.queue_depth = Gauge("aibt_queue_depth", "Requests that are waiting or running.", registry=own)
        self.batch_size = Histogram(
            "aibt_batch_size",
            "For each request, how many shared its batch.",
            buckets=(1, 2, 4, 8, 16, 32, 64),
            registry=own,
        )


def recording(app: ASGIApp, metrics: Metrics) -> ASGIApp:
    """Wrap an application so that each request is counted and logged, without its options or its data."""

    async def recorded(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await app(scope, receive, send)
        start, status = time.monotonic(), GONE

        async def noting(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await app(scope, receive, noting)
        except Exception:  # A cancellation is not one.
            status = 500
            raise
        finally:
            seconds, route = time.monotonic() - start, getattr(scope.get("route"), "path", "other")
            metrics.requests.labels(route, status).inc()
            metrics.seconds.labels(route).observe(seconds)
            now, client = datetime.now(UTC), (scope.get("client") or ["-"])[0]
            request = f"{scope['method']} {quote(scope['path'])[:100]}"
            line = f"{now:%Y-%m-%dT%H:%M:%SZ} {client} {request} {status} {1000 * seconds:.0f} ms"
            print(line, file=sys.stderr)

    return recorded
