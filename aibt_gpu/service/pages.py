"""All that a browser is sent comes from this machine, and the browser may fetch nothing else."""

import gzip
from collections.abc import Callable
from functools import cache
from importlib.resources import files

from fastapi import FastAPI, Request, Response

from aibt_gpu.recordings.example import example_csv
from aibt_gpu.service.messages import CSV

# Plotly writes styles into the page, and saves a picture by way of a blob.
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Vary": "Accept-Encoding",
}
_HTML, _SCRIPT = "text/html", "text/javascript"


def _own(name: str) -> bytes:
    return (files("aibt_gpu.service") / "static" / name).read_bytes()


def _route(load: Callable[[], bytes], media_type: str) -> Callable[[Request], Response]:
    plain = cache(load)
    packed = cache(lambda: gzip.compress(plain(), 6))

    def page(request: Request) -> Response:
        if "gzip" in request.headers.get("accept-encoding", ""):
            return Response(packed(), headers=_HEADERS | {"Content-Encoding": "gzip"}, media_type=media_type)
        return Response(plain(), headers=_HEADERS, media_type=media_type)

    return page


def add_to(api: FastAPI, reference: str) -> None:
    """Add the page, its parts, and the `reference` of the routes. None of them needs the token."""
    pages: dict[str, tuple[Callable[[], bytes], str]] = {
        "/": (lambda: _own("index.html"), _HTML),
        "/docs": (lambda: _own("docs.html") + reference.encode(), _HTML),
        "/page.css": (lambda: _own("page.css"), "text/css"),
        "/page.js": (lambda: _own("page.js"), _SCRIPT),
        "/flags.js": (lambda: _own("flags.js"), _SCRIPT),
        "/plot.js": (lambda: _own("plot.js"), _SCRIPT),
        "/plotly.js": (lambda: (files("plotly") / "package_data" / "plotly.min.js").read_bytes(), _SCRIPT),
        "/example.csv": (example_csv, CSV),
    }
    for path, (load, media_type) in pages.items():
        api.get(path, include_in_schema=False)(_route(load, media_type))
