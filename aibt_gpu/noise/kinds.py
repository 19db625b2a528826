"""The kinds of noise, by the names in `defaults.NOISES`."""

from aibt_gpu.noise import auto, coloured, poisson, varying, white
from aibt_gpu.noise.model import Kind, one_by_one

KINDS: dict[str, Kind] = {
    "auto": auto.fit_together,
    "white": lambda _, signals: white.fit_together(signals),
    "coloured": one_by_one(coloured.fit),
    "varying": varying.fit_together,
    "poisson": one_by_one(poisson.fit),
}
