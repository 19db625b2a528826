"""The paper's sampler: dominated coupling from the past on a birth-death process (its section 3.3)."""

import math
from typing import NamedTuple

import numpy as np

from cpu_reference.compiled import compiled
from cpu_reference.model import Problem, neighbour_table

_SITE, _BIRTH, _DEATH, _MARK = range(4)
_PINNED, _ENORMOUS = 4.0, 10.0
MAX_TOTAL_RATE = 1e5


class Draws(NamedTuple):
    """One row to a draw. A chain that did not coalesce has horizon 0 and no valid draw."""

    counts: np.ndarray
    coefficients: np.ndarray
    horizons: np.ndarray


def _points(rng: np.random.Generator, means: np.ndarray, early: float, late: float) -> np.ndarray:
    """Points of the dominating process that die between two times. Seen backwards, each lives Exp(1)."""
    sites = np.repeat(np.arange(len(means)), rng.poisson(means))
    deaths = rng.uniform(early, late, len(sites))
    return np.column_stack([sites, deaths - rng.exponential(size=len(sites)), deaths, rng.random(len(sites))])


@compiled
def _evolve(
    points: np.ndarray, horizon: float, model: tuple, members: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Give the counts at time 0 of the lower (row 0) and upper (row 1) processes that start at -horizon."""
    x2, ratio, gamma, pinned = model
    counts, cover = np.zeros((2, len(x2)), np.int64), np.zeros((2, len(x2)), np.int64)
    alive = np.zeros((2, len(points)), np.bool_)
    widest = sizes.max()
    most_f2, least_f2 = max(1.0, gamma ** -float(widest)), min(1.0, gamma ** -float(widest))
    most_log_f3 = x2 * ratio / (2 * (1 + ratio))
    f2, f3, f4 = np.empty(2), np.empty(2), np.empty(2)

    def change(process: int, site: int, step: int) -> None:
        counts[process, site] += step
        for i in range(sizes[site]):
            cover[process, members[site, i]] += step

    for site in range(len(pinned)):
        change(0, site, int(pinned[site]))
        change(1, site, int(pinned[site]))
    times = np.concatenate((points[:, _BIRTH], points[:, _DEATH]))
    for event in np.argsort(times):
        point = event % len(points)
        site, mark = int(points[point, _SITE]), points[point, _MARK]
        if event >= len(points):
            for process in range(2):
                if alive[process, point] and times[event] < 0:
                    change(process, site, -1)
            continue
        if times[event] < -horizon:  # The upper process starts as the dominating one, the lower thinned.
            accept = least_f2 / most_f2 * math.exp(-most_log_f3[site]) / math.sqrt(1 + ratio[site]), 1.0
        else:
            for process in range(2):
                bare = 0
                for i in range(sizes[site]):
                    bare += cover[process, members[site, i]] == 0
                before = 1 + ratio[site] * counts[process, site]
                after = before + ratio[site]
                f2[process] = gamma ** -float(bare) / most_f2
                f3[process] = math.exp(x2[site] * ratio[site] / (2 * before * after) - most_log_f3[site])
                f4[process] = math.sqrt(before / after)
            accept = f2.min() * f3.min() * f4.min(), f2.max() * f3.max() * f4.max()
        for process in range(2):
            if mark < accept[process]:
                alive[process, point] = True
                change(process, site, 1)
    return counts


def sample(
    problem: Problem, draws: int, seed: int = 0, *, pin: bool = False, max_horizon: int = 4096
) -> Draws:
    """Exact draws; or with `pin`, draws under the paper's rule for dominating rates above e^4."""
    if problem.z != 1:
        raise ValueError("the paper's bounds on the birth rates hold for z = 1 only")
    x, sigma = problem.coefficients, problem.sigma
    x2, ratio = (x / sigma) ** 2, (problem.by_site(problem.tau) / sigma) ** 2
    members, sizes = neighbour_table(len(x), problem.neighbourhood)
    log_rate = np.log(problem.by_site(problem.lam)) + x2 * ratio / (2 * (1 + ratio))
    pinned = (log_rate > _PINNED) & pin
    rates = np.where(pinned, 0, np.exp(np.minimum(log_rate, 50))) * max(1, problem.gamma ** -int(sizes.max()))
    if rates.sum() > MAX_TOTAL_RATE:
        raise ValueError(f"the dominating process has a rate of {rates.sum():.3g}, too high to simulate")

    rng = np.random.default_rng(seed)
    counts, horizons = np.zeros((draws, len(x)), np.int64), np.zeros(draws, np.int64)
    for draw in range(draws):
        points = _points(rng, rates, 0, 0)  # Those alive at time 0.
        reached, horizon = 0, 1
        while horizon <= max_horizon:
            # Earlier points are added to those already made, which keep their marks.
            points = np.concatenate([points, _points(rng, rates * (horizon - reached), -horizon, -reached)])
            lower, upper = _evolve(
                points, float(horizon), (x2, ratio, float(problem.gamma), pinned), members, sizes
            )
            if np.array_equal(lower, upper):
                counts[draw], horizons[draw] = lower, horizon
                break
            reached, horizon = horizon, 2 * horizon
    counts[:, pinned] = rng.poisson(np.exp(np.minimum(log_rate[pinned], _ENORMOUS)), (draws, pinned.sum()))
    enormous = pinned & (log_rate > _ENORMOUS)
    counts[:, enormous] = int(math.exp(_ENORMOUS))  # The paper gives such a site no count.
    shrink = np.where(enormous, 1, ratio * counts / (1 + ratio * counts))
    return Draws(counts, rng.normal(shrink * x, sigma * np.sqrt(shrink)), horizons)
