"""The first run. tests/project/test_install.py has a whole one, from an empty cache."""

import os
import subprocess
import sys

import pytest

import aibt_gpu as aibt
from aibt_gpu.backends.base import DENOISING, SAMPLING
from aibt_gpu.backends.cpu import CpuBackend
from aibt_gpu.backends.cpu.compiling import shares
from aibt_gpu.backends.cpu.jit import KERNELS
from aibt_gpu.denoising.probe import probe


class Listening(CpuBackend):
    def __init__(self):
        super().__init__(1)
        self.used = set()

    def _spread(self, kernel, useful_threads, arguments):
        self.used.add(kernel)
        super()._spread(kernel, useful_threads, arguments)


def test_a_call_asks_for_the_very_kernels_that_it_runs_and_each_is_compiled_once():
    sampling, denoising = Listening(), Listening()
    aibt.sample([1.0, 2, 3], sigma=1.0, backend=sampling)
    probe(denoising)
    assert (sampling.used, denoising.used) == (set(SAMPLING), set(DENOISING))
    assert all(len(KERNELS[name].signatures) == 1 for name in DENOISING)


@pytest.mark.parametrize("cores", [1, 2, 3, 64])
def test_every_kernel_goes_to_one_process_and_the_slow_ones_are_kept_apart(cores):
    dealt = shares(list(KERNELS), cores)
    assert sorted(name for share in dealt for name in share) == sorted(KERNELS)
    assert min(cores, 3) <= len(dealt) <= min(cores, len(KERNELS) // 2)
    assert cores == 1 or not any({"sweep", "realise"} <= set(share) for share in dealt)


_COLD = """
from numba.core import event
from aibt_gpu.backends.cpu import compiling
from aibt_gpu.backends.cpu.jit import KERNELS
compiling._EFFORT_PER_PROCESS = 1
{sabotage}
with event.install_recorder("numba:run_pass") as passes:
    missing = compiling.prepare(["add_up", "deviate"], 2, show=False)
print(missing, bool(passes.buffer), sum(bool(kernel.overloads) for kernel in KERNELS.values()))
"""


@pytest.mark.parametrize(
    ("sabotage", "here"), [("", False), ("compiling._CHILD = 'raise SystemExit(1)'", True)]
)
@pytest.mark.slow
def test_other_processes_compile_the_kernels_unless_they_fail(tmp_path, sabotage, here):
    variables = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    said = subprocess.check_output([sys.executable, "-c", _COLD.format(sabotage=sabotage)], env=variables)
    assert said.decode().split() == ["2", str(here), "2"]


@pytest.mark.slow
def test_the_command_leaves_nothing_to_compile(command):
    command("compile")
    status, out, _ = command("compile")
    assert status == 0 and out.startswith(f"{len(KERNELS)} kernels are ready") and "; 0 had to be" in out
