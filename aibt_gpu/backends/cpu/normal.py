"""Many normal quantiles at once, by Wichura's algorithm AS 241 (Applied Statistics, 1988).

It is accurate to a few last bits. No operation is fused or reordered, so a vector gives the bits that a
scalar would.
"""

import math

import numpy as np

from aibt_gpu.backends.cpu.jit import helper, inline
from aibt_gpu.backends.cpu.scalars import peek, poke

# These are numerators and denominators, from the highest power down.
_CENTRE = (
    (2509.0809287301226727, 33430.575583588128105, 67265.770927008700853, 45921.953931549871457,
     13731.693765509461125, 1971.5909503065514427, 133.14166789178437745, 3.387132872796366608),
    (5226.495278852854561, 28729.085735721942674, 39307.89580009271061, 21213.794301586595867,
     5394.1960214247511077, 687.1870074920579083, 42.313330701600911252, 1.0),
)  # fmt: skip
_TAIL = (
    (7.7454501427834140764e-4, 0.0227238449892691845833, 0.24178072517745061177, 1.27045825245236838258,
     3.64784832476320460504, 5.7694972214606914055, 4.6303378461565452959, 1.42343711074968357734),
    (1.05075007164441684324e-9, 5.475938084995344946e-4, 0.0151986665636164571966, 0.14810397642748007459,
     0.68976733498510000455, 1.6763848301838038494, 2.05319162663775882187, 1.0),
)  # fmt: skip
_FAR_TAIL = (
    (2.01033439929228813265e-7, 2.71155556874348757815e-5, 0.0012426609473880784386, 0.026532189526576123093,
     0.29656057182850489123, 1.7848265399172913358, 5.4637849111641143699, 6.6579046435011037772),
    (2.04426310338993978564e-15, 1.4215117583164458887e-7, 1.8463183175100546818e-5, 7.868691311456132591e-4,
     0.0148753612908506148525, 0.13692988092273580531, 0.59983220655588793769, 1.0),
)  # fmt: skip


@inline
def _polynomial(a: tuple[float, ...], x: float) -> float:
    return ((((((a[0] * x + a[1]) * x + a[2]) * x + a[3]) * x + a[4]) * x + a[5]) * x + a[6]) * x + a[7]


@inline
def _rational(coefficients: tuple[tuple[float, ...], tuple[float, ...]], x: float) -> float:
    return _polynomial(coefficients[0], x) / _polynomial(coefficients[1], x)


@helper
def normal_quantiles(
    normals: np.ndarray, uniforms: np.ndarray, outliers: np.ndarray, sizes: np.ndarray
) -> None:
    """Fill `normals`. `outliers` and `sizes` are scratch, at least as long as `uniforms`."""
    for i in range(len(uniforms)):
        offset = uniforms[i] - 0.5
        normals[i] = offset * _rational(_CENTRE, 0.180625 - offset * offset)
    total = 0
    for i in range(len(uniforms)):
        poke(outliers, total, i)
        total += abs(uniforms[i] - 0.5) > 0.425
    for i in range(total):
        uniform = peek(uniforms, outliers[i])
        sizes[i] = -math.log(min(uniform, 1.0 - uniform))
    for i in range(total):
        root = math.sqrt(sizes[i])
        sizes[i] = _rational(_TAIL, root - 1.6) if root <= 5.0 else _rational(_FAR_TAIL, root - 5.0)
    for i in range(total):
        poke(normals, outliers[i], math.copysign(sizes[i], peek(uniforms, outliers[i]) - 0.5))
