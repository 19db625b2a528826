"""The kinds of noise, by the names in `defaults.NOISES`."""

from aibt_gpu.noise import auto, coloured, poisson, varying, white
from aibt_gpu.noise.model import Kind

KINDS: dict[str, Kind] = {
    "auto": auto.fit_together,
    "white": lambda _, signals: white.fit_together(signals),
    "coloured": lambda _, signals: list(map(coloured.fit, signals)),
    "varying": varying.fit_together,
    "poisson": poisson.fit_together,
}
