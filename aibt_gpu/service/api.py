"""The HTTP routes deal with authentication, limits and errors. The samplers read and answer the bodies."""

import asyncio
import hashlib
import hmac
from collections.abc import AsyncGenerator, Awaitable
from typing import Any, Protocol

from fastapi import FastAPI, HTTPException, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import ClientDisconnect

from aibt_gpu.errors import AibtError, BackendError, InputError
from aibt_gpu.service import pages, reference
from aibt_gpu.service.limits import Limits
from aibt_gpu.service.messages import Message, Reply, State
from aibt_gpu.service.monitoring import GONE, Metrics, recording
from aibt_gpu.service.replies import HealthReply
from aibt_gpu.version import __version__

NOT_READY = "no sampler is ready; one is starting"
_BODY_SECONDS, _HEALTH_SECONDS = 60.0, 5.0
_PATIENCE = 10  # A request may wait and take turns for so many times as long as it may run.
_LONGEST_DETAIL = 1000


class Samplers(Protocol):
    """Where the work is done. Both calls raise `BackendError` when trying again may help."""

    async def states(self) -> list[State | AibtError]:
        """Ask each sampler what it is doing."""

    async def submit(self, message: Message) -> tuple[Reply, int] | AibtError:
        """Give the reply, and the size of its batch."""


def token_digest(token: str | bytes) -> bytes:
    """Only this is handed to Ray, so the token cannot appear in its logs or its dashboard."""
    return hashlib.sha256(token.encode() if isinstance(token, str) else token).digest()


def _unavailable(cause: object) -> HTTPException:
    return HTTPException(503, str(cause), {"Retry-After": "1"})


def _gone() -> HTTPException:
    return HTTPException(GONE, "the client has gone")


async def _body(request: Request, limit: int) -> bytes:
    too_large = HTTPException(
        413,
        f"the body is over the limit of {limit:,} bytes; cut it into pieces, or start the service with a "
        "larger --max-body",
    )
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            async for piece in request.stream():
                body += piece
                if len(body) > limit:
                    raise too_large
    except TimeoutError as error:
        raise HTTPException(408, f"the body took over {_BODY_SECONDS:g} s to arrive") from error
    except ClientDisconnect as error:
        raise _gone() from error
    return bytes(body)


async def _from_form(request: Request, message: Message) -> Message:
    """Make a form's file the body, and add its other fields to the options."""

    async def body() -> AsyncGenerator[bytes, None]:
        yield message.body

    parser = MultiPartParser(request.headers, body(), max_files=2)
    parser.spool_max_size = len(message.body)  # A larger file would be written to the disk.
    try:
        form = await parser.parse()
    except (MultiPartException, ValueError) as error:
        raise InputError(f"the form cannot be read: {getattr(error, 'message', error)}") from error
    try:
        uploads = [(name, value) for name, value in form.multi_items() if not isinstance(value, str)]
        files = [value for name, value in uploads if name != "blank"]
        if not files:
            raise InputError("the form has no file; with curl, give -F file=@NAME")
        if files[1:]:
            raise InputError("the form has two files; a second one must be named blank")
        fields = [(name, value) for name, value in form.multi_items() if isinstance(value, str)]
        options = [("name", files[0].filename or ""), *message.options, *fields]
        content = await files[0].read()
        for blank in (value for name, value in uploads if name == "blank"):
            options += [("blank_name", blank.filename or ""), ("blank_bytes", str(blank.size))]
            content += await blank.read()
        return message._replace(body=content, options=tuple(options))
    finally:
        await form.close()


