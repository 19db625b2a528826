"""Compile the kernels for a real GPU without one, and read what the assembler says that they use."""

import ctypes
import re
from functools import cache
from importlib.metadata import distribution

from aibt_gpu.backends.cuda.source import OPTIONS, source

ARCHITECTURES = (75, 80, 90, 100, 120)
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


def compiles_under_cuda_12(architecture, text=None):
    """Pascal and Volta need NVRTC 12, which this CuPy does not load."""
    library = distribution("nvidia-cuda-nvrtc-cu12").locate_file("nvidia/cuda_nvrtc/lib/libnvrtc.so.12")
    nvrtc, program = ctypes.CDLL(str(library)), ctypes.c_void_p()
    flags = [flag.encode() for flag in (*OPTIONS, *CUPY_FLAGS, f"-arch=sm_{architecture}")]
    assert not nvrtc.nvrtcCreateProgram(
        ctypes.byref(program), (text or source()).encode(), None, 0, None, None
    )
    status = nvrtc.nvrtcCompileProgram(program, len(flags), (ctypes.c_char_p * len(flags))(*flags))
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    return status == 0


def resources(architecture, *flags):
    """{kernel: (registers, bytes spilled)}"""
    found = _REPORT.findall(_compiled(architecture, *flags)[0])
    return {name: (int(registers), int(stores) + int(loads)) for name, stores, loads, registers in found}


def double_precision(architecture):
    """{kernel: its instructions that work in double precision, or call a function that might}"""
    kernels = re.findall(r"\.entry (\w+)\((.*?)\n}\n", _compiled(architecture)[1], re.S)
    return {name: len(_DOUBLE.findall(text)) + text.count("call.uni") for name, text in kernels}
