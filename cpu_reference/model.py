"""The model, written directly from its definition."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import gammaln


@cache
def neighbourhoods(sites: int, kind: str = "full") -> list[list[int]]:
    """B(u) for each site u = 2^j - 1 + k."""
    levels = sites.bit_length()
    result = []
    for j in range(levels):
        for k in range(2**j):
            members = [(j, k - 1), (j, k), (j, k + 1), (j - 1, k // 2), (j + 1, 2 * k), (j + 1, 2 * k + 1)]
            if kind == "full":
                members += [(j - 1, k // 2 + (1 if k % 2 else -1)), (j + 1, 2 * k - 1), (j + 1, 2 * k + 2)]
            result.append(sorted({2**row - 1 + at % 2**row for row, at in members if 0 <= row < levels}))
    return result


@cache
def neighbour_table(sites: int, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """`neighbourhoods` for numba: rows of nine, and the length of each."""
    sets = neighbourhoods(sites, kind)
    rows = [members + [0] * (9 - len(members)) for members in sets]
    return np.array(rows, np.uint32), np.array([len(members) for members in sets], np.uint32)


@dataclass(frozen=True)
class Problem:
    """Data and prior. `lam` and `tau` are numbers, or one for each level."""

    coefficients: np.ndarray
    sigma: float
    lam: float | tuple[float, ...]
    gamma: float
    tau: float | tuple[float, ...]
    z: float = 1.0
    neighbourhood: str = "full"

    def by_site(self, value: float | tuple[float, ...]) -> np.ndarray:
        """Repeat each level's value at all its sites."""
        levels = len(self.coefficients).bit_length()
        return np.repeat(np.broadcast_to(value, levels), 2 ** np.arange(levels)).astype(float)


def log_terms(x: np.ndarray, sigma: float, lam: np.ndarray, tau: np.ndarray, z: float) -> np.ndarray:
    """log[lam^k / k! N(x; 0, sigma^2 + tau^2 k^z) / N(x; 0, sigma^2)]: a row to a site, for k = 1, 2, ...

    The range grows until the rest is negligible even at the greatest likelihood that any k could have.
    """
    x2, lam, ratio = (x[:, None] / sigma) ** 2, lam[:, None], (tau[:, None] / sigma) ** 2
    greatest = np.where(x2 > 1, (x2 - 1 - np.log(np.maximum(x2, 1))) / 2, 0)
    length = 16
    while True:
        k = np.arange(1.0, length + 1)
        poisson, variance = k * np.log(lam) - gammaln(k + 1), 1 + ratio * k**z
        terms = poisson - np.log(variance) / 2 + x2 * (1 - 1 / variance) / 2
        if length > 2 * lam.max() and np.all((poisson[:, -1:] + greatest)[:, 0] < terms.max(axis=1) - 40):
            return terms
        length = math.ceil(1.5 * length)
