"""Work on the host is counted, timed and stopped as the kernels' is; and no upload reaches the disk."""

import asyncio
import gzip
import io
import sys
import tempfile
import traceback

import h5py
import numpy as np
import pytest
from fastapi.testclient import TestClient

from aibt_gpu.errors import LimitError
from aibt_gpu.service.api import make_api
from aibt_gpu.service.batcher import Then
from aibt_gpu.service.limits import Limits
from aibt_gpu.service.messages import Message
from aibt_gpu.service.sampler import Sampler
from tests.service.slow_requests import slow_requests, wide_table
from tests.service.support import table
from tests.service.test_batcher import Work, play, until

pytestmark = pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")


def is_running(function):
    stacks = map(traceback.walk_stack, sys._current_frames().values())
    return any(frame.f_code.co_name == function for stack in stacks for frame, _ in stack)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["30,000 columns", "a period", "peaks"])
def test_work_on_the_host_is_counted_and_stops_there_when_its_client_goes(kind, monkeypatch):
    message, busy_in = slow_requests()[kind]
    sampler, ends = Sampler("cpu", 1, Limits()), []
    monkeypatch.setattr(sampler._batcher, "_after_failure", lambda run, error: ends.append(error))

    async def main():
        asked = asyncio.create_task(sampler.submit(message))
        await until(lambda: is_running(busy_in))
        assert (await sampler.state()).running == 1
        assert (await sampler.submit(Message("file", table().encode())))[0].content.startswith(b"t,a,b")
        asked.cancel()
        await until(lambda: sampler._batcher.counts() == (0, 0))

    asyncio.run(main())
    # Had it run on to the next kernel or to its end, it would have been stopped elsewhere or not at all.
    assert "checkpoint" in [frame.name for frame in traceback.extract_tb(ends[0].__traceback__)]


def test_reading_counts_against_the_time_limit():
    answer = asyncio.run(Sampler("cpu", 1, Limits(seconds=0.05)).submit(Message("file", wide_table())))
    assert isinstance(answer, LimitError) and "ran for over 0.05 s" in str(answer)


def test_the_stages_of_a_request_share_one_time_limit():
    class Staged(Work):
        @staticmethod
        def run(backend, merged):
            Work.run(backend, merged)
            return [Then(Staged(steps=60)) for _ in merged]

    async def scene(lanes, submit):
        with pytest.raises(LimitError):
            await submit(Staged(steps=60))

    play(scene, seconds=0.5)


def test_a_long_file_is_refused_with_a_remedy():
    answer = asyncio.run(Sampler("cpu", 1, Limits(length=100)).submit(Message("file", table().encode())))
    assert "--max-length" in str(answer)


@pytest.mark.slow
def test_no_upload_is_written_to_the_disk(monkeypatch):
    limits, stream = Limits(body_bytes=50 << 20), io.BytesIO()
    with h5py.File(stream, "w") as file:
        file["y"] = np.random.default_rng(0).normal(size=100)
    padded = stream.getvalue() + bytes(40 << 20)
    with TestClient(make_api(Sampler("cpu", 1, limits), limits, None)) as client:
        monkeypatch.setattr(tempfile, "TemporaryFile", None)  # A spooled file would become one of these.
        monkeypatch.setattr("shutil.copyfileobj", None)
        for content in (padded, gzip.compress(padded, 1)):
            assert client.post("/v1/denoise/file", files={"file": content}).text.count("\n") == 101
