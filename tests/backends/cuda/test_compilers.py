"""What compilers can prove about the kernels without a GPU."""

import re
import subprocess
import sys

import numpy as np
import pytest

import aibt_gpu as aibt
from aibt_gpu.backends.cuda.backend import CudaBackend
from aibt_gpu.backends.cuda.source import signatures, source
from tests.emulator import build
from tests.emulator.nvrtc import ARCHITECTURES, resources
from tests.support import needs, noisy_steps

pytestmark = pytest.mark.slow

BARRIERS = [match.span() for match in re.finditer(r"__syncthreads\(\);", source())]


@pytest.fixture
def launches(emulator):
    """A recording of every kernel, on both memory paths."""
    device = emulator(record=True)
    backend = CudaBackend(device, 3)
    aibt.sample(np.linspace(-5, 5, 127), sigma=1.0, prior=aibt.Prior(0.5, 0.9), draws=3, backend=backend)
    aibt.denoise(noisy_steps(2, 16), wavelet=["haar", "sym4"], draws=8, backend=backend)
    device.shared_memory = 0
    aibt.denoise(
        noisy_steps(30), wavelet="db2", draws=8, estimator="median", approximation="paper", backend=backend
    )
    assert {kernel for kernel, *_ in device.launches} == set(signatures())
    return b"".join(device.recording), len(device.launches)


def replay(launches, sanitizer, kernels=None):
    program = build(f"-fsanitize={sanitizer}", "-fno-sanitize-recover=all", kernels=kernels)
    run = subprocess.run(
        [program], input=launches[0], capture_output=True, env={"TSAN_OPTIONS": "halt_on_error=1"}
    )
    return run.returncode, run.stdout.decode(), run.stderr.decode()


@pytest.mark.parametrize("sanitizer", ["thread", "address,undefined"])
def test_the_kernels_are_clean(launches, sanitizer):
    assert replay(launches, sanitizer) == (0, f"{launches[1]} launches\n", "")


@pytest.mark.parametrize(("start", "stop"), BARRIERS, ids=range(len(BARRIERS)))
def test_removing_any_barrier_is_caught(launches, start, stop):
    status, _, report = replay(launches, "thread", source()[:start] + source()[stop:])
    assert status and "data race" in report


def test_reading_past_an_array_is_caught(launches):
    status, _, report = replay(
        launches,
        "address,undefined",
        source().replace("item < (total); item += (i64)", "item <= (total); item += (i64)"),
    )
    assert status and "heap-buffer-overflow" in report


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_nvrtc_compiles_every_kernel_and_the_sweep_does_not_spill(architecture):
    needs(sys.platform == "linux", "NVRTC's Linux wheel")
    used = resources(architecture)
    assert set(signatures()) <= set(used) and used["sweep"][1] == 0


def test_a_spill_would_be_seen():
    needs(sys.platform == "linux", "NVRTC's Linux wheel")
    assert any(spilled for _, spilled in resources(80, "--maxrregcount=24").values())
