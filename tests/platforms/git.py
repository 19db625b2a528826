"""As much of git as pip needs to install from a URL, by way of dulwich. Wine is given no git of its own."""

import sys
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname


def main():
    from dulwich import porcelain
    from dulwich.repo import Repo

    match [word for word in sys.argv[1:] if not word.startswith("-")]:
        case ["version"]:
            print("git version 2.0.0")
        case ["clone", url, folder]:
            porcelain.clone(url2pathname(urlparse(url).path), folder).close()
        case ["rev-parse", "HEAD"]:
            with Repo(".") as repository:
                print(repository.head().decode())
        case _:
            sys.exit(f"this stand-in for git cannot do {sys.argv[1:]}")


def make_program(folder):
    """Write a git.exe that runs `main`."""
    from pip._vendor.distlib.scripts import ScriptMaker

    maker = ScriptMaker(None, str(folder))
    maker.script_template = Path(__file__).read_text() + "\nmain()\n"
    maker.make("git = git:main")
