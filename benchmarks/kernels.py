"""What the compilers make of the sweep: vector widths on CPUs, and resources on GPUs.

Also what can be counted of a GPU's use without one. Nothing here times a GPU.
"""

import os
import re
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from typing import Any

import numpy as np

import aibt_gpu as aibt
from aibt_gpu.backends.cpu import CpuBackend
from aibt_gpu.backends.cuda.backend import BYTES_PER_SITE, CudaBackend
from aibt_gpu.backends.cuda.shapes import sweep_block, working_lanes
from aibt_gpu.denoising.models.wavelets import Wavelets
from aibt_gpu.model.lattice import visits
from aibt_gpu.studies.paper import SIGNALS
from aibt_gpu.transform.plan import Transform
from benchmarks.common import hardware, seconds, spread, table
from tests.bases import basis_for
from tests.cells import cell
from tests.emulator.nvrtc import ARCHITECTURES, double_precision, resources
from tests.emulator.replay import Remembering, Replay

# For each multiprocessor: threads, blocks, KB of shared memory, and the KB of it reserved for each block.
LIMITS = {75: (1024, 16, 64, 0), 80: (2048, 32, 164, 1), 90: (2048, 32, 228, 1), 100: (2048, 32, 228, 1)}
LIMITS[120] = (1536, 24, 100, 1)
REGISTERS = 65536
BATCH = 32
NOISES = {"white": "White", "changing": "Of changing size", "counts": "Counts"}

denoise = partial(aibt.denoise, progress=False)

# It is compiled but not run, so the target need not be this machine.
_ASSEMBLY = """
from aibt_gpu.backends.cpu.compiling import ready
from aibt_gpu.backends.kernels import Sweep
sweep = ready(Sweep)
print(sweep.inspect_asm(sweep.signatures[0]))
"""


def vector_use(name: str, cpu: str) -> list[Any]:
    with tempfile.TemporaryDirectory() as cache:
        variables = {**os.environ, "NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": cache}
        assembly = subprocess.check_output([sys.executable, "-c", _ASSEMBLY], env=variables, text=True)

    def uses(instruction: str) -> str:
        widths = re.findall(rf"\b{instruction}\s.*%([xyz]mm)\d+[^,\n]*$", assembly, re.M)
        return ", ".join(f"{widths.count(width)} {width}" for width in sorted(set(widths)))

    return [name, uses("vpmuludq"), uses("vp(?:add|sub)b"), uses("vpblend(?:vb|mb)"), uses("vpshufb")]


def plan_for(n: int) -> tuple[Transform, np.ndarray]:
    """Give the plan of a default `denoise`, and the sizes of its coding sets."""
    basis = basis_for(Wavelets, np.zeros(n))
    return basis.plan, np.diff(visits(basis.shifts(64).window).set_starts)


def lanes(n: int) -> list[Any]:
    plan, sizes = plan_for(n)
    block = sweep_block(sizes)
    return [
        n,
        sizes.sum(),
        block,
        f"{working_lanes(sizes, block):.0%}",
        f"{BYTES_PER_SITE * plan.length / 1024:g}",
    ]


