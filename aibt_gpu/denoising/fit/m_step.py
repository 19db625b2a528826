"""The M-step, for many models at once. docs/method.md gives its objective."""

from typing import NamedTuple

import numpy as np

from aibt_gpu.backends.records import Tallies
from aibt_gpu.model import hyperprior as hyper
from aibt_gpu.model.prior import Parameters


class Free(NamedTuple):
    """For each model, whether a parameter is fitted."""

    lam: np.ndarray
    tau: np.ndarray
    gamma: np.ndarray
    sigma: np.ndarray


class Estimates(NamedTuple):
    """Where the fit has got to. Tau is in units of the first guess of the noise."""

    prior: Parameters
    sigma: np.ndarray
    """(models,): the noise's size over its first guess."""


def _logistic(log_odds: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(log_odds / 2)


def step_occupancy(
    prior: Parameters, seen: Tallies, free: Free, gamma_limit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """New lam and gamma, by a Newton step of a logistic regression with an intercept for each level.

    The regression is logit P(occupied | c) = odds - c slope, where odds = log(e^lam - 1), slope = log gamma.
    """
    c = np.arange(seen.sites.shape[-1])
    covered = -np.expm1(-prior.lam)  # The probability of occupation at c = 0.
    odds, slope = prior.lam + np.log(covered), np.log(prior.gamma)
    p = _logistic(odds[..., None] - c * slope[:, None, None])
    excess, variance = seen.occupied - seen.sites * p, seen.sites * p * (1 - p)

    # The gradient and the information. The terms with a weight come from the weak priors.
    odds_score = excess.sum(axis=2) + hyper.ODDS_WEIGHT * (1 - 2 * covered)
    odds_information = variance.sum(axis=2) + 2 * hyper.ODDS_WEIGHT * covered * (1 - covered)
    slope_score = hyper.GAMMA_WEIGHT * (np.log(hyper.GAMMA_START) - slope) - _total(c * excess)
    slope_information = hyper.GAMMA_WEIGHT + _total(c * c * variance)
    cross_information = -(c * variance).sum(axis=2)

    # Intercepts that are free move with the slope, so they are eliminated from its equation.
    coupling = free.lam[:, None] * cross_information / odds_information
    slope_score -= _total(coupling * odds_score)
    slope_information -= _total(coupling * cross_information)
    slope_step = np.clip(slope_score / slope_information, -hyper.MAX_GAMMA_STEP, hyper.MAX_GAMMA_STEP)
    gamma = np.where(free.gamma, np.clip(np.exp(slope + slope_step), 1, gamma_limit), prior.gamma)

    odds_step = (odds_score - cross_information * (np.log(gamma) - slope)[:, None]) / odds_information
    odds = odds + np.clip(odds_step, -hyper.MAX_ODDS_STEP, hyper.MAX_ODDS_STEP)
    lam = np.log1p(np.exp(np.clip(odds, hyper.MIN_ODDS, hyper.MAX_ODDS)))
    return np.where(free.lam[:, None], lam, prior.lam), gamma


def step_tau(now: Estimates, seen: Tallies) -> np.ndarray:
    """The root mean square of the occupied sites' coefficients, drawn towards the adjacent levels' tau."""
    tau, level = now.prior.tau / now.sigma[:, None], np.arange(now.prior.tau.shape[1])
    coarser, finer = tau[:, np.maximum(level - 1, 0)], tau[:, np.minimum(level + 1, level[-1])]
    squares = seen.signal.sum(axis=2) + hyper.TAU_WEIGHT * coarser * finer
    occupied = seen.occupied.sum(axis=2) + hyper.TAU_WEIGHT
    return np.maximum(np.sqrt(squares / occupied), hyper.MIN_TAU) * now.sigma[:, None]


def step_sigma(now: Estimates, seen: Tallies) -> np.ndarray:
    """The root mean square of what is left as noise, drawn towards the first guess."""
    squares = now.sigma**2 * _total(seen.noise) + hyper.SIGMA_WEIGHT
    return np.sqrt(squares / (_total(seen.sites) + hyper.SIGMA_WEIGHT))


def _total(values: np.ndarray) -> np.ndarray:
    """Each model's sum."""
    return values.reshape(len(values), -1).sum(axis=1)


def m_step(now: Estimates, seen: Tallies, free: Free, gamma_limit: np.ndarray) -> Estimates:
    """Move the free parameters towards those that best explain what the chains have `seen`."""
    lam, gamma = step_occupancy(now.prior, seen, free, gamma_limit)
    tau = np.where(free.tau[:, None], step_tau(now, seen), now.prior.tau)
    sigma = np.where(free.sigma, step_sigma(now, seen), now.sigma)
    return Estimates(now.prior._replace(lam=lam, tau=tau, gamma=gamma), sigma)
