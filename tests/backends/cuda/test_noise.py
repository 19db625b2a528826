"""The noise is found on the device, and as the CPU finds it."""

import numpy as np
import pytest

import aibt_gpu as aibt
from aibt_gpu import rows
from aibt_gpu.backends.cpu import HOST, CpuBackend
from aibt_gpu.backends.cuda.backend import CudaBackend
from aibt_gpu.backends.noise_base import LISTENING
from aibt_gpu.noise import auto, correlation, pilot, probes, rough, spectra
from aibt_gpu.noise.model import Observed
from aibt_gpu.transform.plan import Transform
from tests.backends.cuda.test_backend import assert_denoises_alike
from tests.emulator import rounded_otherwise
from tests.support import changing_noises


def every_step(backend, values):
    count, n = values.shape
    floor, relative = np.full(count, 1e-9), np.ones(values.shape)
    relative[1::2] = np.linspace(0.1, 1.9, n)
    heard, _ = probes.listen(backend, values, relative, floor, None)
    power = np.tile(spectra.autoregressive(0.3), (count, 1))
    return (
        rough.first_guess(backend, values, np.zeros(count), floor),
        tuple(backend.download_all(*heard)),
        correlation.find_spectra(backend, values, relative, floor),
        correlation.find_spectra(backend, values, relative, floor, white=True),
        pilot.pilots(backend, values, 0.02 * relative, power, grain=0.1),
    )


def assert_close(found, expected):
    for a, b in zip(rows.arrays(found), rows.arrays(expected), strict=True):
        if a.dtype.kind == "f":
            np.testing.assert_allclose(a, b, rtol=1e-11, atol=1e-11)
        else:
            np.testing.assert_array_equal(a, b)


@pytest.mark.parametrize(
    ("n", "count", "block"),
    [
        (203, 4, 3),
        pytest.param(48, 1, None, marks=pytest.mark.slow),
        pytest.param(9001, 2, 1, marks=pytest.mark.slow),  # More energies than are ranked.
    ],
)
def test_every_step_is_the_same(device, n, count, block):
    values = changing_noises(n, 4)[-count:]
    assert_close(every_step(CudaBackend(device, block), values), every_step(CpuBackend(), values))


@pytest.mark.slow
def test_no_model_rests_on_the_last_bit_of_a_devices_functions(emulator):
    plan = Transform(400, ("haar",), "reflect", 1)
    signals = [Observed(values, 0.0, 1.0, 1e-11, plan) for values in changing_noises(400, 60)]
    device = CudaBackend(emulator(kernels=rounded_otherwise()), 1)
    found, expected = (rows.stack(auto.fit_together(backend, signals)) for backend in (device, CpuBackend()))
    assert len(set(expected.kind)) == 4 and not np.array_equal(found.profile, expected.profile)
    assert_close(found, expected)


@pytest.mark.slow
def test_nor_does_any_draw(emulator):
    device = CudaBackend(emulator(kernels=rounded_otherwise()), 1)
    assert_denoises_alike(device, changing_noises(256, 6), wavelet=["haar", "db2"], draws=32)


def test_counts_are_the_same(device):
    counts = np.random.default_rng(0).poisson(np.linspace([0, 9], [3, 40], 60).T)
    assert_denoises_alike(CudaBackend(device, 2), counts, noise="poisson", wavelet="haar", draws=4)


@pytest.mark.parametrize("noise", ["auto", "varying"])
def test_whole_even_signals_run_no_kernel_on_the_host(emulator, monkeypatch, noise):
    monkeypatch.setattr(HOST, "_spread", lambda kernel, *_: pytest.fail(f"{kernel} ran on the host"))
    backend = CudaBackend(emulator(), 1)
    aibt.denoise(changing_noises(200, 4), noise=noise, wavelet="haar", draws=2, backend=backend)
    assert set(LISTENING) <= {kernel for kernel, *_ in backend.device.launches}
