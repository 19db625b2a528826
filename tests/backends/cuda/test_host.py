"""What the host does around the launches: how often it waits, how far it runs ahead, and on which stream."""

import asyncio
import itertools
import threading

import numpy as np
import pytest

import aibt_gpu as aibt
from aibt_gpu.backends.cuda import shapes
from aibt_gpu.backends.cuda.backend import CudaBackend
from aibt_gpu.backends.cuda.stream import MOST_AHEAD
from aibt_gpu.backends.kernels import Describe
from aibt_gpu.backends.records import Moments
from aibt_gpu.backends.watched import Watched
from aibt_gpu.cluster.worker import headcount, nvidia_gpus
from aibt_gpu.denoising.models.wavelets import Wavelets
from aibt_gpu.model.lattice import visits
from aibt_gpu.sampler.jobs import run_job
from aibt_gpu.sampler.sample import prepare
from aibt_gpu.service.limits import Limits
from aibt_gpu.service.sampler import Sampler
from tests.backends.cuda.test_backend import COEFFICIENTS, assert_denoises_alike, assert_samples_alike
from tests.bases import basis_for
from tests.cells import cell
from tests.emulator.replay import Remembering, Replay
from tests.support import assert_identical, changing_noises, noisy_steps, result_arrays

A_CARD = 32 * 80  # Resident blocks.


@pytest.mark.parametrize(
    "signals",
    [cell("Doppler", 256, 7, 1)[1], cell("Doppler", 256, 7, 3)[1], changing_noises(256, 6)],
    ids=["one", "three", "a batch of every kind"],
)
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*a large part of the variation")
def test_a_default_denoise_waits_at_most_30_times(emulator, signals):
    device = emulator(resident_blocks=A_CARD)
    aibt.denoise(signals, backend=CudaBackend(device, 1))
    assert device.waits <= 30 < len(device.launches)


def test_a_replay_gives_the_same_result_without_running_a_kernel(emulator):
    device, options = Remembering(), {"wavelet": "haar", "draws": 4}
    first = aibt.denoise(changing_noises(100, 2), backend=CudaBackend(device, 1), **options)
    again = aibt.denoise(changing_noises(100, 2), backend=CudaBackend(Replay(device), 1), **options)
    assert_identical(result_arrays(again), result_arrays(first))


def test_the_lattice_is_uploaded_once(emulator):
    backend = CudaBackend(emulator(), 2)
    first, second = (assert_samples_alike(backend, draws=1) and len(backend.device.uploads) for _ in range(2))
    assert second - first == first - 9  # Three arrays of the lattice, and six of its shift.


def test_the_host_runs_only_a_few_launches_ahead_so_that_it_can_stop(emulator):
    backend, calls = CudaBackend(emulator(), 1), itertools.count()
    backend.updates_per_call = lambda: 16 * COEFFICIENTS.shape[1]

    def look():
        if next(calls) > 300:
            raise KeyboardInterrupt

    stoppable = Watched(backend, look)
    with pytest.raises(KeyboardInterrupt):
        run_job(stoppable, prepare(COEFFICIENTS, 1.0, None, 1, 0, 0, None)[0], 8192, 8192)
    assert len(backend.device.launches) > 100 and backend.device.longest_queue <= MOST_AHEAD + 1


def test_a_lone_straggler_is_cut_into_launches_that_a_watchdog_allows(emulator):
    backend = CudaBackend(emulator(resident_blocks=A_CARD), 2)
    backend.updates_per_chain = lambda: 10 * COEFFICIENTS.shape[1]
    assert_samples_alike(backend, x=COEFFICIENTS[0], draws=1, first_horizon=95)
    assert sum(kernel == "sweep" for kernel, *_ in backend.device.launches) == 10


def test_one_threads_request_does_not_wait_for_anothers_queue(emulator):
    backend = CudaBackend(emulator(), 2)
    moments = Moments(*(backend.upload(np.full((1, 4), value)) for value in (6.0, 18.0, 1.0)))
    means, sds = backend.zeros((1, 4)), backend.zeros((1, 4))
    backend.run(Describe(moments, 3, means, sds))
    queued, results = len(backend.device.streams[0]), []
    other = threading.Thread(target=lambda: results.append(assert_samples_alike(backend)))
    other.start(), other.join()
    assert results and len(backend.device.streams[0]) == queued > 0
    assert backend.download(means).tolist() == [[3.0] * 4]


@pytest.mark.slow
def test_several_batches_go_on_two_streams_so_that_one_is_prepared_while_another_runs(emulator):
    device = emulator()
    device.free = 1 << 23
    assert_denoises_alike(CudaBackend(device, 1), noisy_steps(8, 60), draws=16)
    assert len(device.streams) == 2


@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
def test_three_quarters_of_the_sweeps_lanes_work_at_2048(boundary):
    sizes = np.diff(
        visits(basis_for(Wavelets, np.zeros(2048), boundary=boundary).shifts(64).window).set_starts
    )
    assert shapes.working_lanes(sizes, shapes.sweep_block(sizes)) >= 0.75 > shapes.working_lanes(sizes, 256)


def test_a_chain_has_several_warps_at_1024():
    sizes = np.diff(visits(basis_for(Wavelets, np.zeros(1024)).shifts(64).window).set_starts)
    assert (
        shapes.sweep_block(sizes) > shapes.WARP
        and shapes.working_lanes(sizes, shapes.sweep_block(sizes)) > 0.75
    )


def test_a_long_curve_is_made_by_many_blocks():
    steps = shapes.synthesis_steps(21)
    assert [step for first, stop, _ in steps for step in range(first, stop)] == list(range(22))
    assert steps[-1][2] >= 1024 and all(stop == first + 1 for first, stop, pieces in steps if pieces > 1)


def test_a_replica_whose_gpu_has_failed_says_so(emulator):
    device = emulator()
    replica = Sampler(CudaBackend(device, 1), 1, Limits(), 1)
    assert asyncio.run(replica.state()).backend == "cuda"
    device.fault = "an illegal memory access was encountered"
    assert isinstance(asyncio.run(replica.state()), aibt.BackendError)
    with pytest.raises(aibt.BackendError, match="illegal memory access"):
        asyncio.run(replica.check_health())


@pytest.mark.parametrize(
    "kind", ["M1", "M3-Max", "Apple-Silicon", "AMD-Instinct-MI250X", "Intel-GPU-Max-1550"]
)
def test_another_makers_gpu_is_not_counted(kind):
    assert headcount([{"CPU": 8, "GPU": 1, f"accelerator_type:{kind}": 1}], "auto", 1) == (0, 8)


@pytest.mark.parametrize("kind", ["A100", "M60", "T4", "RTX", "H100"])
def test_an_nvidia_one_is(kind):
    assert nvidia_gpus({"GPU": 2, f"accelerator_type:{kind}": 1}) == 2
