"""The exact posterior of a tiny lattice, by listing every pattern of occupied sites."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, ndtr, softmax

from cpu_reference.model import Problem, log_terms, neighbourhoods

MAX_SITES = 15


@dataclass(frozen=True)
class Exact:
    """Posterior summaries. `p_occupied_total` and `p_area` are the laws of those two numbers."""

    log_weight: np.ndarray
    p_occupied: np.ndarray
    p_occupied_total: np.ndarray
    p_area: np.ndarray
    mean_count: np.ndarray
    count_variance: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    median: np.ndarray


def area(occupied: np.ndarray, kind: str = "full") -> np.ndarray:
    """|U|, the number of sites covered, for each row of `occupied`."""
    sets = neighbourhoods(occupied.shape[1], kind)
    return np.sum([occupied[:, members].any(axis=1) for members in sets], axis=0)


def _median(p: float, law: np.ndarray, means: np.ndarray, deviations: np.ndarray) -> float:
    """Of the mixture of zero, with probability 1 - p, and normals with the weights `law`."""

    def beyond(t: float) -> float:
        return float(p * law @ ndtr((np.abs(means) - t) / deviations)) - 0.5

    return (
        float(np.sign(means[0]) * brentq(beyond, 0, np.abs(means).max() + 1, xtol=1e-14))
        if beyond(0) > 0
        else 0.0
    )


def enumerate_posterior(problem: Problem, empty: Sequence[int] = ()) -> Exact:
    """Sum over all 2^sites patterns, or over those that leave some sites `empty`."""
    x, sigma, tau = problem.coefficients, problem.sigma, problem.by_site(problem.tau)
    sites = len(x)
    if sites > MAX_SITES:
        raise ValueError(f"enumeration takes at most {MAX_SITES} sites; got {sites}")
    terms = log_terms(x, sigma, problem.by_site(problem.lam), tau, problem.z)
    log_weight, law = logsumexp(terms, axis=1), softmax(terms, axis=1)

    patterns = (np.arange(2**sites)[:, None] >> np.arange(sites)) & 1
    patterns = patterns[~patterns[:, list(empty)].any(axis=1)]
    areas = area(patterns, problem.neighbourhood)
    probability = softmax(patterns @ log_weight - areas * np.log(problem.gamma))
    p = probability @ patterns

    k = np.arange(1.0, terms.shape[1] + 1)
    shrink = 1 / (1 + sigma**2 / (tau[:, None] ** 2 * k**problem.z))
    means, variances = shrink * x[:, None], shrink * sigma**2
    mean_count, mean = p * (law @ k), p * (law * means).sum(axis=1)
    return Exact(
        log_weight=log_weight,
        p_occupied=p,
        p_occupied_total=np.bincount(patterns.sum(axis=1), probability, sites + 1),
        p_area=np.bincount(areas, probability, sites + 1),
        mean_count=mean_count,
        count_variance=p * (law @ k**2) - mean_count**2,
        mean=mean,
        variance=p * (law * (means**2 + variances)).sum(axis=1) - mean**2,
        median=np.array([_median(p[u], law[u], means[u], np.sqrt(variances[u])) for u in range(sites)]),
    )
