"""The OpenAPI description of the routes that read their own bodies, and a page that shows the whole."""

import json
import re
from collections.abc import Iterable
from html import escape
from typing import Any

from pydantic.json_schema import models_json_schema

from aibt_gpu.service import replies
from aibt_gpu.service.messages import CSV, JSON, NPY, NPZ
from aibt_gpu.service.schemas import BODIES
from aibt_gpu.service.upload import OPTIONS, OWN_OPTIONS

_REPLIES = {"denoise": replies.DenoiseReply, "sample": replies.SampleReply, "file": replies.FileReply}
_ERRORS = {
    "401": "The bearer token is missing or wrong.",
    "413": "The body is too large.",
    "422": "The request is malformed or beyond a limit.",
    "503": "The queue is full or a replica was lost; try again after Retry-After.",
}
_PLACE = "#/components/schemas/"
_BYTES = {"schema": {"type": "string", "format": "binary"}}
_TYPES = {"integer": "integer", "integer range": "integer", "float": "number", "boolean": "boolean"}


def _json(model: type) -> dict[str, Any]:
    return {JSON: {"schema": {"$ref": _PLACE + model.__name__}}}


def _file_options() -> list[dict[str, Any]]:
    options: list[Any] = [(name, {"type": kind}, about) for name, (kind, about) in OWN_OPTIONS.items()]
    for name, option in OPTIONS.items():
        one: dict[str, Any] = {"type": _TYPES.get(option.type.name, "string")}
        options.append((name, {"type": "array", "items": one} if option.multiple else one, option.help or ""))
    return [
        {"name": name, "in": "query", "schema": kind, "description": text} for name, kind, text in options
    ]


def operation(route: str, secured: bool) -> dict[str, Any]:
    """Describe a route's body, options and replies."""
    if route == "file":
        form: Any = {"schema": {"type": "object", "properties": {"file": _BYTES["schema"]}}}
        body: dict[str, Any] = {"application/octet-stream": _BYTES, "multipart/form-data": form}
    else:
        body = _json(BODIES[route][0]) | {NPY: _BYTES, NPZ: _BYTES}
    content = _json(_REPLIES[route]) | {CSV if route == "file" else NPZ: _BYTES}
    done: Any = {"description": "This is the result.", "content": content}
    errors = {
        code: {"description": text, "content": _json(replies.ErrorReply)} for code, text in _ERRORS.items()
    }
    return {
        "parameters": _file_options() if route == "file" else [],
        "requestBody": {"required": True, "content": body},
        "responses": {"200": done, **errors},
        "security": [{"bearer": []}] * secured,
    }


def components() -> dict[str, Any]:
    """Give the schemas that the routes refer to."""
    bodies = [model for model, _ in BODIES.values()]
    models: list[Any] = [*bodies, *_REPLIES.values(), replies.HealthReply, replies.ErrorReply]
    found = models_json_schema([(each, "validation") for each in models], ref_template=_PLACE + "{model}")
    return {"schemas": found[1]["$defs"], "securitySchemes": {"bearer": {"type": "http", "scheme": "bearer"}}}


def _type(schema: dict[str, Any]) -> str:
    if "$ref" in schema:
        name = schema["$ref"].removeprefix(_PLACE)
        return f'<a href="#{name}">{name}</a>'
    if "anyOf" in schema:
        return " | ".join(map(_type, schema["anyOf"]))
    if values := schema.get("enum", [schema["const"]] if "const" in schema else []):
        return " | ".join(escape(json.dumps(value)) for value in values)
    return (
        f"[{_type(schema['items'])}]"
        if "items" in schema
        else schema.get("format", schema.get("type", "any"))
    )


def _content(part: dict[str, Any]) -> str:
    return "<br>".join(f"{kind}: {_type(each['schema'])}" for kind, each in part.get("content", {}).items())


def _section(title: str, about: str, rows: Iterable[tuple[str, str, str]]) -> str:
    about = re.sub("`(.*?)`", r"<code>\1</code>", escape(about))
    cells = "".join(f"<tr><th>{name}<td>{kind}<td>{escape(text)}" for name, kind, text in rows)
    return f'<h2 id="{title}">{title}</h2><p>{about}</p><div class="wide"><table>{cells}</table></div>'


def as_html(schema: dict[str, Any]) -> str:
    """List the routes and their schemas, in a page that needs no script."""
    sections = []
    for path, methods in schema["paths"].items():
        for method, about in methods.items():
            rows = [("body", _content(about["requestBody"]), "")] if "requestBody" in about else []
            rows += [(p["name"], _type(p["schema"]), p["description"]) for p in about.get("parameters", [])]
            rows += [(code, _content(each), each["description"]) for code, each in about["responses"].items()]
            sections.append(_section(f"{method.upper()} {path}", about["description"], rows))
    for name, about in schema["components"]["schemas"].items():
        rows = [
            (
                field,
                _type(each),
                f"The default is {json.dumps(each['default'])}." if "default" in each else "",
            )
            for field, each in about["properties"].items()
        ]
        sections.append(_section(name, about["description"], rows))
    return "\n".join(sections)
