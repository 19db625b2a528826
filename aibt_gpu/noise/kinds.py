"""The kinds of noise, by the names in `defaults.NOISES`."""

from aibt_gpu.noise import coloured, white
from aibt_gpu.noise.model import Kind

KINDS: dict[str, Kind] = {"white": white.fit, "coloured": coloured.fit}
