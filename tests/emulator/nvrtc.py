"""Compile the kernels for a real GPU without one, and read what the assembler says that they use."""

import re
from functools import cache

from aibt_gpu.backends.cuda.source import OPTIONS, source

ARCHITECTURES = (75, 80, 90, 100)
CUPY_FLAGS = ("-ftz=true", "--device-as-default-execution-space")

_REPORT = re.compile(
    r"Function properties for (\w+)\n.*? (\d+) bytes spill stores, "
    r"(\d+) bytes spill loads\n.*?Used (\d+) registers"
)


_DOUBLE = re.compile(r"^\s*(?:@\S+\s+)?(?!ld\.|st\.|mov\.|\.)\S*\.f64\b", re.M)


@cache
def _compiled(architecture, *flags):
    """The assembler's report, and the PTX."""
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(source(), "aibt.cu", [], [])
    try:
        nvrtc.compileProgram(
            program, [*OPTIONS, *CUPY_FLAGS, f"-arch=sm_{architecture}", "--ptxas-options=-v", *flags]
        )
    except nvrtc.NVRTCError as error:
        raise AssertionError(nvrtc.getProgramLog(program)) from error
    assert nvrtc.getCUBIN(program)
    report, ptx = nvrtc.getProgramLog(program), nvrtc.getPTX(program).decode()
    nvrtc.destroyProgram(program)
    return report, ptx


def resources(architecture, *flags):
    """{kernel: (registers, bytes spilled)}"""
    found = _REPORT.findall(_compiled(architecture, *flags)[0])
    return {name: (int(registers), int(stores) + int(loads)) for name, stores, loads, registers in found}


def double_precision(architecture):
    """{kernel: its instructions that work in double precision, or call a function that might}"""
    kernels = re.findall(r"\.entry (\w+)\((.*?)\n}\n", _compiled(architecture)[1], re.S)
    return {name: len(_DOUBLE.findall(text)) + text.count("call.uni") for name, text in kernels}
