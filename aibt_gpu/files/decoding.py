"""Bytes to text, whatever saved them."""

import codecs

from aibt_gpu.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def _detect(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:4096]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text, with Unix line ends. Digits are the same in every code page, so a guess risks only names."""
    chosen = encoding or _detect(raw)
    try:
        text = raw.decode(chosen, "replace" if encoding is None and chosen == "cp1252" else "strict")
    except LookupError as error:
        raise InputError(f"--encoding {chosen} is not a known encoding; try utf-8 or cp1252") from error
    except UnicodeDecodeError as error:
        raise InputError(
            f"it is not {chosen} text (byte {error.start}); if it is text, give --encoding"
        ) from error
    if "\0" in text.rstrip("\0"):
        raise InputError("it is not a text table, nor a .npy, .xlsx, .wav or Parquet file")
    if encoding is None and chosen == "cp1252":
        notes.append(
            "the text is not UTF-8 and was read as Windows-1252; if names look wrong, give --encoding"
        )
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\0\x1a")
