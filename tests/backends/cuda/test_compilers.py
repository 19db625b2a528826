"""What compilers can prove about the kernels without a GPU."""

import re
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest

import aibt_gpu as aibt
from aibt_gpu.backends.cuda import shapes
from aibt_gpu.backends.cuda.backend import CudaBackend
from aibt_gpu.backends.cuda.source import signatures, source
from tests.emulator import Emulator, build
from tests.emulator.nvrtc import ARCHITECTURES, compiles_under_cuda_12, double_precision, resources
from tests.patches import finish_in_patches, small_problem
from tests.support import needs, noise_mixtures, noisy_steps

pytestmark = pytest.mark.slow

BARRIER = "__syncthreads();"


@pytest.fixture(scope="module")
def launches():
    """A recording of every kernel, on both memory paths and with a curve in one block or in several."""
    needs(shutil.which("g++"), "g++, for the CUDA emulator")
    device = Emulator(record=True)
    backend = CudaBackend(device, 3)
    aibt.sample(np.linspace(-5, 5, 127), sigma=1.0, prior=aibt.Prior(0.5, 0.9), draws=3, backend=backend)
    aibt.denoise(noisy_steps(2, 16), wavelet=["haar", "sym4"], draws=8, backend=backend)
    aibt.denoise(noisy_steps(40), wavelet="cosine16", draws=2, prior=aibt.Prior(), backend=backend)
    noisy = noise_mixtures()[:-1]
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr(shapes, "_ONE_BLOCK_LEVELS", 7)
        patch.setattr(shapes, "_VALUES_PER_BLOCK", 256)
        aibt.denoise(noisy, wavelet="db2", draws=2, prior=aibt.Prior(0.3, 2.0, 1.0), backend=backend)
    finish_in_patches(backend, small_problem(0.8), 3)
    device.shared_memory = 0
    finish_in_patches(backend, small_problem(2.0), 3)
    aibt.denoise(
        noisy_steps(30), wavelet="db2", draws=8, estimator="median", approximation="paper", backend=backend
    )
    assert {kernel for kernel, *_ in device.launches} == set(signatures())
    return b"".join(device.recording), len(device.launches)


def replay(launches, sanitizer, kernels=None, **variables):
    program = build(f"-fsanitize={sanitizer}", "-fno-sanitize-recover=all", kernels=kernels)
    run = subprocess.run(
        [program],
        input=launches[0],
        capture_output=True,
        env={"TSAN_OPTIONS": "halt_on_error=1", **variables},
    )
    return run.returncode, run.stdout.decode(), run.stderr.decode()


@pytest.mark.parametrize("sanitizer", ["thread", "address,undefined"])
def test_the_kernels_are_clean(launches, sanitizer):
    assert replay(launches, sanitizer) == (0, f"{launches[1]} launches\n", "")


@pytest.mark.parametrize("skipped", range(source().count(BARRIER)))
def test_removing_any_barrier_is_caught(launches, skipped):
    first, *rest = source().split(BARRIER)
    numbered = first + "".join(f"barrier_unless_skipped({number});{text}" for number, text in enumerate(rest))
    # Whether the sanitizer sees a race depends on how the threads happen to run, so it gets a few looks.
    runs = (replay(launches, "thread", numbered, SKIPPED_BARRIER=str(skipped)) for _ in range(4))
    status, _, report = next((run for run in runs if run[0]), (0, "", ""))
    # A thread that outruns the clearing of a list's length may write far outside it before a race is seen.
    overran = rest[skipped].startswith("  // The list is empty") and re.search(r"SEGV \S+ in realise", report)
    assert status and ("data race" in report or overran)


def test_reading_past_an_array_is_caught(launches):
    status, _, report = replay(
        launches,
        "address,undefined",
        source().replace("item < (total); item += (i64)", "item <= (total); item += (i64)"),
    )
    assert status and "heap-buffer-overflow" in report


@pytest.mark.parametrize("architecture", [ARCHITECTURES[0], ARCHITECTURES[-1]])
def test_nvrtc_compiles_every_kernel_and_the_sweep_has_no_spills_or_double_precision(architecture):
    needs(sys.platform == "linux", "NVRTC's Linux wheel")
    used = resources(architecture)
    assert set(signatures()) <= set(used) and used["sweep"][1] == used["finish_locally"][1] == 0
    doubles = double_precision(architecture)
    assert doubles["sweep"] == doubles["finish_locally"] == 0 < doubles["expect"]


def test_the_kernels_compile_for_pascal_which_lacks_some_of_voltas_instructions():
    needs(sys.platform == "linux", "NVRTC's Linux wheel")
    newer = "__global__ void f(unsigned *x) { *x = __match_any_sync(~0u, *x); }"
    assert compiles_under_cuda_12(70, newer) and not compiles_under_cuda_12(60, newer)
    assert compiles_under_cuda_12(60)


def test_a_spill_would_be_seen():
    needs(sys.platform == "linux", "NVRTC's Linux wheel")
    assert any(spilled for _, spilled in resources(100, "--maxrregcount=24").values())
