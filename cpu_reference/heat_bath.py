"""Heat-bath coupling from the past, one chain and one site at a time, on the product's random stream.

This is also the speed baseline, so it is plain but wastes nothing: thresholds are computed once, cover
counts are kept and touched only on a change, every random byte is used, and a site that its byte alone
empties does not count its cover.
"""

import hashlib
import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp, softmax

from cpu_reference.compiled import compiled
from cpu_reference.model import Problem, log_terms, neighbour_table
from cpu_reference.normal import quantile

_LEAD, _TAIL, _MARK = 0, 1, 2
_MASK = 0xFFFFFFFF


class Draws(NamedTuple):
    """One row to a draw."""

    counts: np.ndarray
    coefficients: np.ndarray
    sweeps: np.ndarray


@compiled
def philox(c0: int, c1: int, c2: int, c3: int, k0: int, k1: int) -> tuple[int, int, int, int]:
    """Philox4x32-10."""
    for _ in range(10):
        p0, p1 = 0xD2511F53 * c0, 0xCD9E8D57 * c2
        c0, c1, c2, c3 = (p1 >> 32 ^ c1 ^ k0) & _MASK, p1 & _MASK, (p0 >> 32 ^ c3 ^ k1) & _MASK, p0 & _MASK
        k0, k1 = k0 + 0x9E3779B9, k1 + 0xBB67AE85
    return c0, c1, c2, c3


@compiled
def _coalesces(
    occupied: np.ndarray,
    cover: np.ndarray,
    leads: np.ndarray,
    lattice: tuple,
    address: tuple,
    horizon: int,
    repels: bool,
) -> bool:
    """Run the lower (column 0) and upper (column 1) chains from `horizon` sweeps before time 0."""
    order, members, sizes, thresholds, highest = lattice
    draw, k0, k1 = address
    for site in range(len(order)):
        occupied[site, 0], occupied[site, 1], cover[site, 0], cover[site, 1] = 0, 1, 0, sizes[site]
    lead_bytes = leads.view(np.uint8)
    for sweep in range(horizon, 0, -1):
        for block in range(len(leads)):
            leads[block, 0], leads[block, 1], leads[block, 2], leads[block, 3] = philox(
                block, sweep, draw, _LEAD, k0, k1
            )
        for visit in range(len(order)):
            site = order[visit]
            lead = np.int64(lead_bytes[visit >> 4, visit & 15])
            was_low, was_high = occupied[site, 0], occupied[site, 1]
            low = high = False
            if lead <= highest[site]:
                c_low = c_high = 0
                for i in range(sizes[site]):
                    c_low += cover[members[site, i], 0] == was_low
                    c_high += cover[members[site, i], 1] == was_high
                if repels:
                    c_low, c_high = c_high, c_low
                t_low, t_high = thresholds[site, c_low], thresholds[site, c_high]
                uniform = lead << 32
                if lead == t_low >> 32 or lead == t_high >> 32:
                    uniform |= philox(visit, sweep, draw, _TAIL, k0, k1)[0]
                low, high = uniform < t_low, uniform < t_high
            if low != was_low:
                occupied[site, 0] = low
                for i in range(sizes[site]):
                    cover[members[site, i], 0] += 1 if low else -1
            if high != was_high:
                occupied[site, 1] = high
                for i in range(sizes[site]):
                    cover[members[site, i], 1] += 1 if high else -1
    differences = 0
    for site in range(len(order)):
        differences += occupied[site, 0] != occupied[site, 1]
    return differences == 0


@compiled
def _draw(result: Draws, lattice: tuple, marks: tuple, key: tuple, horizons: tuple, repels: bool) -> bool:
    x, sigma, ratio, z, cumulative = marks
    occupied, cover = np.empty((len(x), 2), np.int8), np.empty((len(x), 2), np.int8)
    leads = np.empty((len(x) // 16 + 1, 4), np.uint32)
    for draw in range(len(result.sweeps)):
        horizon = horizons[0]
        while not _coalesces(occupied, cover, leads, lattice, (draw, key[0], key[1]), horizon, repels):
            horizon *= 2
            if horizon > horizons[1]:
                return False
        result.sweeps[draw] = horizon
        for site in range(len(x)):
            if occupied[site, 0]:
                w0, w1, w2, w3 = philox(site, 0, draw, _MARK, key[0], key[1])
                u, v = ((w0 << 20 | w1 >> 12) + 0.5) / 2**52, ((w2 << 20 | w3 >> 12) + 0.5) / 2**52
                count = 1
                while count < cumulative.shape[1] and cumulative[site, count - 1] <= u:
                    count += 1
                shrink = 1 - 1 / (1 + ratio[site] * (1.0 if count == 1 else float(count) ** z))
                result.counts[draw, site] = count
                result.coefficients[draw, site] = shrink * x[site] + sigma * math.sqrt(shrink) * quantile(v)
    return True


def sample(
    problem: Problem,
    draws: int,
    seed: int = 0,
    stream: int = 0,
    *,
    first_horizon: int = 1,
    max_sweeps: int = 1 << 14,
) -> Draws:
    """Exact draws, the same as those of `aibt_gpu.sample` for that seed and stream."""
    x, sigma, tau = problem.coefficients, float(problem.sigma), problem.by_site(problem.tau)
    terms = log_terms(x, sigma, problem.by_site(problem.lam), tau, problem.z)
    probability = expit(logsumexp(terms, axis=1)[:, None] - np.arange(10) * math.log(problem.gamma))
    thresholds = np.rint(probability * 2**40).astype(np.int64)
    j = problem.by_site(tuple(range(len(x).bit_length()))).astype(int)
    order = np.argsort(4 * (j % 3) + (np.arange(len(x)) + 1 - 2**j) % 4, kind="stable").astype(np.uint32)
    lattice = order, *neighbour_table(len(x), problem.neighbourhood), thresholds, thresholds.max(axis=1) >> 32
    marks = x, sigma, (tau / sigma) ** 2, float(problem.z), softmax(terms, axis=1).cumsum(axis=1)
    key = int.from_bytes(hashlib.blake2b(f"{seed}/{stream}".encode(), digest_size=8).digest(), "little")
    result = Draws(np.zeros((draws, len(x)), np.int32), np.zeros((draws, len(x))), np.zeros(draws, np.int64))
    if not _draw(
        result, lattice, marks, (key & _MASK, key >> 32), (first_horizon, max_sweeps), problem.gamma < 1
    ):
        raise RuntimeError(f"a chain had not coalesced from {max_sweeps} sweeps back")
    return result
