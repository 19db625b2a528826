"""The noise's kernels against their definitions, written out with NumPy and SciPy."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.signal import periodogram
from scipy.special import logsumexp

from aibt_gpu.backends.cpu import CpuBackend
from aibt_gpu.backends.noise_records import Readings
from aibt_gpu.noise import correlation, in_time, pilot, probes, rough, spectra, with_level
from aibt_gpu.noise.series import hann
from aibt_gpu.transform.wavelets import filters
from tests.support import changing_noises

BACKEND = CpuBackend(2)


def test_frames_are_measured_by_their_middle_details_and_their_spectrum():
    values = changing_noises(203, 2)
    found = rough._measure(BACKEND, values)
    for frame, (detail_start, start) in {0: (0, 0), 9: (66, 60), 24: (184, 171)}.items():
        details = np.convolve(values[1], spectra.wavelet_at("db2", 1), "valid")[detail_start:][:16]
        power = periodogram(values[1, start : start + 32], window=hann(32), return_onesided=False)[1]
        middles = np.sort(np.abs(details))[6:10], np.sort(power[3:17])[4:9]
        expected = [each.mean() for each in (*middles, power[2:7], power[9:17])]
        np.testing.assert_allclose([measure[1, frame] for measure in found], expected, rtol=1e-11)


def test_the_hidden_chain_is_followed_as_dense_matrices_follow_it():
    rng, blocks = np.random.default_rng(0), 20
    seen = rng.normal(np.linspace([0, 0], [1, 4], 2 * blocks).T, 0.5)
    weights, kinds = rng.uniform(0.2, 1, seen.shape), rng.integers(0, 2, seen.shape, np.int32)
    laws = np.stack([-(in_time.EXCESSES**2), -np.abs(in_time.EXCESSES)])
    readings = Readings(seen, weights, kinds, laws, np.arange(0, 2 * blocks + 1, 2, dtype=np.int32))
    states = in_time._states_around(seen)
    found = in_time._follow(BACKEND, readings, states)
    assert len(set(states.state_counts)) == 2

    for row, (lowest, spacing, count) in enumerate(zip(*states, strict=True)):
        grid = lowest + spacing * np.arange(count)
        each = np.array(
            [
                np.interp(x - grid, in_time.EXCESSES, laws[k])
                for x, k in zip(seen[row], kinds[row], strict=True)
            ]
        )
        logs = (weights[row, :, None] * each).reshape(blocks, 2, count).sum(axis=1)
        logs -= logs.max(axis=1, keepdims=True)
        np.testing.assert_allclose(found.steady[row, :count], logs.sum(axis=0), atol=1e-10)
        walk = np.eye(count, k=1) + np.eye(count, k=-1)
        for model, (drift, jumps) in enumerate(zip(in_time._DRIFTS, in_time._JUMPS, strict=True)):
            drifting = expm((walk - np.diag(walk.sum(axis=1))) * (drift / spacing) ** 2 / blocks / 2)
            jump = min(jumps / blocks, 0.2)
            moves = (1 - jump) * drifting + jump / count
            before, after = [np.ones(count) / count], [np.ones(count)]
            for block in range(blocks - 1):
                before.append(before[-1] * np.exp(logs[block]) @ moves)
                after.insert(0, moves @ (after[0] * np.exp(logs[-1 - block])))
            joint = np.array(before) * np.exp(logs) * after
            np.testing.assert_allclose(found.evidence[row, model], np.log(joint[0].sum()), atol=1e-9)
            np.testing.assert_allclose(found.means[row, model], joint @ grid / joint.sum(axis=1), atol=1e-9)


def test_steady_squares_have_the_evidence_of_their_exact_likelihood(monkeypatch):
    """With no drift and no jumps, the chain is the steady model that it is measured against."""
    monkeypatch.setattr(in_time, "_DRIFTS", (0.0,))
    monkeypatch.setattr(in_time, "_JUMPS", (0.0,))
    squares = np.random.default_rng(0).normal(0, 3, (1, 400)) ** 2
    course = in_time.from_squares(BACKEND, squares, np.ones(squares.shape))
    grid = np.linspace(0, 5, 2001)
    logs = -0.5 * (400 * grid + squares.sum() * np.exp(-grid))
    assert course.evidence[0] == pytest.approx(0, abs=1e-6)
    # The states are 0.2 apart, and the posterior's sd is 0.07, so the mean is within a quarter of a step.
    assert np.log(course.variances) == pytest.approx(np.exp(logs - logsumexp(logs)) @ grid, abs=0.05)


@pytest.fixture(scope="module")
def heard():
    values = changing_noises(2500, 4)[2:]
    relative = np.stack([np.ones(2500), np.linspace(0.1, 1.9, 2500)])
    return values, relative, *probes.listen(BACKEND, values, relative, np.full(2, 1e-5), None)


@pytest.mark.parametrize("row", [0, 1], ids=["steady", "changing"])
def test_each_probe_testifies_by_the_density_of_its_local_energies(heard, row):
    values, relative, testimony, _ = heard
    for witness, (probe, _) in enumerate(probes._probes(), -len(probes._probes())):
        hop = probe.span // 3
        power = np.abs(np.convolve(values[row], probe.taps, "valid")) ** 2 + 1e-5
        power /= np.convolve(relative[row], np.abs(probe.taps) ** 2, "valid")
        logs = np.log(np.convolve(power[:-1], np.ones(3 * hop) / (3 * hop), "valid")[::hop])
        lowest = np.sort(logs)[len(logs) // 4] - 12
        points = np.clip(np.rint((logs - lowest) / 0.1), 0, 240).astype(int)
        densities = probes._log_densities(probe.least_rise)[:, 240 + np.arange(241) - points[:, None]]
        curve = densities.mean(axis=1).max(axis=0)
        trust = np.where(np.arange(241) < curve.argmax(), *probes._trusts(probe, 2500))
        np.testing.assert_allclose(testimony.curves[row, witness], (curve - curve.max()) * trust, atol=1e-9)
        found = testimony.lowest[row, witness], testimony.likeliest[row, witness]
        np.testing.assert_allclose(found, [lowest, lowest + 0.1 * curve.argmax()], atol=1e-9)


def test_the_finalists_are_the_spectra_that_do_best_at_their_first_size(heard):
    *_, testimony, log_gains = heard
    (lowest, curves, likeliest), floor = (array[0] for array in testimony), 1e-3
    found = correlation._finalists(BACKEND, testimony, log_gains, np.full(2, floor), 40)

    def scores(sizes):
        places = (np.maximum(sizes[:, None] + log_gains, np.log(floor)) - lowest) / 0.1
        each = [
            np.interp(at, np.arange(240), curve[:240]) for at, curve in zip(places.T, curves, strict=True)
        ]
        return np.sum(each, axis=0) - correlation._costs()

    first = np.sort(likeliest - log_gains)[:, len(likeliest) // 6]
    best = [0, *1 + np.argsort(-scores(first)[1:], kind="stable")[:40]]
    assert found.shapes[0].tolist() == best
    np.testing.assert_allclose(
        found.trials[0], [scores(first + nudge)[best] for nudge in correlation._NUDGES]
    )


def circulant(taps, length):
    """The matrix of a filter that is centred on its energy."""
    places, column = np.arange(len(taps)), np.zeros(length)
    np.add.at(column, (places - round(places @ np.abs(taps) ** (1 if taps.min() >= 0 else 2))) % length, taps)
    return column[np.arange(length)[:, None] - np.arange(length)]


def through_squared_filters(name, depth):
    low, taps = (np.trim_zeros(each) ** 2 for each in filters(name))
    for _ in range(depth - 1):
        taps = np.convolve(np.kron(taps, [1, 0])[:-1], low)
    return taps


@pytest.mark.parametrize("n", [9, 130])
def test_the_pilot_thresholds_each_level_by_its_own_and_its_neighbours_scores(n):
    values, variances = changing_noises(n, 2)[1], np.linspace(0.002, 0.05, n)
    spectrum, grain, depths = spectra.autoregressive(0.4), 0.05, range(1, n.bit_length() - 1)
    data, sizes = (np.pad(each, n, "symmetric") for each in (values, variances))
    residual, leftover, leverage = np.zeros((3, 3 * n))
    for name in ("haar", "sym6"):
        plain = [circulant(spectra.wavelet_at(name, depth), 3 * n) for depth in depths]
        squared = [circulant(through_squared_filters(name, depth), 3 * n) for depth in depths]
        colours = [spectra.level_gain(name, depth) @ spectrum for depth in depths]
        scores = [
            (plain[d - 1] @ data) ** 2 / (squared[d - 1] @ sizes * colours[d - 1] + grain**2 / 2**d)
            for d in depths
        ]
        for level, (score, coarser) in enumerate(zip(scores, [*scores[1:], 0], strict=True)):
            beside = sum(np.roll(score, step * 2**level) for step in (-2, -1, 1, 2))
            kept = 0.5 + 0.5 * np.tanh((score + beside / 4 + np.minimum(coarser / 4, 11 / 3) - 13) / 3)
            dropped = plain[level].T @ (plain[level] @ data * (1 - kept)) / 2 ** (level + 1)
            residual += dropped / 2
            leftover += dropped / 2 / np.sqrt(colours[level])
            leverage += squared[level].T @ kept / 2 ** (level + 1) / 2
    expected = values - residual[n:-n], leftover[n:-n], leverage[n:-n] + 0.5 ** depths[-1]
    np.testing.assert_allclose(pilot.pilot(values, variances, spectrum, grain), expected, atol=1e-10)


@pytest.mark.parametrize(
    "law",
    [lambda h: h + 0.03, lambda h: (1.2 - h) ** 2, lambda h: h**2 + 0.1**2],
    ids=["linear", "square of the depth", "quadratic"],
)
def test_each_law_of_the_level_is_recovered_from_its_exact_squares(law):
    level = np.random.default_rng(0).permutation(np.linspace(5, 9, 1000))[None]
    variances = 0.01 * law((level - 5) / 4)
    course = with_level.from_squares(variances, np.ones(level.shape), level)
    # The offsets that are tried are a factor 1.74 apart, and the ends of the range are held level.
    assert np.median(np.abs(np.log(course.variances / variances))) < 0.1 and course.evidence[0] > 50
