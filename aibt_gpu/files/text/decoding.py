"""Turning bytes into text, whatever saved them."""

import codecs
import re

from aibt_gpu.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]

NOT_TEXT = "it is not a text table, nor a binary format that is read; export its signal as CSV"
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 with no mark has a zero in every other byte. Padding has them in both."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def is_text(head: bytes) -> bool:
    """Say whether a file begins like text. NULs may pad a title, so it is other control codes that tell."""
    if head.startswith(tuple(mark for mark, _ in _MARKS)):
        return True
    letters = head.replace(b"\0", b"")
    return not head or (bool(letters) and len(_CONTROL.findall(letters)) <= len(letters) / 200)


def reads_as_gibberish(text: str) -> bool:
    """Say whether text was made of binary numbers: a table would have more of plain ASCII."""
    head = text[:4096]
    return len(re.findall(r"[ -~\s]", head, re.A)) < 0.7 * len(head)


def _detect(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    if wide := _wide_encoding(raw[:4096]):
        return wide
    if raw.isascii():
        return "utf-8"
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    """Give the text, with Unix line ends. Digits are alike in all code pages, so a guess risks only names."""
    chosen = encoding or _detect(raw)
    try:
        text = raw.decode(chosen, "replace" if encoding is None and chosen == "cp1252" else "strict")
    except LookupError as error:
        raise InputError(f"--encoding {chosen} is not a known encoding; try utf-8 or cp1252") from error
    except UnicodeDecodeError as error:
        raise InputError(
            f"it is not {chosen} text (byte {error.start}); if it is text, give --encoding"
        ) from error
    if encoding is None and chosen == "cp1252":
        notes.append(
            "the text is not UTF-8 and was read as Windows-1252; if names look wrong, give --encoding"
        )
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    # NULs after a word are padding. Among numbers they are lost data, and stay to be refused.
    return re.sub(r"(?<=[^\W\d])\0+", "", text) if "\0" in text else text
