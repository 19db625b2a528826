"""These pass between the gateway and a sampler. The gateway reads no body, so that it stays light."""

from typing import NamedTuple

JSON, NPY, NPZ, CSV = "application/json", "application/x-npy", "application/x-npz", "text/csv"
ZIP = b"PK"
"""An .npz body begins so."""


class Message(NamedTuple):
    """This is a request whose token and size have been checked. `options` are those of its query string."""

    route: str
    body: bytes
    options: tuple[tuple[str, str], ...] = ()
    content_type: str = JSON
    accept: str = ""


class Reply(NamedTuple):
    """This is a reply that is ready to be sent."""

    content: bytes
    media_type: str
    headers: tuple[tuple[str, str], ...] = ()


class State(NamedTuple):
    """This is what a sampler is doing. It counts requests, and one that is paused counts as running."""

    backend: str
    running: int
    waiting: int
