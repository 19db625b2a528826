"""The M-step against a general optimiser of the objective in docs/method.md."""

from collections import namedtuple

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit

from aibt_gpu import rows
from aibt_gpu.backends import layout
from aibt_gpu.backends.cpu import CpuBackend
from aibt_gpu.backends.fitting import Free, estimates
from aibt_gpu.backends.kernels import MStep
from aibt_gpu.backends.packing import in_columns, new_weights, pack_places
from aibt_gpu.model import hyperprior as hyper
from aibt_gpu.model.prior import Parameters
from aibt_gpu.model.shifts import circular_shifts

Tallies = namedtuple("Tallies", "sites occupied signal")

MODELS, LEVELS, C = 3, 5, np.arange(10)
RNG = np.random.default_rng(0)
SITES = RNG.uniform(1, 40, (MODELS, LEVELS, 10))
OCCUPIED = SITES * expit(RNG.normal(0, 0.7, (MODELS, LEVELS, 1)) - 0.7 * C + RNG.normal(0, 0.3, SITES.shape))
SEEN = Tallies(SITES, OCCUPIED, OCCUPIED * RNG.uniform(1, 5, (MODELS, LEVELS, 1)) ** 2)
START = Parameters(
    lam=np.full((MODELS, LEVELS), 0.3),
    tau=RNG.uniform(2, 4, (MODELS, LEVELS)),
    gamma=np.full(MODELS, 1.5),
    z=np.full(MODELS, 3.0),
)


def step(now, limit=hyper.MAX_GAMMA, overflow=False, **fixed):
    backend, free = CpuBackend(1), Free(*(np.full(MODELS, fixed.get(name, True)) for name in Free._fields))
    weights = new_weights(backend, np.zeros((MODELS, LEVELS)), np.arange(LEVELS + 1, dtype=np.int32), now)
    columns = dict(zip((layout.SITES, layout.OCCUPIED, layout.SIGNAL), SEEN, strict=True))
    places = pack_places(backend, circular_shifts(LEVELS, 1))
    tallies, flags = in_columns(columns, np.float64), np.array([overflow], np.int32)
    backend.run(
        MStep(
            tallies,
            places.tallied,
            np.column_stack(free).astype(np.int32),
            np.full(MODELS, limit),
            flags,
            weights.parameters,
        )
    )
    return estimates(backend, weights)


def maximum(objective, start, bounds=None):
    options = {"ftol": 1e-15, "gtol": 1e-9}
    return minimize(
        lambda x: -objective(x), start, jac="3-point", bounds=bounds, method="L-BFGS-B", options=options
    ).x


@pytest.mark.parametrize("model", range(MODELS))
@pytest.mark.parametrize(
    ("fixed", "limit"), [({}, 4.0), ({}, 1.6), ({"lam": False}, 4.0), ({"gamma": False}, 4.0)]
)
def test_lam_and_gamma_climb_to_the_maximum_of_the_pseudo_likelihood(model, fixed, limit):
    def objective(x):
        odds, slope = x[:-1], x[-1]
        eta = odds[:, None] - C * slope
        return (
            np.sum(OCCUPIED[model] * eta - SITES[model] * np.logaddexp(0, eta))
            + hyper.ODDS_WEIGHT * np.sum(odds - 2 * np.logaddexp(0, odds))
            - hyper.GAMMA_WEIGHT / 2 * (slope - np.log(hyper.GAMMA_START)) ** 2
        )

    def coordinates(now):
        return np.log([*np.expm1(now.lam[model]), now.gamma[model]])

    start = coordinates(START)
    bounds = [(x, x) if "lam" in fixed else (hyper.MIN_ODDS, hyper.MAX_ODDS) for x in start[:-1]]
    bounds.append((start[-1],) * 2 if "gamma" in fixed else (0, np.log(limit)))
    now = START
    for _ in range(7):  # Newton's method needs no more; a wrong Hessian would.
        now = step(now, limit, **fixed)
    np.testing.assert_allclose(coordinates(now), maximum(objective, start, bounds), atol=1e-5)


@pytest.mark.parametrize("model", range(MODELS))
def test_one_step_takes_tau_to_its_maximum(model):
    prior, seen = rows.take(START, model), rows.take(SEEN, model)
    padded = np.pad(prior.tau, 1, "edge")

    def normal(scale, count, squares):
        return np.sum(-count * np.log(scale) - squares / (2 * scale**2))

    def objective(tau):
        weak_prior = normal(tau, hyper.TAU_WEIGHT, hyper.TAU_WEIGHT * padded[:-2] * padded[2:])
        return normal(tau, seen.occupied.sum(axis=1), seen.signal.sum(axis=1)) + weak_prior

    best = maximum(objective, prior.tau, [(hyper.MIN_TAU, None)] * LEVELS)
    np.testing.assert_allclose(step(START).tau[model], best, rtol=1e-5)


@pytest.mark.parametrize("options", [dict.fromkeys(Free._fields, False), {"overflow": True}])
def test_nothing_moves_that_is_not_free_or_after_an_overflow(options):
    assert all(map(np.array_equal, step(START, **options), START))
