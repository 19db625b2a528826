"""The CUDA backend against the CPU's: on the emulator, and on a GPU if there is one."""

from typing import get_args

import numpy as np
import pytest

import aibt_gpu as aibt
from aibt_gpu.backends.cpu.backend import CpuBackend
from aibt_gpu.backends.cpu.jit import KERNELS
from aibt_gpu.backends.cuda.backend import CudaBackend
from aibt_gpu.backends.cuda.launcher import getters
from aibt_gpu.backends.cuda.source import signatures
from aibt_gpu.backends.kernels import Describe, Kernel, name_of
from aibt_gpu.backends.records import Moments
from aibt_gpu.backends.selection import agree
from tests.patches import finish_in_patches, small_problem
from tests.support import noise_mixtures, noisy_steps, result_arrays
from tests.transform.test_cosines import check_both_ways

COEFFICIENTS = np.random.default_rng(0).standard_t(2, (2, 255))


def assert_samples_alike(backend, x=COEFFICIENTS, **options):
    options = {"sigma": 1.0, "prior": aibt.Prior(0.5, 2.0, 2.0), "draws": 4, "first_horizon": 1, **options}
    expected = aibt.sample(x, backend="cpu", **options)
    assert agree(aibt.sample(x, backend=backend, **options), expected)
    return expected


def assert_denoises_alike(backend, y, **options):
    cuda, cpu = (aibt.denoise(y, backend=where, keep_draws=True, **options) for where in (backend, "cpu"))
    assert cuda.diagnostics.backend == "cuda"
    assert agree([cuda.draws, *result_arrays(cuda)], [cpu.draws, *result_arrays(cpu)], np.min(cpu.sigma))


def test_every_kernel_has_both_functions_and_the_cuda_one_takes_the_records_fields():
    """The launch may add what it needs to divide the work."""
    kernels, own = get_args(Kernel), {"scratch", "level", "first", "stop", "pieces"}
    assert set(KERNELS) == set(kernels) and set(signatures()) == set(map(name_of, kernels))
    for kernel in kernels:
        assert KERNELS[kernel].function.__name__ == name_of(kernel)
        assert {parameter.name for parameter in signatures()[name_of(kernel)]} - own <= set(getters(kernel))


@pytest.mark.parametrize("shared", [True, False], ids=["shared", "global"])
@pytest.mark.parametrize("gamma", [2.0, 0.8])
@pytest.mark.parametrize("block", [None, 1, 7, 64])
@pytest.mark.slow
def test_sample_is_the_same(device, block, gamma, shared):
    device.shared_memory *= shared
    assert_samples_alike(CudaBackend(device, block), prior=aibt.Prior(0.3, gamma, 2.0))


@pytest.mark.parametrize(
    "options",
    [
        {"x": [[3.0]]},
        {"x": [1e5, 50.0, -1000.0]},
        {"x": [17.5], "prior": aibt.Prior(1.0, 0.01, 0.001, 4.0), "draws": 40},
        {"x": 3 * COEFFICIENTS[0, :31], "approximation": "paper"},
        {"prior": aibt.Prior(tuple(np.linspace(2, 0.1, 8)), 3.0, 2.0, 3.0, "small")},
    ],
    ids=["one site", "huge", "two modes", "paper", "by level"],
)
def test_unusual_posteriors_are_the_same(device, options):
    assert_samples_alike(CudaBackend(device, 4), **options)


def test_counts_out_of_range_are_refused_alike(device):
    with pytest.raises(aibt.InputError, match="tau is far too small"):
        aibt.sample([1e14, 0, 0], sigma=1.0, backend=CudaBackend(device, 2))


@pytest.mark.parametrize(("block", "shared"), [(None, True), (3, True), (5, False)])
@pytest.mark.slow
def test_a_whole_default_denoise_is_the_same(device, block, shared):
    device.shared_memory *= shared
    assert_denoises_alike(CudaBackend(device, block), noisy_steps(30 if block is None else 200))


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "median"},
        {"estimator": "sample_median", "shifts": 2, "draws": 21, "approximation": "paper"},
        {"prior": aibt.Prior.auto(gamma=0.9), "noise": "coloured"},
        {"wavelet": ["cosine16", "cosine32"], "estimator": "median", "errors": np.linspace(0.1, 0.4, 40)},
        {"prior": aibt.Prior.auto(lam=0.3), "y": np.where(np.arange(40) == 9, np.nan, noisy_steps(40))},
    ],
    ids=["median", "paper", "repulsive", "cosines", "gap"],
)
def test_the_options_of_denoise_are_the_same(device, options):
    assert_denoises_alike(CudaBackend(device, 2), **{"y": noisy_steps(3, 40), "draws": 48, **options})


