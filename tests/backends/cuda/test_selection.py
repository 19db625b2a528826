import sys
import time
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import MagicMock

import numpy as np
import pytest

import aibt_gpu as aibt
from aibt_gpu import timing, verification
from aibt_gpu.backends import selection
from aibt_gpu.backends.cpu import CpuBackend
from aibt_gpu.backends.cuda import device
from aibt_gpu.backends.cuda.backend import CudaBackend
from aibt_gpu.backends.cuda.source import signatures
from aibt_gpu.denoising.self_check import self_check
from aibt_gpu.errors import MissingExtraError
from aibt_gpu.studies import gain
from tests.emulator import rounded_otherwise
from tests.support import needs, noisy_steps


@pytest.fixture(autouse=True)
def forget_the_gpu():
    caches = selection._opened, selection._first_look, selection._checked_cuda, device.has_nvidia_driver

    def forget():
        for cached in caches:
            cached.cache_clear()

    forget()
    yield
    forget()


def plug_in(monkeypatch, *devices, block=2):
    """Gives a list whose only item is the number of the current one."""
    current = [0]
    monkeypatch.setattr(selection, "has_nvidia_driver", lambda: True)
    monkeypatch.setattr(selection, "current_device", lambda: current[0])
    monkeypatch.setattr(selection, "_opened", lambda number: CudaBackend(devices[number], block))
    return current


def faulty(emulator, fault):
    class Faulty(emulator):
        def download(self, stream, buffers):
            if fault == "crash":
                raise RuntimeError("illegal address")
            return [a * (1 + 1e-6) if a.dtype.kind == "f" else a for a in super().download(stream, buffers)]

    return Faulty()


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
    monkeypatch.setattr(selection, "has_nvidia_driver", lambda: True)
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert chosen("auto") == "cpu"
    with pytest.raises(aibt.BackendError, match=r"pip install .cupy-cuda13x.*CUDA 12.*cupy-cuda12x"):
        chosen("cuda")


def test_with_no_driver_auto_does_not_even_import_cupy(monkeypatch):
    monkeypatch.setattr(selection, "has_nvidia_driver", lambda: False)
    monkeypatch.setattr(device, "_import_cupy", lambda: pytest.fail("it is slow to import"))
    assert chosen("auto") == "cpu"


def test_a_gpu_that_passes_its_self_check_is_used(monkeypatch, emulator):
    plug_in(monkeypatch, emulator())
    assert chosen("auto") == chosen("cuda") == "cuda"


def test_the_self_check_reaches_every_kernel_and_allows_for_last_bits(emulator):
    gpu = emulator(kernels=rounded_otherwise())
    found, expected = self_check(CudaBackend(gpu, 1)), self_check(CpuBackend())
    assert {kernel for kernel, *_ in gpu.launches} == set(signatures()) - {"median"}
    assert found[0].noise.kind.tolist() == ["varying"] * 2 and selection.agree(found, expected)


def test_each_call_uses_the_device_that_is_current(monkeypatch, emulator):
    devices = emulator(), emulator()
    current = plug_in(monkeypatch, *devices)
    for current[0] in (0, 1, 0):
        before = [len(gpu.launches) for gpu in devices]
        aibt.sample([1.0], sigma=1.0, draws=2, backend="cuda")
        used = [len(gpu.launches) > count for gpu, count in zip(devices, before, strict=True)]
        assert used == [current[0] == 0, current[0] == 1]


@pytest.mark.parametrize(
    "error", ["ImportError('DLL load failed')", "OSError(126)", "ModuleNotFoundError(name='x')"]
)
@pytest.mark.parametrize(
    "library", ["nvcuda.dll", "libcuda.so.1", None], ids=["Windows", "WSL2", "no driver"]
)
def test_a_cupy_that_fails_to_import_is_reported_wherever_there_is_a_driver(
    monkeypatch, tmp_path, error, library
):
    def load(name):
        if name != library:
            raise OSError(name)

    (tmp_path / "cupy.py").write_text(f"raise {error}")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    monkeypatch.setattr("aibt_gpu.backends.cuda.device.ctypes", SimpleNamespace(CDLL=load))
    with pytest.warns(aibt.AibtWarning, match="GPU cannot be used") if library else nullcontext():
        assert chosen("auto") == "cpu"


@pytest.mark.parametrize("fault", ["wrong", "crash"])
def test_a_gpu_that_fails_it_gets_a_warning_or_an_error(monkeypatch, emulator, fault):
    plug_in(monkeypatch, faulty(emulator, fault))
    with pytest.warns(aibt.AibtWarning, match="using the CPU.*self-check"):
        assert chosen("auto") == "cpu"
    with pytest.raises(aibt.BackendError, match="self-check"):
        aibt.sample([1.0], sigma=1.0, backend="cuda")


def test_a_forked_child_falls_back_and_is_told_to_spawn(monkeypatch, emulator):
    plug_in(monkeypatch, emulator())
    assert aibt.sample([1.0], sigma=1.0, draws=2, backend="cuda")
    monkeypatch.setattr(selection, "os", SimpleNamespace(getpid=lambda: -1))
    with pytest.warns(aibt.AibtWarning, match="using the CPU.*forked"):
        assert chosen("auto") == "cpu"
    with pytest.raises(aibt.BackendError, match='"spawn"'):
        chosen("cuda")


