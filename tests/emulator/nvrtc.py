"""Compile the kernels for a real GPU without one, and read what the assembler says that they use."""

import re

from aibt_gpu.backends.cuda.source import OPTIONS, source

ARCHITECTURES = (75, 80, 90, 100)
CUPY_FLAGS = ("-ftz=true", "--device-as-default-execution-space")

_REPORT = re.compile(
    r"Function properties for (\w+)\n.*? (\d+) bytes spill stores, "
    r"(\d+) bytes spill loads\n.*?Used (\d+) registers"
)


def resources(architecture, *flags):
    """{kernel: (registers, bytes spilled)}"""
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(source(), "aibt.cu", [], [])
    try:
        nvrtc.compileProgram(
            program, [*OPTIONS, *CUPY_FLAGS, f"-arch=sm_{architecture}", "--ptxas-options=-v", *flags]
        )
    except nvrtc.NVRTCError as error:
        raise AssertionError(nvrtc.getProgramLog(program)) from error
    assert nvrtc.getCUBIN(program)
    found = _REPORT.findall(nvrtc.getProgramLog(program))
    nvrtc.destroyProgram(program)
    return {name: (int(registers), int(stores) + int(loads)) for name, stores, loads, registers in found}
