"""`./run platforms [windows] [arm] [newest]` runs some tests on each of those, or on all."""

import os
import subprocess
import sys
import time

from tests.platforms import machines, results
from tests.platforms.machines import FOLDER, ROOT

STORED = FOLDER / "linux"
ANYWHERE = ["tests/platforms/test_anywhere.py", "tests/platforms/against_linux.py"]


def passes(machine, *arguments, **variables):
    """Run Python there, with loopback as its only network."""
    variables = os.environ | machine.variables | {"PYTHONPATH": str(ROOT)} | variables
    command = [sys.executable, "-m", "tests.isolation", *machine.python, *arguments]
    # Wine takes only a pipe for a program's output.
    with subprocess.Popen(
        command,
        cwd=ROOT,
        env=variables,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    ) as process:
        for line in process.stdout:
            print(line.decode(errors="replace").rstrip(), flush=True)
    return process.returncode == 0


def _tests_pass(machine, name, tests, path=str, **variables):
    variables |= {
        "PYTHONPATH": path(ROOT),
        "NUMBA_CACHE_DIR": path(FOLDER / f"{name}-kernels"),
        "AIBT_FROM_LINUX": path(STORED),
    }
    return passes(machine, "-m", "aibt_gpu", "compile", **variables) and passes(
        machine, "-m", "pytest", "-q", "-s", "-p", "no:cacheprovider", *tests, **variables
    )


def windows():
    machine, path = machines.windows(), machines.on_windows
    sources = {"PIP_FIND_LINKS": path(machines.windows_wheels()), "AIBT_WHEEL": path(machines.wheel())}
    tests = [*ANYWHERE, "tests/platforms/on_windows.py"]
    return _tests_pass(machine, "windows", tests, path, PIP_NO_INDEX="1", **sources)


def arm():
    return _tests_pass(machines.arm(), "arm", ANYWHERE)


def newest():
    machine = machines.newest()
    quick = ["-m", "not slow", "--numprocesses", "2", "tests", ANYWHERE[1]]
    return _tests_pass(machine, "newest", quick)


if __name__ == "__main__":
    known = {each.__name__: each for each in (windows, arm, newest)}
    if not set(chosen := sys.argv[1:] or known) <= set(known):
        sys.exit(__doc__)
    results.store(STORED)
    outcomes = []
    for name in chosen:
        print(f"\n== {name}", flush=True)
        start = time.monotonic()
        outcomes.append((name, known[name](), time.monotonic() - start))
    for name, passed, seconds in outcomes:
        print(f"{name}: {'passed' if passed else 'FAILED'} in {seconds:.0f} s")
    sys.exit(not all(passed for _, passed, _ in outcomes))