async def _departure(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass


async def _while_wanted(request: Request, asked: Awaitable[Any], seconds: float) -> Any:
    """Wait for the samplers' answer. If the client goes or the time runs out, cancel their work."""
    answer, gone = asyncio.ensure_future(asked), asyncio.ensure_future(_departure(request))
    try:
        await asyncio.wait([answer, gone], timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        if answer.done():
            return answer.result()
        raise _gone() if gone.done() else BackendError("no sampler answered in time")
    finally:
        answer.cancel()
        gone.cancel()


def _unless_an_error(answer: Any) -> Any:
    if isinstance(answer, AibtError):
        raise answer
    return answer


class _Routes:
    def __init__(self, samplers: Samplers, limits: Limits, digest: bytes | None, metrics: Metrics) -> None:
        self._samplers, self._limits, self._digest, self._metrics = samplers, limits, digest, metrics
        self._admitted = 0
        metrics.queue_depth.set_function(lambda: self._admitted)

    async def healthz(self, request: Request) -> HealthReply:
        """Say whether a request would be taken, and how busy the samplers are. This needs no token."""
        self._require_room()
        try:
            answers = await _while_wanted(request, self._samplers.states(), _HEALTH_SECONDS)
            states = list(map(_unless_an_error, answers))
        except BackendError as error:
            raise _unavailable(error) from error
        return HealthReply(
            status="ok",
            backend=states[0].backend,
            version=__version__,
            running=sum(state.running for state in states),
            waiting=sum(state.waiting for state in states),
            needs_token=bool(self._digest),
        )

    async def metrics(self) -> Response:
        """Give Prometheus the requests by status, latency, queue depth and batch size, with no token."""
        return Response(generate_latest(self._metrics.registry), media_type=CONTENT_TYPE_LATEST)

    async def denoise(self, request: Request) -> Response:
        """Denoise a signal or a batch. With a .npy or .npz body, the options go in the query string."""
        return await self._handle("denoise", request)

    async def sample(self, request: Request) -> Response:
        """Draw exactly from the posterior of wavelet coefficients."""
        return await self._handle("sample", request)

    async def file(self, request: Request) -> Response:
        """Denoise a file as `aibt denoise` does. The reply is CSV, unless the client asks for JSON."""
        return await self._handle("file", request)

    def _authenticate(self, request: Request) -> None:
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        offered = token_digest(token.strip().encode("latin-1"))
        if self._digest and not (hmac.compare_digest(offered, self._digest) and scheme.lower() == "bearer"):
            raise HTTPException(401, "the bearer token is missing or wrong", {"WWW-Authenticate": "Bearer"})

    def _require_room(self) -> None:
        if self._admitted >= self._limits.queue:
            raise _unavailable(f"the queue of {self._limits.queue} requests is full")

    async def _handle(self, route: str, request: Request) -> Response:
        self._authenticate(request)
        self._require_room()
        self._admitted += 1
        try:
            body, options = await _body(request, self._limits.body_bytes), request.query_params.multi_items()
            kind, accept = request.headers.get("content-type", ""), request.headers.get("accept", "")
            message = Message(route, body, tuple(options), kind, accept)
            if route == "file" and kind.startswith("multipart/form-data"):
                message = await _from_form(request, message)
            seconds = _PATIENCE * self._limits.seconds
            answer = await _while_wanted(request, self._samplers.submit(message), seconds)
            reply, shared = _unless_an_error(answer)
        except BackendError as error:
            raise _unavailable(error) from error
        except AibtError as error:
            raise HTTPException(422, str(error)[:_LONGEST_DETAIL]) from error
        finally:
            self._admitted -= 1
        self._metrics.batch_size.observe(shared)
        headers = dict(reply.headers) | {"X-Batch-Size": str(shared)}
        return Response(reply.content, media_type=reply.media_type, headers=headers)


def make_api(samplers: Samplers, limits: Limits, digest: bytes | None) -> FastAPI:
    """Give the application. Bodies are read by hand, after the token and the size are checked."""
    api, metrics = FastAPI(title="aibt-gpu", version=__version__, docs_url=None, redoc_url=None), Metrics()
    routes = _Routes(samplers, limits, digest, metrics)
    for path, route in {"denoise": "denoise", "denoise/file": "file", "sample": "sample"}.items():
        extra = reference.operation(route, secured=bool(digest))
        api.post(f"/v1/{path}", openapi_extra=extra, response_class=Response)(getattr(routes, route))
    api.get("/healthz")(routes.healthz)
    api.get("/metrics", response_class=Response)(routes.metrics)
    schema = api.openapi()
    schema["components"] = reference.components()
    api.openapi = lambda: schema  # type: ignore[method-assign]
    pages.add_to(api, reference.as_html(schema))
    api.add_middleware(recording, metrics)
    return api
