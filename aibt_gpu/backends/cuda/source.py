"""Putting the CUDA source together, and reading the kernels' signatures from it."""

import re
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from aibt_gpu.backends import layout
from aibt_gpu.model import hyperprior

MAX_BLOCK = 512
PIECE = 1024
"""One block tallies or draws so many sites or slots."""
OPTIONS = ("--std=c++17", "--fmad=false")  # A fused multiply-add would round differently from the CPU.
FILES = (
    *("common", "tree", "series", "weights", "sweep", "draws"),
    *("fit", "m_step", "curves", "transforms", "cosines", "summaries"),
)

_TYPES = {"u8": "u1", "u16": "u2", "i32": "i4", "u32": "u4", "i64": "i8", "f64": "f8"}
_KERNEL = re.compile(r'extern "C" __global__ void\s+(?:__launch_bounds__\([\w, ]+\)\s+)?(\w+)\(([^)]*)\)')
_PARAMETER = re.compile(r"(Array<)?(?:const )?(\w+)>? (\w+)")


class Parameter(NamedTuple):
    """One parameter of a kernel, as its source declares it."""

    name: str
    dtype: np.dtype
    is_array: bool


@cache
def source() -> str:
    """Give one translation unit: the constants that Python shares, then the .cu files."""
    names = {**vars(layout), **vars(hyperprior), "MAX_BLOCK": MAX_BLOCK, "PIECE": PIECE}
    lines = [f"constexpr auto {name} = {value!r};" for name, value in names.items() if name.isupper()]
    for name in FILES:
        lines += [f'#line 1 "{name}.cu"', (files(__package__) / "kernels" / f"{name}.cu").read_text("utf-8")]
    return "\n".join(lines)


def _parameter(text: str) -> Parameter:
    match = _PARAMETER.fullmatch(text.strip())
    assert match, text
    return Parameter(match[3], np.dtype(_TYPES[match[2]]), bool(match[1]))


@cache
def signatures() -> dict[str, list[Parameter]]:
    """Give each kernel's parameters."""
    return {
        name: [_parameter(text) for text in listed.split(",")] for name, listed in _KERNEL.findall(source())
    }
