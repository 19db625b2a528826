"""Other machines, set up on this one from Debian's and conda-forge's packages."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "build" / "platforms"
PYTHON = "3.11"
"""Both run this version, which is that of Debian 12."""
NEWEST = "3.14"
"""The newest Python for which Ray and h5py have wheels."""
FOR_THE_TESTS = ["hypothesis", "pandas", "psutil", "pytest"]


class Machine(NamedTuple):
    python: list[str]
    """The command that starts its Python."""
    variables: dict[str, str]


def run(*command, **options):
    return subprocess.run(list(map(str, command)), check=True, **options)


def require(programs, packages):
    """Install some of Debian's packages if their programs are missing. Only root can."""
    if all(map(shutil.which, programs)):
        return
    if os.getuid() or not shutil.which("apt-get"):
        sys.exit(f"error: this needs Debian's packages {' '.join(packages)}")
    run("apt-get", "update", "-qq")
    run("apt-get", "install", "-qq", "--no-install-recommends", *packages, stdout=subprocess.DEVNULL)


def once(path, make):
    """Fill a folder, unless that was finished before."""
    if not (finished := path.with_name(f"{path.name}.finished")).exists():
        shutil.rmtree(path, ignore_errors=True)
        path.parent.mkdir(parents=True, exist_ok=True)
        make(path)
        finished.touch()
    return path


def conda(path, *arguments):
    if not shutil.which("micromamba"):
        sys.exit("error: this needs micromamba, which installs conda-forge's packages")
    run("micromamba", "create", "-qy", "-p", path, "--override-channels", "-c", "conda-forge", *arguments)


def pip(*arguments):
    run(sys.executable, "-m", "pip", "-qq", "--disable-pip-version-check", *arguments)


def wheel():
    """Build the product's wheel afresh."""
    shutil.rmtree(FOLDER / "wheel", ignore_errors=True)
    pip("wheel", "--no-deps", "--wheel-dir", FOLDER / "wheel", ROOT)
    return next((FOLDER / "wheel").glob("*.whl"))


def _for(*platforms):
    return ["--python-version", PYTHON, "--only-binary=:all:", *(f"--platform={each}" for each in platforms)]


def _fill(packages, platforms, *more):
    """Install what the product and these tests need. The product itself is run from the checkout."""
    pip(
        "install",
        "--no-compile",
        "--target",
        packages,
        *_for(*platforms),
        f"{wheel()}[plot]",
        *FOR_THE_TESTS,
        *more,
    )
    for own in ("aibt_gpu", "cpu_reference"):
        shutil.rmtree(packages / own)


def on_windows(path):
    """Give a path as Wine's programs see it."""
    return "Z:" + str(path).replace("/", "\\")


# pip reads a requirement's conditions as this machine meets them, so Windows' own needs are named.
_ONLY_ON_WINDOWS = ["colorama", "tzdata"]


def windows_wheels():
    """Gather all that installing the product asks for, since Wine is given no network."""
    wanted = [f"{wheel()}[plot]", "hatchling", "pip", *_ONLY_ON_WINDOWS]
    pip("download", "--dest", FOLDER / "windows-wheels", *_for("win_amd64"), *wanted)
    for own in (FOLDER / "windows-wheels").glob("aibt_gpu*"):
        own.unlink()
    return FOLDER / "windows-wheels"


def windows():
    require(["wine"], ["wine", "wine64"])

    def make(path):
        conda(path, "--platform", "win-64", f"python={PYTHON}")
        _fill(path / "Lib" / "site-packages", ["win_amd64"], "dulwich", "pip", "pipx", *_ONLY_ON_WINDOWS)

    home = once(FOLDER / "windows", make)
    variables = {
        "WINEPREFIX": str(FOLDER / "wine"),
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree,mshtml=",  # Wine's own C library lacks some functions.
        "WINEPATH": ";".join(map(on_windows, (home, home / "Library/bin"))),
        "LC_ALL": "C.UTF-8",  # Wine turns file names into bytes by this.
    }
    return Machine(["wine", str(home / "python.exe")], variables)


def _unpack_debian(path):
    """Fetch Python for ARM with lists of its own, which leaves this machine's packages alone."""
    apt = path / "apt"
    for each in ("lists/partial", "archives/partial"):
        (apt / each).mkdir(parents=True)
    (apt / "status").touch()
    settings = {
        "APT::Architecture": "arm64",
        "APT::Architectures": "arm64",
        "APT::Sandbox::User": "root",
        "Debug::NoLocking": 1,
        "Dir::Cache": apt,
        "Dir::State::Lists": apt / "lists",
        "Dir::State::status": apt / "status",
    }
    apt_get = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in settings.items())]
    run(*apt_get, "update")
    run(*apt_get, "install", "--download-only", "--no-install-recommends", f"python{PYTHON}", "libstdc++6")
    for package in apt.glob("archives/*.deb"):
        run("dpkg-deb", "--extract", package, path)


def arm():
    require(["qemu-aarch64"], ["qemu-user"])

    def make(path):
        _unpack_debian(path)
        glibcs = [f"manylinux_2_{minor}_aarch64" for minor in range(17, 37)]
        _fill(path / "usr/lib/python3/dist-packages", [*glibcs, "manylinux2014_aarch64"])

    home = once(FOLDER / "arm", make)
    # The script stands for Python, so that the processes which Python starts are emulated too.
    script, processor = home / "usr/bin/python", "max,sve=off,pauth-impdef=on"
    emulator = ["qemu-aarch64", "-cpu", processor, "-L", home, "-0", script, home / f"usr/bin/python{PYTHON}"]
    script.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, emulator))} "$@"\n')
    script.chmod(0o755)
    return Machine([str(script)], {"NUMBA_CPU_NAME": "apple-m1", "NUMBA_CPU_FEATURES": ""})


def newest():
    def make(path):
        conda(path, f"python={NEWEST}", "pip")
        run(path / "bin/python", "-m", "pip", "install", "-qq", "--editable", f"{ROOT}[test]")

    return Machine([str(once(FOLDER / "newest", make) / "bin/python")], {})
