"""The kinds of noise, by the names in `defaults.NOISES`."""

from aibt_gpu.noise import auto, coloured, poisson, varying, white
from aibt_gpu.noise.model import Kind

KINDS: dict[str, Kind] = {
    "auto": auto.fit,
    "white": white.fit,
    "coloured": coloured.fit,
    "varying": varying.fit,
    "poisson": poisson.fit,
}
