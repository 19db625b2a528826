"""A container's or a Slurm job's limits, from made-up control groups."""

import os

import numpy as np
import pytest

import aibt_gpu as aibt
from aibt_gpu import machine
from aibt_gpu.cluster.worker import headcount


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
