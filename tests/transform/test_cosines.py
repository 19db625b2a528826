"""The lapped cosines, against their definition written out as a matrix."""

import numpy as np
import pytest
import pywt

import aibt_gpu as aibt
from aibt_gpu.backends.cpu import CpuBackend
from aibt_gpu.backends.packing import pack_plan
from aibt_gpu.denoising.models.cosines import Cosines
from aibt_gpu.denoising.sizes import sizes_by_level
from aibt_gpu.model import streams
from aibt_gpu.noise import spectra
from aibt_gpu.noise.model import NoiseModel
from aibt_gpu.rows import stack
from aibt_gpu.transform import cosines
from cpu_reference.enumeration import enumerate_posterior
from cpu_reference.model import Problem
from tests.bases import ONE_MODEL, basis_for
from tests.transform.test_windows import on_sites


def by_definition(length, width, start, offset):
    """Give a row for each site, and then one for the mean."""
    frames, u = length // width, np.arange(-width // 2, 3 * width // 2) + 0.5
    atoms = np.sin(np.pi * (u + width / 2) / (2 * width)) * np.cos(
        np.pi * np.outer(np.arange(width) + 0.5, u) / width
    )
    atoms = np.pad(np.sqrt(2 / width) * atoms, [(0, 0), (0, length - 2 * width)])
    bins = np.array([np.roll(atoms, start + frame * width - width // 2, axis=1) for frame in range(frames)])
    levels = [
        bins[:, 1 << octave : 2 << octave].reshape(-1, length) for octave in range(width.bit_length() - 1)
    ]
    smooth = bins[:, 0]
    while len(smooth) > 1:
        moved = np.roll(smooth, -int(offset & len(smooth) // 2 > 0), axis=0)
        smooth, detail = pywt.dwt(moved, "sym4", "periodization", axis=0)
        levels.insert(0, detail)
    return np.vstack([*levels, smooth])


def matrices(basis, shifts):
    starts = cosines.frame_starts(basis.widths, shifts.origins)[0]
    return [
        by_definition(basis.plan.length, int(basis.widths[0]), *each)
        for each in zip(starts, shifts.offsets, strict=True)
    ]


def check_both_ways(backend, n, name, boundary):
    y = np.random.default_rng(n).normal(size=(1, n))
    basis = basis_for(Cosines, y, backend, wavelet=name, boundary=boundary)
    shifts, (extended, _) = basis.shifts(3), basis.extended(ONE_MODEL)
    sites = on_sites(backend.download(basis.scored(shifts, ONE_MODEL).values)[0], shifts)
    for found, matrix in zip(sites, matrices(basis, shifts), strict=True):
        np.testing.assert_allclose(matrix @ matrix.T, np.eye(len(matrix)), atol=1e-10)
        used = ~np.isnan(found)
        np.testing.assert_allclose(found[used], (matrix @ extended[0])[:-1][used], atol=1e-11)

    # Nonsense at the sites outside the window would spoil any sample that depended on them.
    curves = backend.upload(np.hstack([np.nan_to_num(sites, nan=7.0), np.zeros((len(sites), 1))]))
    basis.synthesiser(shifts, ONE_MODEL)(
        pack_plan(backend, streams.first_draws(streams.keys([(0,)]), 3)), curves
    )
    np.testing.assert_allclose(backend.download(curves)[:, :n], basis.readings.values.repeat(3, 0), atol=1e-9)


@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
@pytest.mark.parametrize("name", ["cosine16", "cosine64", "cosine1024"])
@pytest.mark.parametrize("n", [8, 13, 100, 256, 300, 1024])
def test_it_is_orthonormal_equals_its_definition_and_gives_the_data_back(n, name, boundary):
    check_both_ways(CpuBackend(1), n, name, boundary)


@pytest.mark.parametrize("kind", ["changing", "correlated"])
def test_the_sizes_that_the_sampler_is_told_are_those_of_the_coefficients(kind):
    n, time = 256, np.arange(256)
    basis = basis_for(Cosines, np.zeros(n), wavelet="cosine32", boundary="periodic")
    sd = np.exp(np.sin(2 * np.pi * time / n)) if kind == "changing" else np.ones(n)
    memory, lags = 0.8 * (kind == "correlated"), np.abs(time[:, None] - time)
    covariance, shifts = np.outer(sd, sd) * memory ** np.minimum(lags, n - lags), basis.shifts(4)
    exact = (
        np.array([np.diag(matrix @ covariance @ matrix.T)[:-1] for matrix in matrices(basis, shifts)]) ** 0.5
    )

    def worst_error(sd, memory):
        noise = NoiseModel.of(kind, sd, (1 - memory**2) * spectra.autoregressive(memory))
        by_level = sizes_by_level(noise, np.full(basis.plan.levels, np.nan), basis.plan)
        basis.readings = basis.readings._replace(noise=stack([noise]), by_level=by_level[None])
        return np.abs(np.log(on_sites(basis.scored(shifts, ONE_MODEL).sizes[0], shifts) / exact))[:, 7:].max()

    assert worst_error(sd, memory) < 0.05 < worst_error(np.roll(sd, 4), 0.9 * memory)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")
def test_draws_under_cosines_have_the_mean_that_enumeration_gives_on_each_shift():
    y, draws = 1.5 * np.random.default_rng(0).standard_normal(16), 120_000
    options = {"wavelet": "cosine16", "boundary": "periodic", "shifts": 3}
    basis = basis_for(Cosines, y, **options)
    expected = y.mean() + np.mean(
        [
            enumerate_posterior(Problem(matrix[:-1] @ y, 1.0, 0.8, 2.0, 2.0, 1.0)).mean @ matrix[:-1]
            for matrix in matrices(basis, basis.shifts(3))
        ],
        axis=0,
    )

    def worst_score(gamma):
        r = aibt.denoise(
            y, sigma=1.0, prior=aibt.Prior(0.8, gamma, 2.0), draws=draws, keep_draws=True, **options
        )
        return np.abs((np.array([r.estimate, r.draws.mean(axis=0)]) - expected) / r.sd).max() * np.sqrt(draws)

    assert worst_score(2.0) < 4.5 < worst_score(2.2)
