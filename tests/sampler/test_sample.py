"""A draw depends on its seed, stream and number, and on nothing else."""

import math
import multiprocessing
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import aibt_gpu as aibt
from aibt_gpu.backends.cpu import CpuBackend
from aibt_gpu.backends.cpu.group import MAX_PACKED_SITES
from aibt_gpu.backends.kernels import Sweep
from aibt_gpu.verification import sample_problem
from cpu_reference import heat_bath
from cpu_reference.model import Problem
from tests.support import assert_identical, changing_noises, noisy_steps, result_arrays


@st.composite
def problems(draw):
    levels, rng = draw(st.integers(1, 9)), np.random.default_rng(draw(st.integers(0, 1000)))

    def by_level(low, high):
        return draw(st.floats(low, high) | st.tuples(*[st.floats(low, high)] * levels))

    return Problem(
        coefficients=rng.standard_t(2, 2**levels - 1).clip(-60, 60),
        sigma=draw(st.floats(0.5, 2)),
        lam=by_level(0.01, 0.8),
        gamma=draw(st.sampled_from([0.8, 0.95, 1.0, 1.4, 2.2])),
        tau=by_level(0.5, 5),
        z=draw(st.sampled_from([0.5, 1.0, 2.0, 3.0])),
        neighbourhood=draw(st.sampled_from(["full", "small"])),
    )


NEVER_PACKED = 1 << MAX_PACKED_SITES.bit_length()
"""The shortest signal whose groups never pack their cuts."""

seeds = st.integers(0, 2**64 - 1)


@given(problems(), st.integers(1, 80), seeds, seeds, st.integers(1, 9))
def test_the_cpu_backend_equals_the_scalar_reference_bit_for_bit(problem, draws, seed, stream, first):
    expected = heat_bath.sample(problem, draws, seed, stream, first_horizon=first)
    assert_identical(
        sample_problem(problem, draws, seed=seed, stream=stream, first_horizon=first, backend="cpu"), expected
    )


@pytest.mark.parametrize(
    ("sites", "signals", "draws", "lam", "gamma"),
    [
        *((127, 2, 34, *prior) for prior in [(0.02, 3.0), (0.6, 1.7), (0.05, 0.8)]),
        *((127, 17, 2, *prior) for prior in [(0.6, 1.7), (0.05, 0.8)]),
        *((2047, *chains, 1.0, 4.0) for chains in [(2, 34), (17, 2), (1, 3)]),
        (NEVER_PACKED - 1, 2, 17, 0.02, 3.0),
        (NEVER_PACKED - 1, 2, 2, 1.0, 4.0),
        (NEVER_PACKED - 1, 2, 17, 0.05, 0.8),
    ],
)
@pytest.mark.slow
def test_groups_that_look_up_cuts_pack_them_or_pass_over_idle_visits_all_equal_it(
    sites, signals, draws, lam, gamma
):
    """A group of many signals packs its cuts. Visits are idle by cut if lam is small, or else by cover."""
    x = np.random.default_rng(0).standard_t(4, (signals, sites)).clip(-9, 9)
    prior = aibt.Prior(lam, gamma, 2.0)
    together = aibt.sample(x, sigma=1.0, prior=prior, draws=draws, first_horizon=8, backend="cpu")
    for stream in range(signals):
        problem = Problem(x[stream], 1.0, lam, gamma, 2.0)
        expected = heat_bath.sample(problem, draws, 0, stream, first_horizon=8)
        assert_identical([array[stream] for array in together], expected)


class Watched(CpuBackend):
    def __init__(self):
        super().__init__()
        self.rounds = []

    def run(self, call):
        if isinstance(call, Sweep):
            self.rounds.append((len(call.todo), call.span.start))
        super().run(call)


@pytest.mark.parametrize(("lam", "gamma"), [(0.2, 1.5), (0.3, 0.8), (0.7, 2.0)])
@pytest.mark.parametrize(("first", "last"), [(64, 1 << 14), (48, 1 << 14), (64, 40)])
def test_starting_nearer_after_scouting_changes_neither_draws_nor_sweeps(lam, gamma, first, last):
    problem, backend = Problem(3 * np.sin(np.arange(63.0) ** 2) ** 3, 1.0, lam, gamma, 2.0), Watched()
    scouted = sample_problem(problem, 600, first_horizon=first, max_sweeps=last, backend=backend)
    assert_identical(scouted, heat_bath.sample(problem, 600, first_horizon=min(first, last)))
    assert next(horizon for chains, horizon in backend.rounds if chains == 600) < min(first, last)


class Fenced(CpuBackend):
    """Its buffers start as junk, between fences of junk."""

    def __init__(self):
        super().__init__(2)
        self.fences = []

    def empty(self, shape, dtype=np.float64):
        size, fence = math.prod(shape) * np.dtype(dtype).itemsize, 4096
        memory = np.random.default_rng(len(self.fences)).integers(0, 256, size + 2 * fence, np.uint8)
        self.fences += [(side, side.copy()) for side in (memory[:fence], memory[-fence:])]
        return memory[fence:-fence].view(dtype).reshape(shape)

    def zeros(self, shape, dtype=np.float64):
        buffer = self.empty(shape, dtype)
        buffer.fill(0)
        return buffer