def batch(count: int, noise: str = "white") -> np.ndarray:
    """Of the four test signals, at n = 1024 and RSNR 7."""
    cells = [cell(name, 1024, 7, count // 4) for name in SIGNALS]
    truth = np.repeat([each[0] for each in cells], count // 4, axis=0)
    errors = np.concatenate([each[1] for each in cells]) - truth
    if noise == "counts":
        return np.random.default_rng(0).poisson(10 * (truth - truth.min(axis=1, keepdims=True)) + 1)
    return truth + errors * (np.exp(np.sin(np.linspace(0, 2 * np.pi, 1024))) if noise == "changing" else 1)


def on_a_card(signals: np.ndarray, **given: Any) -> Remembering:
    """Give an emulated card of 80 multiprocessors and 16 GB, after a default `denoise` on it."""
    device = Remembering(resident_blocks=32 * 80)
    device.free = 16 << 30
    denoise(signals, backend=CudaBackend(device, 1), **given)
    return device


def waits(name: str, noise: str) -> list[Any]:
    devices = [on_a_card(signal) for signal in batch(4, noise)]
    counts = [(device.waits, len(device.launches)) for device in devices]
    return [name, *(f"{min(each)} to {max(each)}" for each in zip(*counts, strict=True))]


class Clocked(CpuBackend):
    """It times its kernels, in a list that its teams share."""

    def __init__(self) -> None:
        super().__init__(1)
        self.times: list[float] = []

    def run(self, call: Any) -> None:
        self.times.append(seconds(lambda: CpuBackend.run(self, call)))


def host_share(name: str, noise: str, is_given: bool) -> list[Any]:
    """Time the CUDA backend's own code on a device that answers at once, in turn with one CPU thread."""
    signals = batch(BATCH, noise)
    given = {"noise": denoise(signals).noise} if is_given else {}
    device, rounds = on_a_card(signals, **given), []

    def replay() -> None:
        denoise(signals, backend=CudaBackend(Replay(device), 1), **given)

    denoise(signals[:8], threads=1)
    for _ in range(5):
        cpu = Clocked()
        before, whole, after = map(seconds, (replay, partial(denoise, signals, backend=cpu, **given), replay))
        rounds.append((whole, (before + after) / 2, whole - sum(cpu.times)))
    whole, on_host, outside = np.transpose(rounds)
    times = whole / BATCH * 1e3, on_host / BATCH * 1e3, 100 * on_host / whole, 100 * outside / whole
    return [
        f"{name}, {'given' if is_given else 'found'}",
        device.waits,
        len(device.launches),
        *map(spread, times),
    ]


def gpu_use(architecture: int) -> list[Any]:
    used, (threads, blocks, shared, reserved) = resources(architecture), LIMITS[architecture]
    registers, spilled = used["sweep"]

    def occupancy(n: int) -> str:
        plan, sizes = plan_for(n)
        block = sweep_block(sizes)
        warps = REGISTERS // 4 // (-(-registers // 8) * 8 * 32) * 4  # Allotted by eights, in four partitions.
        resident = min(
            threads // block,
            blocks,
            warps * 32 // block,
            shared * 1024 // (BYTES_PER_SITE * plan.length + reserved * 1024),
        )
        return f"{resident * block / threads:.0%}" if resident else "in global memory"

    largest = 1 << ((shared - reserved) * 1024 // BYTES_PER_SITE).bit_length() - 1
    most = max(count for count, _ in used.values())
    return [
        f"sm_{architecture}",
        registers,
        spilled,
        double_precision(architecture)["sweep"],
        *map(occupancy, (256, 2048, 16384)),
        f"{largest:,}",
        most,
    ]


if __name__ == "__main__":
    targets = [("AVX2", "haswell"), ("AVX-512", "x86-64-v4")]
    table(
        "The CPU sweep's instructions",
        ["Target", "Philox multiplies", "Byte additions", "Byte selections", "Byte shuffles"],
        (vector_use(*t) for t in targets),
    )
    header = [
        "Target",
        "Registers",
        "Spilled bytes",
        "Double-precision instructions",
        "Occupancy, n = 256",
        "n = 2048",
        "n = 16,384",
        "Largest lattice in shared memory",
        "Most registers in any kernel",
    ]
    table("The CUDA sweep", header, map(gpu_use, ARCHITECTURES))
    table(
        "Its blocks",
        ["n", "Sites", "Threads", "Lanes at work", "Shared KiB"],
        map(lanes, (256, 1024, 2048, 16384)),
    )
    warnings.simplefilter("ignore", aibt.AibtWarning)
    table(
        "Default denoise of one signal of 1024",
        ["Noise", "Host waits", "Launches"],
        map(waits, NOISES.values(), NOISES),
    )
    header = [
        *("Noise", "Host waits", "Launches", "One CPU thread, ms a signal", "Left on the host, ms"),
        *("Its share, %", "The CPU backend's own share outside its kernels, %"),
    ]
    shares = (host_share(name, noise, given) for noise, name in NOISES.items() for given in (False, True))
    table(f"A batch of {BATCH} ({hardware()})", header, shares)
