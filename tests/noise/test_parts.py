"""The parts of the search for the noise, against their definitions and their stated error rates."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import ndtr

import aibt_gpu as aibt
from aibt_gpu import rows
from aibt_gpu.noise import (
    auto,
    frames,
    in_time,
    instrument,
    pilot,
    spectra,
    stationary,
    subbands,
    variance_function,
)
from aibt_gpu.noise.model import Observed
from aibt_gpu.studies.noises import KINDS
from aibt_gpu.studies.signals import built_in
from tests.noise.test_detection import normal
from tests.noise_cells import RUN_IN, filtered
from tests.support import ROOT, changing_noises


def test_the_noise_knows_no_backend_and_no_plan():
    sources = [path.read_text("utf-8") for path in (ROOT / "aibt_gpu/noise").glob("*.py")]
    assert sources and not any("backends" in text or "transform.plan" in text for text in sources)


def test_each_band_estimates_its_variance_with_about_its_stated_error():
    """The coarse bands have too few energies to be unbiased, and count for little."""
    count, errors = 400, filtered(normal(400, 2048 + RUN_IN), [1], [1, -0.5])
    measured = subbands.measure(errors, None, 0.0, fine=True)

    def worst_bias(memory):
        ratios = measured.variance / measured.under((1 - memory**2) * spectra.autoregressive(memory))
        return np.abs(np.log(ratios.mean(axis=0))).max()

    stated = np.sqrt(2 / measured.degrees.mean(axis=0))
    assert worst_bias(0.5) < subbands._MODEL_ERROR + 3 * stated.max() / np.sqrt(count) < worst_bias(0.55)
    assert np.all(np.log(measured.variance).std(axis=0) < stated * (1 + 3 / np.sqrt(2 * count)))


def test_jumps_hardly_raise_the_bands_though_they_raise_the_differences_tenfold():
    y = np.cumsum(40.0 * (np.arange(2048) % 100 == 50)) + normal(2048)
    assert np.var(np.diff(y)) > 8 * 2 and stationary.as_white(y, None, 0.0)[0] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("n", [128, 1024])
def test_white_noise_leaves_early(n):
    count, y = 1000, normal(1000, n)

    def at_most(rate):
        return rate + 3 * np.sqrt(rate / count)

    assert np.mean(stationary.as_white(y, None, 0.0)[1] > 0) < at_most(0.05)
    assert np.mean(frames.measure(y, 0.0).change_size()) < at_most(0.01)
    assert np.mean(stationary.as_white(np.cumsum(y, axis=1), None, 0.0)[1] == 0) < at_most(0.01)
    assert np.mean(frames.measure(y * np.linspace(1, 8, n) ** 2, 0.0).change_size()) > 0.9


def test_the_hidden_chain_is_followed_as_dense_matrices_follow_it():
    blocks, states, step = 20, 12, 0.25
    likelihoods = np.random.default_rng(0).uniform(0.01, 1, (blocks, states))
    padded, transitions = np.pad(likelihoods, [(0, 0), (0, 4)]), in_time._transitions(states, step, blocks)
    posteriors, evidence = in_time._forward_backward(padded[:, None], transitions[None])
    posteriors = (posteriors / posteriors.sum(axis=-1, keepdims=True))[:, 0, :, :states]
    evidence = evidence[0] - np.log(states)
    walk = np.eye(states, k=1) + np.eye(states, k=-1)
    for chain, (drift, jumps) in enumerate(zip(in_time._DRIFTS, in_time._JUMPS, strict=True)):
        drifting = expm((walk - np.diag(walk.sum(axis=1))) * (drift / step) ** 2 / blocks / 2)
        jump = min(jumps / blocks, 0.2)
        moves = (1 - jump) * drifting + jump / states
        before, after = [np.ones(states) / states], [np.ones(states)]
        for block in range(blocks - 1):
            before.append(before[-1] * likelihoods[block] @ moves)
            after.insert(0, moves @ (after[0] * likelihoods[-1 - block]))
        joint = np.array(before) * likelihoods * after
        assert evidence[chain] == pytest.approx(np.log(joint[0].sum()), abs=1e-9)
        np.testing.assert_allclose(posteriors[:, chain], joint / joint[0].sum(), atol=1e-9)


def circulant(taps, centre, length):
    column = np.bincount((np.arange(len(taps)) - centre) % length, taps, length)
    return column[np.arange(length)[:, None] - np.arange(length)]


@pytest.mark.parametrize("n", [16, 128])
def test_the_pilot_thresholds_each_level_by_its_own_and_its_neighbours_scores(n):
    values, variances = changing_noises(n, 2)[1], np.linspace(0.002, 0.05, n)
    spectrum, step, depths = spectra.autoregressive(0.4), 0.05, range(1, n.bit_length() - 1)
    data, sizes = (np.pad(each, n // 2, "symmetric") for each in (values, variances))
    residual, leverage = np.zeros((2, 2 * n))
    for name in ("haar", "sym6"):
        wavelets = [spectra.wavelet_at(name, depth) for depth in depths]
        centres = [round(np.sum(np.arange(len(taps)) * taps**2)) for taps in wavelets]
        plain = [circulant(taps, centre, 2 * n) for taps, centre in zip(wavelets, centres, strict=True)]
        squared = [circulant(taps**2, centre, 2 * n) for taps, centre in zip(wavelets, centres, strict=True)]
        scores = [
            (plain[d - 1] @ data) ** 2
            / (squared[d - 1] @ sizes * (spectra.level_gain(name, d) @ spectrum) + step**2 / 2**d)
            for d in depths
        ]
        for level, (score, coarser) in enumerate(zip(scores, [*scores[1:], 0], strict=True)):
            beside = sum(np.roll(score, sites * 2**level) for sites in (-2, -1, 1, 2))
            kept = 0.5 + 0.5 * np.tanh((score + beside / 4 + np.minimum(coarser / 4, 11 / 3) - 13) / 3)
            residual += plain[level].T @ (plain[level] @ data * (1 - kept)) / 2 ** (level + 2)
            leverage += squared[level].T @ kept / 2 ** (level + 2)
    own = slice(n // 2, -n // 2)
    expected = values - residual[own], residual[own], np.maximum(1 - leverage[own] - 0.5 ** depths[-1], 1e-3)
    np.testing.assert_allclose(pilot.pilot(values, variances, spectrum, step), expected, atol=1e-10)


def test_a_long_pilot_shows_no_seam_between_its_pieces():
    truth = np.arange(20_000) / 100 + np.sin(np.arange(20_000) / 300)
    assert (
        np.abs(pilot.pilot(truth + 0.1 * normal(20_000), np.full(20_000, 0.01)).estimate - truth).max() < 0.3
    )


@pytest.mark.parametrize(
    "law",
    [lambda h: h + 0.03, lambda h: (1.2 - h) ** 2, lambda h: h**2 + 0.1**2],
    ids=["linear", "square of the depth", "quadratic"],
)
def test_each_law_of_the_level_is_recovered_from_its_exact_squares(law):
    level = np.random.default_rng(0).permutation(np.linspace(5, 9, 1000))
    variances = 0.01 * law((level - 5) / 4)
    fitted = variance_function.from_squares(variances[None], np.ones((1, 1000)), level[None])
    # The offsets that are tried are a factor 1.74 apart, and the ends of the range are held level.
    assert np.median(np.abs(np.log(fitted.variances / variances))) < 0.1 and fitted.evidence > 50


@pytest.mark.parametrize("n", [100, 256, 700])
def test_a_search_of_mixed_signals_gives_each_exactly_what_it_gets_alone(n):
    noisy = np.array(
        [
            add(built_in(name, n), rsnr, np.random.default_rng(0)).y
            for kind, add in KINDS.items()
            for name, rsnr in (("Bumps", 3), ("Doppler", 7), ("Blocks", 20))
            if kind != "gaps"
        ]
    )
    signals = Observed(noisy, *np.outer([0, 1, 1e-12], np.ones(len(noisy))))
    together = auto.find_together(signals, "auto")
    assert {"white", "poisson", "coloured"} <= {readings[0].noise.kind for readings in together}
    for row, readings in enumerate(together):
        np.testing.assert_equal(readings, auto.find(rows.take(signals, row), "auto"))


@pytest.mark.parametrize("length", [48, 95, 96, 200])
def test_a_row_that_ends_early_is_measured_as_if_it_ended_there(length):
    y = normal(256)
    padded = subbands.measure(np.where(np.arange(256) < length, y, np.nan), None, 0.0, fine=True)
    short, kept = subbands.measure(y[:length], None, 0.0, fine=True), padded.degrees > 0
    for mine, its in zip(padded, short, strict=True):
        np.testing.assert_allclose(mine[kept], its)


@pytest.mark.parametrize("kind", ["auto", "coloured"])
def test_the_accounts_of_records_with_their_own_sizes_do_not_depend_on_each_other(kind):
    relative = np.linspace([0.2, 1, 1.5], [1.8, 1, 0.5], 400).T.copy()
    values = np.sqrt(relative) * (normal(3, 401)[:, 1:] + normal(3, 401)[:, :-1])
    samples = stationary.Recorded(values, relative, np.full(3, 1e-20))
    for row, together in enumerate(stationary.accounts(samples, kind)):
        np.testing.assert_equal([together], stationary.accounts(rows.take(samples, [row]), kind))
        assert not together[-1].is_white


@pytest.mark.parametrize("dither", [0.05, 0.15, 0.3])
def test_the_rounding_error_that_no_average_removes_is_that_of_the_mean_reading(dither):
    truths, readings = (np.arange(2000) + 0.5) / 2000, np.arange(-4, 6)[:, None]
    chances = ndtr((readings + 0.5 - truths) / dither) - ndtr((readings - 0.5 - truths) / dither)
    bias = (readings * chances).sum(axis=0) - truths
    assert instrument.sawtooth_variance(dither) == pytest.approx(np.mean(bias**2), rel=1e-6)


def test_the_noise_of_counts_has_their_mean_for_its_variance():
    counts = np.random.default_rng(0).poisson(np.linspace(20, 80, 2000))
    noise = aibt.denoise(counts, noise="poisson", draws=8).noise
    assert np.mean(noise.sd**2) == pytest.approx(50, abs=4 * np.sqrt(50 / 2000))
