"""Text that is safe to print or to store, whatever the user's data hold."""

import io
import re
import sys


def without_controls(text: str) -> str:
    """Put a space for each character that would steer a terminal, or that XML cannot hold.

    Tabs and line breaks stay, and so do joiners and unusual spaces, which are part of many languages.
    """
    return re.sub("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", text.replace("\r\n", "\n"))


def escape_what_cannot_be_shown() -> None:
    """Print a character that the output's encoding lacks as an escape. Windows' pipes lack most."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors != "backslashreplace":
            stream.reconfigure(errors="backslashreplace")
