"""The first run. tests/project/test_install.py has a whole one, from an empty cache."""

import os
import subprocess
import sys

import pytest

import aibt_gpu as aibt
from aibt_gpu.backends.cpu import CpuBackend
from aibt_gpu.backends.cpu.jit import KERNELS
from aibt_gpu.backends.kernels import SAMPLING
from aibt_gpu.service.limits import Limits
from aibt_gpu.service.sampler import Sampler
from tests.cells import cell


class Listening(CpuBackend):
    def __init__(self):
        super().__init__(1)
        self.asked, self.used = set(), set()

    def prepare(self, kernels, show):
        self.asked.update(kernels)
        super().prepare(kernels, show)

    def run(self, call):
        self.used.add(type(call))
        super().run(call)


def test_sample_asks_for_the_very_kernels_that_it_runs():
    backend = Listening()
    aibt.sample([1.0, 2, 3], sigma=1.0, backend=backend)
    assert backend.used == backend.asked == set(SAMPLING)


@pytest.mark.parametrize(
    ("n", "options"),
    [
        (256, {"wavelet": "haar"}),
        (1024, {"wavelet": ["db2", "cosine16"]}),
        (32768, {"wavelet": "sym10"}),
        (256, {"wavelet": "haar", "estimator": "median"}),
    ],
)
def test_so_does_denoise_and_each_is_compiled_once(n, options):
    backend, y = Listening(), cell("Doppler", n, 7, 1)[1][0]
    aibt.denoise(y, backend=backend, **options)
    assert backend.used == backend.asked
    assert all(len(KERNELS[kernel].function.signatures) == 1 for kernel in backend.used)


def test_the_service_prepares_every_kernel_before_its_first_request():
    backend = Listening()
    Sampler(backend, 1, Limits())
    assert backend.asked == set(KERNELS)


_COLD = """
from numba.core import event
from aibt_gpu.backends import kernels
from aibt_gpu.backends.cpu import compiling
from aibt_gpu.backends.cpu.jit import KERNELS
compiling._SECONDS_PER_PROCESS = 1
{sabotage}
with event.install_recorder("numba:run_pass") as passes:
    missing = compiling.prepare([kernels.Describe, kernels.Deviate], 2, show=False)
print(missing, bool(passes.buffer), sum(bool(kernel.function.overloads) for kernel in KERNELS.values()))
"""


@pytest.mark.parametrize(
    ("sabotage", "here"), [("", False), ("compiling._CHILD = 'raise SystemExit(1)'", True)]
)
@pytest.mark.slow
def test_other_processes_compile_the_kernels_unless_they_fail(tmp_path, sabotage, here):
    variables = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    said = subprocess.check_output([sys.executable, "-c", _COLD.format(sabotage=sabotage)], env=variables)
    assert said.decode().split() == ["2", str(here), "2"]


_WARM = """
import sys, numba, numpy as np, aibt_gpu as aibt
aibt.denoise(np.sin(np.arange(300.0) ** 2), backend="cpu")
print("numba.np.linalg" in sys.modules, numba.njit(lambda n: np.arange(n).sum())(4))
print("numba.np.linalg" in sys.modules)
"""


@pytest.mark.slow
def test_loading_from_the_cache_does_not_ready_the_compiler_and_leaves_it_working(command):
    command("compile")
    said = subprocess.check_output([sys.executable, "-W", "ignore", "-c", _WARM], text=True)
    assert said.split() == ["False", "6", "True"]


@pytest.mark.slow
def test_the_command_leaves_nothing_to_compile(command):
    command("compile")
    status, out, _ = command("compile")
    assert status == 0 and out.startswith(f"{len(KERNELS)} kernels are ready") and "; 0 had to be" in out
