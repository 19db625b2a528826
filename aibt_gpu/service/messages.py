"""What passes between the gateway and a sampler. The gateway reads no body, so that it stays light."""

from typing import NamedTuple

JSON, NPY, NPZ, CSV = "application/json", "application/x-npy", "application/x-npz", "text/csv"
ZIP = b"PK"
"""An .npz body begins so."""


class Message(NamedTuple):
    """A request whose token and size have been checked. `options` are those of its query string."""

    route: str
    body: bytes
    options: tuple[tuple[str, str], ...] = ()
    content_type: str = JSON
    accept: str = ""


class Reply(NamedTuple):
    content: bytes
    media_type: str
    headers: tuple[tuple[str, str], ...] = ()


class State(NamedTuple):
    """How many requests a sampler has in hand. One that is paused counts as running."""

    backend: str
    running: int
    waiting: int
