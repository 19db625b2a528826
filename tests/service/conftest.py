import os

import pytest

from tests.processes import serving
from tests.service.support import TOKEN


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """Give the process, the address and the log of a real server with low limits."""
    log = tmp_path_factory.mktemp("service") / "log"
    flags = "--queue", 40, "--max-body", 200_000, "--max-seconds", 4, "--max-length", 4096
    with (
        open(log, "w") as stream,
        serving(*flags, env={**os.environ, "AIBT_TOKEN": TOKEN}, stdout=stream) as (process, url),
    ):
        yield process, url, log