@pytest.mark.parametrize("n", [2, 8, 32, 64, 128, 512, NEVER_PACKED])
@pytest.mark.slow
def test_kernels_stay_within_their_buffers_and_do_not_depend_on_what_those_held(n):
    x, fenced = 3 * np.sin(np.arange(2.0 * n) ** 2).reshape(2, n) ** 3, Fenced()
    for run in (
        partial(aibt.sample, x[:, 1:], sigma=1.0, draws=35),
        lambda backend: result_arrays(
            aibt.denoise(
                noisy_steps(max(n, 8)), wavelet="haar", boundary="periodic", draws=35, backend=backend
            )
        ),
    ):
        assert_identical(run(backend=fenced), run(backend="cpu"))
    assert all(np.array_equal(*fence) for fence in fenced.fences)


@pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")
@pytest.mark.parametrize("n", [48, 131, 2500])
def test_so_do_those_that_look_for_the_noise(n):
    y, fenced = changing_noises(n, 4), Fenced()
    for options in ({}, {"noise": "varying"}):
        found, expected = (aibt.denoise(y, draws=2, backend=each, **options) for each in (fenced, "cpu"))
        assert_identical(result_arrays(found), result_arrays(expected))
    assert all(np.array_equal(*fence) for fence in fenced.fences)


class ShortCalls(CpuBackend):
    def updates_per_call(self):
        return 1


@given(
    problems(), st.integers(1, 150), st.integers(1, 70), st.integers(1, 5), st.integers(8, 22), st.booleans()
)
def test_horizon_chunks_threads_and_number_of_draws_change_no_draw(
    problem, draws, first, threads, memory, short
):
    backend = (ShortCalls if short else CpuBackend)(threads, 1 << memory)
    expected = sample_problem(problem, 150, backend=CpuBackend(1))
    varied = sample_problem(problem, draws, first_horizon=first, backend=backend)
    assert_identical(varied[:2], [array[:draws] for array in expected[:2]])


def test_each_signal_of_a_batch_has_its_own_stream_and_can_be_drawn_alone():
    x = np.tile(np.linspace(-4, 4, 31), (2, 3, 1))
    batch = aibt.sample(x, sigma=1.0, draws=5, seed=7)
    assert batch.counts.shape == batch.coefficients.shape == (2, 3, 5, 31) and batch.sweeps.shape == (2, 3, 5)
    assert_identical(
        aibt.sample(x[1, 1], sigma=1.0, draws=5, seed=7, stream=4), [array[1, 1] for array in batch]
    )
    assert not np.array_equal(batch.coefficients[0, 0], batch.coefficients[0, 1])
    assert not np.array_equal(*(aibt.sample(x, sigma=1.0, seed=None).coefficients for _ in range(2)))


def some_draws(_):
    return aibt.sample(np.linspace(-4, 4, 255), sigma=1.0, draws=500, backend="cpu")


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_callers_threads_and_forks_are_safe():
    expected = some_draws(0)
    with ThreadPoolExecutor(4) as threads, multiprocessing.get_context("fork").Pool(1) as forks:
        for result in [*forks.map_async(some_draws, [0]).get(120), *threads.map(some_draws, range(8))]:
            assert_identical(result, expected)


def test_a_chain_that_reaches_max_sweeps_is_an_error():
    with pytest.raises(aibt.CoalescenceError, match=r"max_sweeps=3 .* gamma"):
        aibt.sample(np.zeros(255), sigma=1.0, prior=aibt.Prior(lam=1.5, gamma=4.0), max_sweeps=3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"coefficients": np.zeros(16)}, r"coefficients must have 2\^J - 1"),
        ({"coefficients": []}, "coefficients must have"),
        ({"coefficients": [1.0, np.nan, 0.0]}, r"coefficients\[1\] is nan"),
        ({"sigma": 0}, "sigma must be a positive"),
        ({"sigma": None}, "sigma must be a positive"),
        ({"sigma": [1, 2, 3]}, "sigma has 3 values, but the transform has 2 levels"),
        ({"draws": 2.5}, "draws must be a whole number"),
        ({"draws": 10**8, "coefficients": np.zeros(65535)}, r"needs about [\d,.]+ GB"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"backend": "gpu"}, "backend must be one of 'auto', 'cpu', 'cuda'"),
        ({"threads": 0}, "threads must be"),
        ({"prior": aibt.Prior.auto()}, "denoise can fit them"),
        ({"prior": aibt.Prior(lam=[1, 2, 3])}, "lam has 3 values"),
        ({"prior": 3}, "prior must be a Prior"),
        ({"coefficients": [1e14, 0, 0]}, "tau is far too small"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(aibt.InputError, match=message):
        aibt.sample(**{"coefficients": [1.0, 2.0, 3.0], "sigma": 1.0, **arguments})


@pytest.mark.parametrize("field", ["lam", "gamma", "tau", "z", "neighbourhood"])
@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, "1", True, [], [1, -1]])
def test_bad_prior_fields_are_named(field, value):
    with pytest.raises(aibt.InputError, match=f"^{field}"):
        aibt.Prior(**{field: value})
