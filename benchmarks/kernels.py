"""What the compilers make of the sweep: vector widths on CPUs, and resources on GPUs. No timing."""

import os
import re
import subprocess
import sys
import tempfile
from typing import Any

from aibt_gpu.backends.cuda.backend import BYTES_PER_SITE, sweep_block
from benchmarks.common import table
from tests.emulator.nvrtc import ARCHITECTURES, resources

# For each multiprocessor: threads, blocks, KB of shared memory, and the KB of it reserved for each block.
LIMITS = {75: (1024, 16, 64, 0), 80: (2048, 32, 164, 1), 90: (2048, 32, 228, 1), 100: (2048, 32, 228, 1)}
REGISTERS = 65536

# It is compiled but not run, so the target need not be this machine.
_ASSEMBLY = """
from aibt_gpu.backends.cpu.compiling import ready
sweep = ready("sweep")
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


def gpu_use(architecture: int) -> list[Any]:
    used, (threads, blocks, shared, reserved) = resources(architecture), LIMITS[architecture]
    registers, spilled = used["sweep"]

    def occupancy(n: int) -> str:
        block = sweep_block(n)
        warps = REGISTERS // 4 // (-(-registers // 8) * 8 * 32) * 4  # Allotted by eights, in four partitions.
        resident = min(
            threads // block,
            blocks,
            warps * 32 // block,
            shared * 1024 // (BYTES_PER_SITE * n + reserved * 1024),
        )
        return f"{resident * block / threads:.0%}"

    largest = 1 << ((shared - reserved) * 1024 // BYTES_PER_SITE).bit_length() - 1
    most = max(count for count, _ in used.values())
    return [
        f"sm_{architecture}",
        registers,
        spilled,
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
        "Occupancy, n = 256",
        "n = 2048",
        "n = 16,384",
        "Largest n in shared memory",
        "Most registers in any kernel",
    ]
    table("The CUDA sweep", header, map(gpu_use, ARCHITECTURES))
