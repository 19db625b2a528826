"""Turning a request's bytes into fields, and a reply's fields into bytes."""

import io
import json
import zipfile
from typing import Any

import numpy as np
from pydantic import ValidationError
from pydantic_core import to_json

from aibt_gpu.errors import InputError, LimitError
from aibt_gpu.files.formats.arrays import load_npy
from aibt_gpu.service.messages import JSON, NPY, NPZ, ZIP, Message, Reply
from aibt_gpu.service.schemas import BODIES

_A_FILE = "a file of data goes to /v1/denoise/file"
LIMITS = ("estimate", "lower", "upper", "sd")
_LARGE = {"noise": ("sd", "outliers"), "derivative": LIMITS, "trend": LIMITS}


def _query_value(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def _load_npz(body: bytes, allowed: tuple[str, ...], most_bytes: int) -> dict[str, np.ndarray]:
    try:
        with zipfile.ZipFile(io.BytesIO(body)) as archive:
            members = {each.filename.removesuffix(".npy"): each for each in archive.infolist()}
            if allowed[0] not in members or not set(members) <= set(allowed):
                raise InputError(
                    f"an .npz body holds the arrays {', '.join(allowed)}, or the first; {_A_FILE}"
                )
            if sum(each.file_size for each in members.values()) > most_bytes:
                raise LimitError(f"unpacked, the body is over the limit of {most_bytes:,} bytes")
            raw = {name: archive.open(each).read(each.file_size) for name, each in members.items()}
    except InputError:
        raise
    except Exception as error:  # Each way of packing has its own errors.
        raise InputError(f"the body is not a readable .npz archive ({error})") from error
    return {name: load_npy(each, times=name == "x") for name, each in raw.items()}


def decoded(message: Message, most_bytes: int) -> dict[str, Any]:
    """Give a request's fields: all from a JSON body, or from a .npy or .npz body and the query string."""
    (model, names), body, arrays = BODIES[message.route], message.body, {}
    if body.startswith(ZIP) or message.content_type.startswith(NPZ):
        arrays = _load_npz(body, names, most_bytes)
    elif body.startswith(b"\x93NUMPY") or message.content_type.startswith((NPY, "application/octet-stream")):
        arrays = {names[0]: load_npy(body)}
    elif not body.lstrip().startswith((b"{", b"[")):
        raise InputError(f"the body is not JSON, .npy or .npz; {_A_FILE}")
    elif message.options:
        raise InputError("options go in the JSON body; the query string is for a .npy or .npz body")
    if arrays:
        options = {name: _query_value(text) for name, text in message.options}
        body = json.dumps(options | {name: [] for name in arrays}).encode()
    try:
        return model.model_validate_json(body).model_dump() | arrays
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(str(part) for part in first["loc"] if "[" not in str(part)) or "the body"
        raise InputError(f"{place:.100}: {first['msg']}") from error


def _plain(array: np.ndarray) -> Any:
    """Dates become ISO 8601 text, and durations seconds."""
    if array.dtype.kind == "M":
        return np.datetime_as_string(array).tolist()
    return (array / np.timedelta64(1, "s") if array.dtype.kind == "m" else array).tolist()


def as_json(value: Any) -> bytes:
    """Encode a value as JSON, with null for any number that is not finite."""
    return to_json(value, inf_nan_mode="null", fallback=_plain)


def encoded(reply: dict[str, Any], accept: str) -> Reply:
    """Give JSON, or an .npz archive if that is accepted, whose member `json` holds all but the arrays."""
    if NPZ not in accept:
        return Reply(as_json(reply), JSON)
    arrays = {name: value for name, value in reply.items() if isinstance(value, np.ndarray)}
    rest, stream = {name: value for name, value in reply.items() if name not in arrays}, io.BytesIO()
    for part, curves in _LARGE.items():
        if rest.get(part):
            rest[part] = dict(rest[part])
            arrays |= {f"{part}_{name}": rest[part].pop(name) for name in curves}
    np.savez(stream, json=as_json(rest).decode(), **arrays)  # type: ignore[arg-type]
    return Reply(stream.getvalue(), NPZ)