@pytest.fixture
def cupy(monkeypatch, tmp_path):
    """A stand-in, which shows what is asked of CuPy and nothing of what a GPU then does."""
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path))
    stand_in = MagicMock()
    stand_in.RawModule().get_function().shared_size_bytes = 0
    monkeypatch.setitem(sys.modules, "cupy", stand_in)
    monkeypatch.setattr(selection, "has_nvidia_driver", lambda: True)
    return stand_in


@pytest.mark.parametrize("call", ["getDeviceCount", "getDevice"])
def test_so_does_one_whose_parent_used_cuda_by_itself(cupy, call):
    error = RuntimeError("cudaErrorInitializationError")
    error.status, getattr(cupy.cuda.runtime, call).side_effect = 3, error
    with pytest.warns(aibt.AibtWarning, match='"spawn"') as seen:
        assert chosen("auto") == "cpu"
    assert "pip install" not in str(seen[0].message)


def test_only_a_slow_compilation_is_announced(cupy, monkeypatch, capsys):
    device.CupyDevice()
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(device, "_QUIET_SECONDS", 0)
    module = cupy.RawModule()
    cupy.RawModule.side_effect = lambda **_: time.sleep(0.3) or module
    device.CupyDevice()
    assert "CUPY_CACHE_DIR" in capsys.readouterr().err


def test_memory_that_other_streams_keep_is_not_counted_as_free(cupy):
    gpu, pool, card = device.CupyDevice(), cupy.get_default_memory_pool(), cupy.cuda.Device()
    pool.free_all_blocks.side_effect = lambda: setattr(card, "mem_info", (900, 1000))
    card.mem_info, pool.free_bytes.return_value = (600, 1000), 300
    assert gpu.free_memory() == 600
    card.mem_info, pool.free_bytes.return_value = (100, 1000), 800
    assert gpu.free_memory() == 900


def test_a_download_waits_for_its_stream_before_it_reads(cupy):
    calls = MagicMock()
    device.CupyDevice().download(calls.stream, (calls.buffer,))
    assert [name for name, *_ in calls.method_calls] == ["stream.synchronize", "buffer.get"]


@pytest.fixture
def small_report(monkeypatch):
    """The emulator is slow, so the checks' draws and the timed works are cut down."""
    monkeypatch.setattr(verification, "DRAWS", 20_000)
    monkeypatch.setattr(verification, "LONG", (1 << 15) - 1)
    monkeypatch.setattr(timing, "DENOISINGS", [(2, 32)])
    monkeypatch.setattr(timing, "SAMPLINGS", [(8, 64)])
    monkeypatch.setattr(gain, "SPEC", gain.SPEC | {"lengths": 32, "methods": "aibt-exact"})
    monkeypatch.setattr(gain, "REPLICATES", 4)
    monkeypatch.setattr(gain, "Cluster", lambda *_, **__: nullcontext(TwoWorkers()))


class TwoWorkers:
    size, workers = 2, (0, 1)

    def map(self, function, tasks):
        return ((tag, function(CpuBackend(1), *arguments)) for tag, arguments in tasks)


@pytest.mark.slow
def test_one_command_checks_a_gpu_times_it_and_writes_a_report(monkeypatch, emulator, command, small_report):
    plug_in(monkeypatch, emulator(), block=1)
    status, out, _ = command("verify", "--backend", "cuda", "--report", "report.txt")
    assert status == 0 and Path("report.txt").read_text() == out and out.endswith("All checks passed.\n")
    assert (out.count("ok     cuda"), out.count("times as fast")) == (10, 4) and "cuda: emulator" in out
    assert "a study with one worker" in out and "all workers (2 on GPUs" in out and "the limit" in out


def test_the_report_names_what_limits_a_study_and_does_without_ray(emulator, small_report, monkeypatch):
    assert gain.what_limits(900, 1000, 0.2).startswith("the cores")
    assert gain.what_limits(300, 1000, 0.2).startswith("the GPU")
    monkeypatch.setattr(gain, "Cluster", MagicMock(side_effect=MissingExtraError("a cluster needs ray")))
    (same, _), (is_well, line) = gain.study_gain(CudaBackend(emulator(), 1))
    assert same and is_well and "needs ray" in line


def test_under_unified_memory_an_upload_does_not_alias_the_callers_array(cupy, monkeypatch):
    monkeypatch.setenv("CUPY_ENABLE_UMP", "1")
    device.CupyDevice().upload(MagicMock(), array := np.arange(3.0))
    assert not np.shares_memory(cupy.array.call_args.args[0], array)


def test_a_timed_result_that_differs_is_a_failure(emulator, small_report):
    assert not next(timing.time_both(CpuBackend(), CudaBackend(faulty(emulator, "wrong"), 1))).same


def test_a_report_says_why_there_was_no_gpu(monkeypatch, command):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert command("verify", "--backend", "cuda", "--report", "report.txt")[0] == 1
    assert "CUDA needs CuPy" in Path("report.txt").read_text()