@pytest.mark.slow
def test_batches_shrink_after_running_out_of_memory(emulator):
    device = emulator(capacity=150_000)
    assert_samples_alike(CudaBackend(device, 2), draws=60)
    assert device.refusals
    device = emulator(capacity=1_800_000)
    assert_denoises_alike(CudaBackend(device, 2), noisy_steps(3, 60))
    assert device.refusals
    with pytest.raises(MemoryError):
        assert_samples_alike(CudaBackend(emulator(capacity=1000), 2))


@pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")
@pytest.mark.parametrize(
    "options", [{}, {"outliers": True, "x": np.arange(300) ** 1.5}], ids=["auto", "uneven"]
)
@pytest.mark.slow
def test_every_kind_of_noise_is_the_same(device, options):
    assert_denoises_alike(
        CudaBackend(device, 1), noise_mixtures()[:-1], wavelet=["haar", "db2"], draws=8, **options
    )


def test_only_uncoalesced_chains_go_into_the_next_round(emulator):
    device = emulator()
    sweeps = assert_samples_alike(CudaBackend(device, 2), draws=20).sweeps
    rounds = [blocks for kernel, blocks, *_ in device.launches if kernel == "sweep"]
    assert rounds == [np.sum(sweeps >= 2**power) for power in range(len(rounds))] and rounds[-1] < rounds[0]


def test_a_long_run_is_cut_into_launches_of_bounded_length(emulator):
    backend = CudaBackend(emulator(), 2)
    backend.updates_per_call = lambda: 1
    assert_samples_alike(backend, first_horizon=100)
    assert sum(kernel == "sweep" for kernel, *_ in backend.device.launches) == 7


def test_draws_do_not_return_to_the_host(emulator):
    def downloaded(draws):
        device = emulator()
        aibt.denoise(noisy_steps(128), wavelet="haar", draws=draws, backend=CudaBackend(device, 2))
        return device.downloaded

    assert downloaded(320) - downloaded(64) < 256 * 16  # A flag for each round and one score, not a curve.


def test_more_signals_than_threads_are_summarised_alike(device):
    backend = CudaBackend(device, 2)
    backend.budget = lambda: 1 << 32  # One batch.
    options = {"wavelet": "haar", "sigma": 0.2, "prior": aibt.Prior(), "draws": 4}
    assert_denoises_alike(backend, noisy_steps(20, 8), **options)


def test_arguments_are_checked_against_the_signature(emulator):
    backend = CudaBackend(emulator())
    rows = backend.empty((0, 4))
    call = Describe(Moments(rows, rows, rows), 1, rows, rows)
    with pytest.raises(TypeError, match="describe: sds"):
        backend.run(call._replace(sds=backend.empty((0, 4), np.int64)))
    with pytest.raises(TypeError, match="describe: sds"):
        backend.run(call._replace(sds=1.0))
    backend.run(call)
    assert not backend.device.launches  # An empty grid is not launched.


@pytest.mark.parametrize("shared", [True, False], ids=["shared", "global"])
@pytest.mark.parametrize(("gamma", "neighbourhood"), [(3.0, "full"), (0.8, "full"), (2.0, "small")])
def test_patches_decide_the_same_sites(device, gamma, neighbourhood, shared):
    device.shared_memory *= shared
    problem = small_problem(gamma, 511, neighbourhood=neighbourhood)
    found, expected = (
        finish_in_patches(each, problem, 6, first=1) for each in (CudaBackend(device, 2), CpuBackend())
    )
    assert agree(map(tuple, found), map(tuple, expected)) and found[-1][1].sum() < found[0][1].sum()


@pytest.mark.slow
def test_a_long_signal_is_the_same_in_a_window_with_its_levels_spread_over_blocks(device):
    assert_denoises_alike(CudaBackend(device, 2), noisy_steps(2100), wavelet="db2", draws=8, shifts=4)


@pytest.mark.parametrize(("n", "name"), [(8, "cosine16"), (300, "cosine16"), (100, "cosine64")])
def test_the_cosines_equal_their_definition(device, n, name):
    check_both_ways(CudaBackend(device, 3), n, name, "reflect")
