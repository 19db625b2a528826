"""The HTTP routes: authentication, limits and errors. The sampling is done elsewhere."""

import asyncio
import hashlib
import hmac
from typing import Any, Protocol

from fastapi import FastAPI, HTTPException, Request, Response
from pydantic.json_schema import models_json_schema

from aibt_gpu.errors import AibtError, BackendError
from aibt_gpu.service.encoding import NPY, NPZ, encode_reply, parse_request
from aibt_gpu.service.limits import Limits
from aibt_gpu.service.schemas import BODIES
from aibt_gpu.version import __version__

_BODY_SECONDS = 60.0
_ERRORS: dict[int | str, dict[str, Any]] = {
    200: {
        "description": "The library's result, field by field.",
        "content": {"application/json": {}, NPZ: {}},
    },
    401: {"description": "The bearer token is missing or wrong."},
    413: {"description": "The body is too large."},
    422: {"description": "The request is malformed or beyond a limit; `detail` gives the cause."},
    503: {"description": "The queue is full or a replica was lost; try again after Retry-After."},
}


class Samplers(Protocol):
    """Where the work is done. Both calls raise `BackendError` when trying again may help."""

    async def backend(self) -> str: ...
    async def submit(self, work: Any) -> tuple[Any, int, str]:
        """The result, the size of its batch and the backend's name."""


def token_digest(token: str | bytes) -> bytes:
    """Only this is handed to Ray, so the token cannot appear in its logs or its dashboard."""
    return hashlib.sha256(token.encode() if isinstance(token, str) else token).digest()


def _unavailable(cause: object) -> HTTPException:
    return HTTPException(503, str(cause), {"Retry-After": "1"})


async def _body(request: Request, limit: int) -> bytes:
    too_large = HTTPException(413, f"the body is over the limit of {limit:,} bytes")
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
    return bytes(body)


class _Routes:
    def __init__(self, samplers: Samplers, limits: Limits, digest: bytes | None) -> None:
        self._samplers, self._limits, self._digest, self._admitted = samplers, limits, digest, 0

    async def healthz(self) -> dict[str, str]:
        """Whether a replica answers, and with which backend. This needs no token."""
        try:
            return {"status": "ok", "backend": await self._samplers.backend(), "version": __version__}
        except BackendError as error:
            raise _unavailable(error) from error

    async def denoise(self, request: Request) -> Response:
        """Denoise a signal or a batch. With a .npy body, the options go in the query string."""
        return await self._handle("denoise", request)

    async def sample(self, request: Request) -> Response:
        """Draw exactly from the posterior of wavelet coefficients."""
        return await self._handle("sample", request)

    def _authenticate(self, request: Request) -> None:
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        offered = token_digest(token.strip().encode("latin-1"))
        if self._digest and not (hmac.compare_digest(offered, self._digest) and scheme.lower() == "bearer"):
            raise HTTPException(401, "the bearer token is missing or wrong", {"WWW-Authenticate": "Bearer"})

    async def _handle(self, route: str, request: Request) -> Response:
        self._authenticate(request)
        if self._admitted >= self._limits.queue:
            raise _unavailable(f"the queue of {self._limits.queue} requests is full")
        self._admitted += 1
        try:
            body, headers = await _body(request, self._limits.body_bytes), request.headers
            arguments = route, body, headers.get("content-type", ""), request.query_params, self._limits
            work = await asyncio.to_thread(parse_request, *arguments)
            result, shared, backend = await self._samplers.submit(work)
            content, kind = await asyncio.to_thread(
                lambda: encode_reply(work.reply(result, backend), headers.get("accept", ""))
            )
        except BackendError as error:
            raise _unavailable(error) from error
        except AibtError as error:
            raise HTTPException(422, str(error)[:500]) from error
        finally:
            self._admitted -= 1
        return Response(content, media_type=kind, headers={"X-Batch-Size": str(shared)})


def make_api(samplers: Samplers, limits: Limits, digest: bytes | None) -> FastAPI:
    """The application. Bodies are read by hand, after the token and the size are checked."""
    api, routes = (
        FastAPI(title="aibt-gpu", version=__version__, redoc_url=None),
        _Routes(samplers, limits, digest),
    )
    api.get("/healthz")(routes.healthz)
    for route, (model, _) in BODIES.items():
        content = {
            "application/json": {"schema": {"$ref": f"#/components/schemas/{model.__name__}"}},
            NPY: {"schema": {"type": "string", "format": "binary"}},
        }
        extra = {
            "requestBody": {"required": True, "content": content},
            "security": [{"bearer": []}] * bool(digest),
        }
        api.post(f"/v1/{route}", responses=_ERRORS, openapi_extra=extra)(getattr(routes, route))
    models = [(model, "validation") for model, _ in BODIES.values()]
    schemas = models_json_schema(models, ref_template="#/components/schemas/{model}")[1]["$defs"]  # type: ignore[arg-type]
    api.openapi()["components"] = {
        "schemas": schemas,
        "securitySchemes": {"bearer": {"type": "http", "scheme": "bearer"}},
    }
    return api
