import sys

import pytest

import aibt_gpu as aibt
from aibt_gpu import verification
from aibt_gpu.backends import selection
from aibt_gpu.backends.cpu import CpuBackend
from aibt_gpu.backends.cuda.backend import CudaBackend
from tests.support import needs, noisy_steps


@pytest.fixture(autouse=True)
def forget_the_gpu():
    caches = selection.open_cuda, selection._checked_cuda

    def forget():
        for cached in caches:
            cached.cache_clear()

    forget()
    yield
    forget()


def chosen(backend):
    return aibt.denoise(noisy_steps(16), draws=8, backend=backend).diagnostics.backend


def test_with_the_real_cupy_and_no_driver_auto_is_quiet_and_cuda_says_what_is_missing():
    needs(sys.platform == "linux", "CuPy's Linux wheel")
    import cupy

    if cupy.cuda.runtime.driverGetVersion():
        pytest.skip("this machine has an NVIDIA driver")
    assert chosen("auto") == "cpu"
    with pytest.raises(aibt.BackendError, match="no driver is installed"):
        chosen("cuda")


def test_without_cupy_auto_is_quiet_and_cuda_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert chosen("auto") == "cpu"
    with pytest.raises(aibt.BackendError, match=r"pip install \"\.\[cuda13\]\""):
        chosen("cuda")


def test_a_gpu_that_passes_its_self_check_is_used(monkeypatch, emulator):
    monkeypatch.setattr(selection, "open_cuda", lambda: CudaBackend(emulator(), 2))
    assert chosen("auto") == chosen("cuda") == "cuda"


@pytest.mark.parametrize("fault", ["wrong", "crash"])
def test_a_gpu_that_fails_it_gets_a_warning_or_an_error(monkeypatch, emulator, fault):
    class Faulty(emulator):
        def download(self, buffer):
            if fault == "crash":
                raise RuntimeError("illegal address")
            array = super().download(buffer)
            return array * (1 + 1e-6) if array.dtype.kind == "f" else array

    monkeypatch.setattr(selection, "open_cuda", lambda: CudaBackend(Faulty(), 2))
    with pytest.warns(aibt.AibtWarning, match="using the CPU.*self-check"):
        assert chosen("auto") == "cpu"
    with pytest.raises(aibt.BackendError, match="self-check"):
        aibt.sample([1.0], sigma=1.0, backend="cuda")


@pytest.mark.slow
def test_verify_checks_a_gpu_when_there_is_one(emulator):
    results = list(verification.run_checks(CpuBackend(), CudaBackend(emulator(), 1)))
    assert (
        all(passed for _, passed, _ in results) and sum(name.startswith("cuda") for name, *_ in results) == 9
    )
