"""The noise is found on the host. A device turns its model into the same draws as the CPU does."""

import numpy as np
import pytest

from aibt_gpu.backends.cuda.backend import CudaBackend
from tests.backends.cuda.test_backend import assert_denoises_alike
from tests.emulator import rounded_otherwise
from tests.support import changing_noises, noisy_steps


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*a large part of the variation")
def test_no_draw_rests_on_the_last_bit_of_a_devices_functions(emulator):
    device = CudaBackend(emulator(kernels=rounded_otherwise()), 1)
    assert_denoises_alike(device, changing_noises(256, 6), wavelet=["haar", "db2"], draws=32)


def test_counts_are_the_same(device):
    counts = np.random.default_rng(0).poisson(np.linspace([0, 9], [3, 40], 60).T)
    assert_denoises_alike(CudaBackend(device, 2), counts, noise="poisson", wavelet="haar", draws=4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")
@pytest.mark.parametrize("arguments", [{"blank": (0, 15)}, {"repeats": True}, {"related": True}])
def test_so_are_a_blank_trials_and_channels(emulator, arguments):
    device = CudaBackend(emulator(kernels=rounded_otherwise()), 1)
    assert_denoises_alike(device, noisy_steps(3, 64), wavelet="haar", draws=8, **arguments)
