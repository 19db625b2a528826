"""Batches that run side by side."""

import itertools
import threading
import time
from typing import NamedTuple

import numpy as np
import pytest

import aibt_gpu as aibt
from aibt_gpu.backends.cpu import CpuBackend
from aibt_gpu.backends.watched import Watched
from aibt_gpu.sampler.batches import in_teams, take_turns
from tests.cells import cell
from tests.support import assert_identical, result_arrays


class Numbers(NamedTuple):
    values: np.ndarray


def run(backend, work, count=40):
    return in_teams(backend, work, lambda: Numbers(np.zeros(count)), count, backend.budget() // 8)


@pytest.mark.parametrize("threads", [1, 2, 3, 7, 64])
def test_teams_share_out_the_threads_and_the_memory(threads):
    backend = CpuBackend(threads)
    teams = backend.teams(100, 1)
    assert sum(team.threads for team in teams) == threads and len(teams) == min(threads, 4)
    assert sum(team.budget() for team in teams) <= backend.budget()
    assert len(backend.teams(100, backend.budget())) == len(backend.teams(1, 1)) == 1


def test_every_item_is_done_once_even_after_running_out_of_memory():
    def work(team, some, budget):
        if some.stop - some.start > 2:
            raise MemoryError
        return Numbers(np.arange(some.start, some.stop))

    assert np.array_equal(run(CpuBackend(2), work).values, np.arange(40))


@pytest.mark.parametrize(("error", "here"), [(aibt.InputError, False), (KeyboardInterrupt, True)])
def test_one_teams_failure_stops_the_other_and_is_what_is_raised(error, here):
    both, mine, ended = threading.Barrier(2, timeout=60), threading.get_ident(), []

    def work(team, some, budget):
        both.wait()
        if (threading.get_ident() == mine) == here:
            raise error("the cause")
        try:
            while True:
                team.budget()
        finally:
            ended.append(some)

    with pytest.raises(error, match="the cause"):
        run(CpuBackend(2), work)
    assert len(ended) == 1


def test_a_team_that_is_stopped_within_its_own_teams_does_not_carry_on():
    has_begun, carried_on = threading.Event(), []

    def until_stopped(team):
        has_begun.set()
        while team.budget():
            time.sleep(0.001)

    def nested(team):
        take_turns([team], [until_stopped])
        carried_on.append(True)

    def fail(team):
        has_begun.wait()
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        take_turns(CpuBackend(2).teams(2, 1), [nested, fail])
    assert not carried_on


def test_every_team_of_a_watched_backend_is_stopped():
    looks = itertools.count()

    def look():
        if next(looks) > 1000:
            raise aibt.LimitError("it ran for over its time")

    def work(team, some, budget):
        while True:
            team.budget()

    with pytest.raises(aibt.LimitError, match="ran for over"):
        run(Watched(CpuBackend(2), look), work)


@pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")
@pytest.mark.slow
def test_a_batch_whose_noise_is_found_together_equals_its_signals_alone():
    truth, noisy = cell("HeaviSine", 1024, 7, 40)
    noise = noisy - truth
    noisy[:8] = truth + noise[:8] * np.linspace(0.5, 5, 1024)
    noisy[8:16] = truth + noise[8:16] + np.roll(noise[8:16], 1, axis=1)
    noisy[16:20] = noisy[16:20].round(1)
    noisy[20:26] = truth + (noise + np.roll(noise, 1, axis=1))[20:26] * np.linspace(0.2, 1.4, 1024)

    batch = aibt.denoise(noisy, draws=16, threads=2)
    assert len(set(batch.noise.kind)) >= 4
    for row, y in enumerate(noisy):
        alone = aibt.denoise(y, draws=16, stream=row, threads=1)
        assert_identical(result_arrays(alone), [array[row] for array in result_arrays(batch)])
