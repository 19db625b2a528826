"""Optional dependencies, which are imported when first used, and the command that installs a missing one."""

import importlib
import re
import sys
from pathlib import Path
from types import ModuleType

from aibt_gpu.errors import MissingExtraError

_NAME = "aibt-gpu"


def _installer(made_by: str) -> str:
    """Give the start of a command that adds packages to this environment, in sh and in PowerShell."""
    if Path(sys.prefix, "pipx_metadata.json").exists():
        return f"pipx inject {Path(sys.prefix).name}"
    if made_by == "uv":
        return f'uv pip install --python "{sys.executable}"'
    if re.search(r"[^\w/\\:.+-]", sys.executable):  # PowerShell would not run a path in quotation marks.
        return f'pip --python "{sys.executable}" install'
    return f"{sys.executable} -m pip install"


def command_for(extra: str) -> str:
    """Give the command that installs an extra's packages, for the way that the product was installed.

    It names those packages and not the product, which may have come from a file or a URL that has gone.
    """
    from importlib import metadata  # It is slow to import.

    try:
        installed = metadata.distribution(_NAME)
    except metadata.PackageNotFoundError:
        return f'pip install ".[{extra}]"'  # It is run from a checkout.
    requirements = (each.partition(";") for each in installed.requires or ())
    wanted = [
        f'"{name.strip()}"' for name, _, when in requirements if re.search(rf"extra == .{extra}['\"]", when)
    ]
    return " ".join([_installer((installed.read_text("INSTALLER") or "").strip()), *wanted])


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say how to install the extra that provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]} ({error}); install the {extra} extra with: "
            f"{command_for(extra)}"
        ) from error
