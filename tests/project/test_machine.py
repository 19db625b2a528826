"""A container's or a Slurm job's limits, from made-up control groups."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import aibt_gpu as aibt
from aibt_gpu import machine
from aibt_gpu.atomic import one_at_a_time
from aibt_gpu.cluster.worker import MOST_TO_A_GPU, cores_to_a_gpu, headcount, share_of_a_gpu


@pytest.fixture
def within(tmp_path, monkeypatch):
    def limit(membership="", files=None, **variables):
        (tmp_path / "membership").write_text(membership)
        for name, text in (files or {}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        monkeypatch.setattr(os, "environ", variables)
        machine.cores.cache_clear(), machine.memory.cache_clear()
        return machine.cores(), machine.memory()

    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    yield limit
    machine.cores.cache_clear(), machine.memory.cache_clear()


def test_a_limit_on_any_group_above_binds(within):
    files = {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}
    assert within("0::/job/step", files | {"job/memory.max": "5000", "job/step/memory.max": "max"}) == (
        3,
        5000,
    )


def test_the_older_control_groups(within):
    files = {"cpu,cpuacct/cpu.cfs_quota_us": "400000", "cpu,cpuacct/cpu.cfs_period_us": "100000"}
    files["memory/memory.limit_in_bytes"] = "7000"
    assert within("4:cpu,cpuacct:/docker/1\n3:memory:/docker/1", files) == (4, 7000)


def test_slurms_variables(within):
    assert within(SLURM_CPUS_PER_TASK="2", SLURM_CPUS_ON_NODE="8", SLURM_MEM_PER_CPU="10") == (2, 80 << 20)
    assert within(SLURM_MEM_PER_NODE="0")[0] == 64 and machine.memory() > 1 << 28


def test_work_beyond_the_limit_is_refused(within):
    within(SLURM_MEM_PER_NODE="100")
    with pytest.raises(aibt.LimitError, match=r"may use 0\.1 GB"):
        aibt.denoise(np.zeros(1 << 20))


def test_a_worker_must_fit_on_one_node():
    assert headcount([{"CPU": 8}, {"CPU": 8}], "auto", 5) == (0, 2)
    assert headcount([{"CPU": 8}, {"GPU": 4, "CPU": 2}, {}], "auto", 4) == (2, 2)


def test_every_card_gets_its_share_of_the_cores_and_of_a_limit_on_workers():
    nodes = [{"CPU": 32, "GPU": 4}, {"CPU": 30, "GPU": 4}, {"CPU": 2}, {"GPU": 1}]
    assert [cores_to_a_gpu(nodes, most) for most in (1000, 16, 3)] == [7, 2, 1]
    assert headcount(nodes, "auto", 1, 7) == (56, 8) and cores_to_a_gpu(nodes[2:], 1000) is None
    assert all(int(1 / share_of_a_gpu(count) + 1e-9) == count for count in range(1, MOST_TO_A_GPU + 1))


def test_only_one_process_at_a_time_fills_a_cache_and_a_cache_that_cannot_be_locked_is_no_obstacle(tmp_path):
    inside, seen = [], []

    def fill(_):
        with one_at_a_time(tmp_path):
            inside.append(1)
            time.sleep(0.05)
            seen.append(len(inside))
            inside.pop()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(fill, range(4)))
    (tmp_path / "file").touch()
    with one_at_a_time(tmp_path / "file" / "cache"):
        assert seen == [1] * 4
