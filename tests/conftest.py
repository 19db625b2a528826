import signal
import threading

import pytest
from hypothesis import settings

from aibt_gpu.cli import main
from tests.isolation import is_isolated
from tests.support import needs

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and so would every process that the tests try to interrupt.
if threading.current_thread() is threading.main_thread():
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_runtest_setup(item):
    if item.get_closest_marker("ray"):
        needs(is_isolated(), "a network of loopback alone, which ./run test makes on Linux")


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs `aibt` in this process, in an empty folder; gives its status, output and messages."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return status, out, "".join(line for line in err.splitlines(True) if not line.startswith("Compiling"))

    return run
