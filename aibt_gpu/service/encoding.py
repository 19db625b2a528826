"""Bytes to checked work, and results to bytes."""

import io
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import ValidationError
from pydantic_core import to_json

from aibt_gpu.errors import InputError
from aibt_gpu.files.formats.arrays import load_npy
from aibt_gpu.service.limits import Limits
from aibt_gpu.service.schemas import BODIES
from aibt_gpu.service.work import WORK

NPY, NPZ = "application/x-npy", "application/x-npz"


def _query_value(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def parse_request(
    route: str, body: bytes, content_type: str, query: Mapping[str, str], limits: Limits
) -> Any:
    """A JSON body holds everything. A .npy body holds the array, and the query string the options."""
    model, array_field = BODIES[route]
    array = None
    if content_type.startswith((NPY, "application/octet-stream")) or body.startswith(b"\x93NUMPY"):
        array = load_npy(body)
        body = json.dumps(
            {**{name: _query_value(text) for name, text in query.items()}, array_field: []}
        ).encode()
    elif query:
        raise InputError("options go in the JSON body; the query string is for a .npy body")
    try:
        fields = model.model_validate_json(body).model_dump()
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(str(part) for part in first["loc"] if "[" not in str(part)) or "the body"
        raise InputError(f"{place:.100}: {first['msg']}") from error
    return WORK[route].checked(limits, **(fields if array is None else fields | {array_field: array}))


def _json(value: Any) -> bytes:
    return to_json(value, inf_nan_mode="null", fallback=lambda array: array.tolist())


def encode_reply(reply: dict[str, Any], accept: str) -> tuple[bytes, str]:
    """JSON; or if the client accepts it an .npz archive, whose member `json` holds all but the arrays."""
    if NPZ not in accept:
        return _json(reply), "application/json"
    arrays = {name: value for name, value in reply.items() if isinstance(value, np.ndarray)}
    rest, stream = {name: value for name, value in reply.items() if name not in arrays}, io.BytesIO()
    if "noise" in rest:  # Its two curves are as large as the data.
        rest["noise"] = dict(rest["noise"])
        arrays |= {f"noise_{name}": rest["noise"].pop(name) for name in ("sd", "outliers")}
    np.savez(stream, json=_json(rest).decode(), **arrays)  # type: ignore[arg-type]
    return stream.getvalue(), NPZ
