"""The README's way in, with no shell and no checkout."""

import os
import re
import shlex
import subprocess
import sys

from tests.support import ROOT


def follow_the_readme(folder, source):
    """Install from a `source` with pipx, and run the README's lines in `folder`. Give a way to run more."""
    lines = re.search(
        r"^```\w*\n(pipx install .*?)^```", (ROOT / "README.md").read_text("utf-8"), re.S | re.M
    )[1]
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    variables |= {f"PIPX_{name}": str(folder / name) for name in ("HOME", "BIN_DIR", "MAN_DIR")}

    def run(program, *arguments):
        # Wine only pretends to make the link in pipx's folder of commands.
        own = folder / ("HOME/venvs/aibt-gpu/Scripts" if os.name == "nt" else "BIN_DIR") / program
        found = [sys.executable, "-m", "pipx"] if program == "pipx" else [own]
        return subprocess.run(
            [*found, *arguments], cwd=folder, env=variables, input="", capture_output=True, text=True
        )

    for line in lines.splitlines():
        done = run(*(word.replace("git+URL", source) for word in shlex.split(line)))
        assert done.returncode == 0, done.stdout + done.stderr
    assert (folder / "denoised.csv").read_text().count("\n") == 1025
    assert (folder / "denoised.png").read_bytes().startswith(b"\x89PNG")
    return run
