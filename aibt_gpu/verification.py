"""`aibt verify` checks each backend against the independent references."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import bdtr, ndtr

from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.selection import agree
from aibt_gpu.defaults import ESTIMATORS, Settings
from aibt_gpu.denoising.arguments import check_call
from aibt_gpu.denoising.pipeline import denoise_rows
from aibt_gpu.denoising.self_check import self_check
from aibt_gpu.model.prior import Prior
from aibt_gpu.sampler.jobs import Sample
from aibt_gpu.sampler.sample import sample
from cpu_reference import birth_death, heat_bath
from cpu_reference.enumeration import area, enumerate_posterior
from cpu_reference.model import Problem

FALSE_ALARM = 1e-4
"""A correct sampler fails a comparison with at most this probability."""

DRAWS = 100_000
LONG = (1 << 17) - 1
"""So many sites are too many for the CPU to keep every lane's cuts, or for a GPU's shared memory."""

_FEWEST_FOR_A_MEAN = 500  # Occupied draws; with fewer, a mean is too skewed for the normal law.


def agreement(counts: np.ndarray, coefficients: np.ndarray, problem: Problem, exact: Any) -> float:
    """Give the Bonferroni-corrected p-value of draws against the summaries `exact` of an enumeration.

    Frequencies are tested by exact binomial tails, and means by their exact standard errors.
    """
    draws, sites = counts.shape
    occupied, away = counts > 0, exact.median != 0
    seen = np.concatenate(
        [
            occupied.sum(axis=0),
            np.bincount(occupied.sum(axis=1), minlength=sites + 1),
            np.bincount(area(occupied, problem.neighbourhood), minlength=sites + 1),
            (coefficients < exact.median).sum(axis=0)[away],
        ]
    )
    p = np.clip(
        np.concatenate([exact.p_occupied, exact.p_occupied_total, exact.p_area, np.full(away.sum(), 0.5)]),
        0,
        1,
    )
    tails = [np.minimum(bdtr(seen, draws, p), bdtr(draws - seen, draws, 1 - p))]
    common = draws * exact.p_occupied >= _FEWEST_FOR_A_MEAN
    for values, mean, variance in (
        (counts, exact.mean_count, exact.count_variance),
        (coefficients, exact.mean, exact.variance),
    ):
        tails.append(ndtr(-np.abs(values.mean(axis=0) - mean)[common] / np.sqrt(variance[common] / draws)))
    return min(1.0, 2 * sum(map(len, tails)) * float(np.concatenate(tails).min()))


def sample_problem(problem: Problem, draws: int, **options: Any) -> Sample:
    """Give the product's draws for one of the references' problems."""
    prior = Prior(problem.lam, problem.gamma, problem.tau, problem.z, problem.neighbourhood)
    return sample(
        problem.coefficients, sigma=problem.sigma, prior=prior, draws=draws, progress=False, **options
    )


def _problem(sites: int, gamma: float, size: float) -> Problem:
    return Problem(
        size * np.sin(np.arange(1.0, sites + 1) ** 2) ** 3, sigma=1.0, lam=0.4, gamma=gamma, tau=1.5
    )


def _matches_enumeration(backend: Backend | None, gamma: float, error: float = 1.0) -> tuple[bool, str]:
    problem = _problem(15, gamma, size=3.0 if backend else 2.0)  # The birth-death rates explode with size.
    sampled = replace(problem, gamma=gamma * error)
    draws = (
        birth_death.sample(sampled, 3000)
        if backend is None
        else sample_problem(sampled, DRAWS, backend=backend)
    )
    p = agreement(draws.counts, draws.coefficients, problem, enumerate_posterior(problem))
    return (p >= FALSE_ALARM) == (error == 1.0) and bool(draws[2].all()), f"p = {p:.2g}"


def _equals_scalar(backend: Backend, sites: int, draws: int, gamma: float) -> tuple[bool, str]:
    problem = _problem(sites, gamma, size=6.0)
    expected = heat_bath.sample(problem, draws)
    return agree(sample_problem(problem, draws, backend=backend, first_horizon=1), expected), ""


def _denoises_alike(cpu: Backend, cuda: Backend, estimator: str) -> tuple[bool, str]:
    signals = 5 * np.sign(np.sin(np.arange(100) / 9)) + np.random.default_rng(0).standard_normal((2, 100))
    call = check_call(signals, Settings(estimator=estimator))
    on_gpu, on_cpu = (denoise_rows(backend, call.inputs, call.options) for backend in (cuda, cpu))
    return agree(on_gpu, on_cpu), ""


def _self_checks_alike(cpu: Backend, cuda: Backend) -> tuple[bool, str]:
    return agree(self_check(cuda), self_check(cpu)), ""


def run_checks(cpu: Backend, cuda: Backend | None) -> Iterator[tuple[str, bool, str]]:
    """Yield each check's name, whether it passed, and any figure that it gave."""
    checks: dict[str, Callable[[], tuple[bool, str]]] = {
        "the paper's birth-death sampler matches enumeration": partial(_matches_enumeration, None, 1.5)
    }
    for backend in filter(None, (cpu, cuda)):
        for gamma in (2.0, 0.7):
            checks[f"{backend.name} matches enumeration, gamma {gamma}"] = partial(
                _matches_enumeration, backend, gamma
            )
            checks[f"{backend.name} equals the scalar reference, gamma {gamma}"] = partial(
                _equals_scalar, backend, 1023, 70, gamma
            )
        checks[f"{backend.name} equals it on {LONG:,} sites"] = partial(_equals_scalar, backend, LONG, 2, 2.0)
        checks[f"{backend.name} is rejected if gamma is 10% off"] = partial(
            _matches_enumeration, backend, 2.0, 1.1
        )
    if cuda:
        checks["cuda finds changing and correlated noise as the cpu does"] = partial(
            _self_checks_alike, cpu, cuda
        )
        for estimator in ESTIMATORS:
            checks[f"cuda denoises as the cpu does, {estimator}"] = partial(
                _denoises_alike, cpu, cuda, estimator
            )
    for name, check in checks.items():
        try:
            yield name, *check()
        except Exception as error:
            yield name, False, f"{type(error).__name__}: {error}"
