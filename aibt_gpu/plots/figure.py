"""Making a figure, and saving it."""

import io
from functools import partial
from pathlib import Path
from typing import Any

from aibt_gpu.atomic import atomic_write
from aibt_gpu.console import without_controls
from aibt_gpu.errors import InputError
from aibt_gpu.extras import require

FORMATS = (".png", ".pdf", ".svg", ".jpg")


def _as_png(figure: Any) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=96)
    return stream.getvalue()


def new_figure(width: float, height: float) -> Any:
    """Make a figure of a size in inches. With no pyplot, it must itself tell a notebook how it is shown."""
    figure = require("matplotlib.figure", "plot", "a plot").Figure(
        (width, height), dpi=130, layout="constrained"
    )
    figure._repr_png_ = partial(_as_png, figure)
    return figure


def plain(text: object) -> str:
    """Escape a label from the user's data, which must not be read as mathematics."""
    return without_controls(str(text)).replace("$", r"\$")


def check_figure_path(path: Path) -> None:
    """Raise now what `save_figure` would raise after the work."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"cannot draw {path}: a plot's name must end in one of {', '.join(FORMATS)}")
    require("matplotlib", "plot", "a plot")


def save_figure(figure: Any, path: Path) -> None:
    """Write a figure atomically, in the format of its suffix."""
    with atomic_write(path, binary=True) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower())
