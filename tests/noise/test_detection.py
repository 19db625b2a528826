"""What `noise="auto"` finds, and the look-alikes that it must not."""

import numpy as np
import pytest
from scipy.signal import butter

import aibt_gpu as aibt
from aibt_gpu.noise import instrument, spectra
from aibt_gpu.noise.auto import find_together
from aibt_gpu.noise.model import Observed
from aibt_gpu.studies.paper import SIGNALS
from aibt_gpu.studies.signals import built_in
from tests.cells import cell
from tests.noise_cells import RUN_IN, filtered
from tests.time_cells import covered

N = 1024
INDEX = np.arange(N)
TIME = INDEX / N
WAVE = np.sin(12 * TIME) + (TIME > 0.6)
PEAKS = sum(
    height * np.exp(-0.5 * ((TIME - place) / width) ** 2)
    for height, place, width in [(1, 0.2, 0.002), (2, 0.3, 0.01), (0.7, 0.55, 0.004), (1.5, 0.8, 0.03)]
)


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape or N)


def noise_of(y, **options):
    """The noise is found before any chain runs, so one cheap draw will do."""
    return aibt.denoise(y, **{"wavelet": "sym4", "draws": 1, "shifts": 1, **options}).noise


def kept(result, truth):
    """The share of the noise's energy that is left."""
    return np.nanmean((result.estimate - truth) ** 2) / np.nanmean((result.data - truth) ** 2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*lone spikes")
@pytest.mark.parametrize(("n", "replicates"), [(256, 20), (2048, 4)])
def test_white_noise_is_found_to_be_white(n, replicates):
    kinds = [noise_of(cell(name, n, rsnr, replicates)[1]).kind for name in SIGNALS for rsnr in (10, 7, 3)]
    assert np.mean(np.array(kinds) == "white") >= 0.99  # A mistake can cost ten times the error.


LOOK_ALIKES = {
    "a tone": np.sin(0.9 * INDEX),
    "a fast tone": built_in("HiSine", N),
    "a chord": np.sin(0.11 * INDEX) + np.sin(0.3 * INDEX) + np.sin(0.71 * INDEX) + np.sin(1.9 * INDEX),
    "a chirp": built_in("LinChirp", N),
    "a burst of tone": np.sin(2.2 * INDEX) * ((TIME > 0.4) & (TIME < 0.55)),
    "a swelling tone": np.sin(0.8 * INDEX) * np.exp(-(((TIME - 0.6) / 0.05) ** 2)),
    "narrow peaks": PEAKS,
    "a square wave": np.sign(np.sin(0.07 * INDEX + 0.1)),
    "nothing": np.zeros(N),
}


@pytest.mark.parametrize("name", LOOK_ALIKES)
@pytest.mark.filterwarnings("ignore:.*(most of the variance|a steady cycle)")
def test_signal_that_looks_like_noise_is_kept(name):
    """No reading is clearly correlated, or holds a tenth of the signal's size besides the noise."""
    found = [
        each for readings in noise_of(LOOK_ALIKES[name] + 0.1 * normal(3, N)).readings for each in readings
    ]
    assert max(each.sigma for each in found) < 0.14 and max(abs(each.correlation) for each in found) < 0.15


@pytest.mark.parametrize(
    "size",
    [0.05 + 0.3 * TIME, np.where(TIME > 0.4, 0.3, 0.1), 0.1 * (WAVE + 1.3)],
    ids=["ramp", "step", "level"],
)
def test_a_changing_size_is_followed(size):
    noise = noise_of(WAVE + size * normal())
    assert noise.kind == "varying" and np.median(np.abs(np.log(noise.sd / size))) < 0.1


@pytest.mark.parametrize(
    "design",
    [([1], [1, -0.6]), ([1], [1, 0.5]), ([1, 2, 1], [1]), butter(4, 0.3), ([1], [1, -0.9, 0.3])],
    ids=["memory", "negative memory", "smoothed", "low-pass", "second order"],
)
def test_a_spectrum_is_found(design):
    errors = filtered(normal(N + RUN_IN), *design)
    noise = noise_of(WAVE + 0.2 * errors)
    assert noise.kind == "coloured" and noise.sigma == pytest.approx(0.2, rel=0.2)
    assert spectra.neighbour_correlation(noise.spectrum) == pytest.approx(
        np.corrcoef(errors[1:], errors[:-1])[0, 1], abs=0.1
    )


def test_noise_can_be_correlated_and_change_size_at_once():
    r = aibt.denoise(WAVE + (0.05 + 0.3 * TIME) * filtered(normal(N + RUN_IN), [1], [1, -0.6]))
    assert r.noise.kind == "varying+coloured" and kept(r, WAVE) < 0.25 and covered(r, WAVE).mean() > 0.85


@pytest.mark.slow
@pytest.mark.parametrize(("gain", "read"), [(3, 2), (1, 0.3), (2.5, 0)])
def test_counts_with_a_gain_and_read_noise_do_about_as_well_as_with_their_errors_known(gain, read):
    rate = 0.5 + 20 * PEAKS
    y = gain * np.random.default_rng(0).poisson(rate, (12, N)) + read * normal(12, N, seed=1)
    known = aibt.denoise(y, errors=np.sqrt(gain**2 * rate + read**2))
    assert kept(aibt.denoise(y), gain * rate) < 1.3 * kept(known, gain * rate)


@pytest.mark.parametrize(
    "y",
    [
        np.rint(100 + 3 * normal()),
        np.rint(100 + 10 * normal() * np.where(INDEX // 128 % 2, 1.35, 0.4)),
        np.rint(50 + 11 * filtered(normal(N + RUN_IN), [1], [1, -0.6])),
    ],
    ids=["too quiet", "comes and goes", "correlated"],
)
@pytest.mark.filterwarnings("ignore:.*(most of the variance|cannot tell|as correlated noise)")
def test_other_whole_numbers_are_not_taken_for_counts(y):
    assert noise_of(y).kind != "poisson"


@pytest.mark.parametrize("hold", [2, 2.5, 4, 8])
def test_held_readings_are_smoothed(hold):
    smooth = np.sin(9 * TIME)
    r = aibt.denoise((smooth + 0.2 * normal())[(INDEX // hold * hold).astype(int)])
    assert kept(r, smooth) < 0.04 * hold + 0.05 and r.sigma == pytest.approx(0.2, rel=0.2)


def test_a_hold_that_would_drop_no_sample_is_not_one(monkeypatch):
    """Short runs of ties can give one, and looking for the noise of its readings would never end."""
    monkeypatch.setattr(instrument, "hold_of", lambda values: instrument.Hold(np.arange(len(values)), 1.3))
    assert noise_of(WAVE + 0.1 * normal()).kind == "white"


@pytest.mark.parametrize("dither", [0.15, 0.3, 0.6])
def test_flicker_between_coarse_steps_is_smoothed(dither):
    r = aibt.denoise(0.5 * np.rint(3 * WAVE + dither * normal()))
    assert kept(r, 1.5 * WAVE) < 0.2 and covered(r, 1.5 * WAVE).mean() > 0.9


@pytest.mark.parametrize("dead", [slice(0, 300), slice(200, 1000), slice(500, 530)])
def test_a_dead_stretch_is_kept_and_does_not_hide_the_noise(dead):
    y, live = WAVE + 0.2 * normal(), np.ones(N, bool)
    y[dead], live[dead] = 0.3, False
    r = aibt.denoise(y)
    assert (
        np.mean((r.estimate - WAVE)[live] ** 2) < 0.15 * 0.2**2 and np.abs(r.estimate - y)[dead].mean() < 0.01
    )
    assert r.noise.sd[live] == pytest.approx(0.2, rel=0.2)


NOISELESS = {
    "a staircase": np.repeat(np.arange(64.0), 16),
    "random stairs": np.repeat(normal(64), 16),
    "bits": np.repeat(normal(128) > 0, 8),
    "a square wave": INDEX // 8 % 2,
    "a clock": INDEX % 50 == 0,
    "impulses": 5.0 * np.isin(INDEX, [3, 100, 190, 400, 420, 555, 610, 777, 900, 950]),
    "a rectified sine": np.maximum(np.sin(20 * TIME), 0),
    "whole blocks": np.rint(3 * built_in("Blocks", N) + 9),
    "a short staircase of whole numbers": np.repeat([40.0, 900, 300], 12),
    "a shorter one": np.repeat([40.0, 900], 8),
    "a short sine": np.sin(np.arange(128) / 10),
    "a short Doppler": built_in("Doppler", 128),
}


@pytest.mark.parametrize("name", NOISELESS)
@pytest.mark.filterwarnings("ignore:the record has next to no fine detail")
def test_a_noiseless_signal_comes_back_as_it_went_in(name):
    np.testing.assert_allclose(aibt.denoise(NOISELESS[name]).estimate, NOISELESS[name], atol=1e-5)


@pytest.mark.filterwarnings("error")
def test_rounded_data_of_any_size_get_the_same_model():
    y = (WAVE + 2 + 0.2 * normal()).round(1)
    usual, huge = aibt.denoise(y).noise, aibt.denoise(y * 2.0**600).noise
    assert huge.kind == usual.kind and huge.sigma / 2.0**600 == pytest.approx(usual.sigma, rel=1e-9)


def test_true_zeros_are_not_called_drop_outs():
    clipped = np.maximum(np.sin(20 * TIME) + 0.05 * normal(), 0)
    counts = np.random.default_rng(0).poisson(np.where(TIME > 0.5, 3, 0.1))
    assert aibt.denoise(counts).diagnostics.notes == ()
    with pytest.warns(aibt.AibtWarning, match="--clipped"):
        (note,) = aibt.denoise(clipped).diagnostics.notes
    assert "drop" not in note


@pytest.mark.parametrize(("name", "rsnr"), [("Blocks", 3), ("Piece-Regular", 5)])
def test_a_short_signal_with_many_jumps_is_not_erased_as_noise_with_a_long_memory(name, rsnr):
    noisy = built_in(name, 256) + np.random.default_rng(0).normal(0, 1 / rsnr, (500, 256))
    found = find_together(Observed(noisy, *np.outer([0, 1, 1e-12], np.ones(500))), "auto")
    assert max(readings[0].noise.sigma for readings in found) < 1.5 / rsnr


@pytest.mark.parametrize(
    "shape", [np.exp(-4 * TIME), (TIME > 0.3) + (TIME > 0.7) / 2], ids=["decay", "steps"]
)
def test_filtered_noise_of_under_a_step_is_smoothed(shape):
    truth = 12.3 * shape
    r = aibt.denoise(np.rint(truth + 0.35 * filtered(normal(N + RUN_IN), *butter(4, 0.16))))
    assert kept(r, truth) < 0.5 and covered(r, truth).mean() > 0.85


def test_readings_too_coarse_to_show_their_noise_are_kept_with_a_warning_that_a_clock_does_not_draw():
    y = np.array([6, 7, 5, 5, 5, 6, 5, 5, *[4] * 22]) / 1000
    with pytest.warns(aibt.AibtWarning, match="step to and fro .* half a step as sigma"):
        assert np.array_equal(aibt.denoise(y).estimate, y)
    assert aibt.denoise(np.abs(INDEX // 20 % 6 - 3)).noise.kind == "none"


@pytest.mark.filterwarnings("ignore:.*a steady cycle")
def test_a_tone_does_not_make_a_swelling_noise_pass_for_a_burst():
    y = WAVE + 0.2 * np.sin(0.88 * INDEX) + (0.04 + 0.4 * TIME) * normal(10, N)
    assert np.mean(noise_of(y).kind == "varying") >= 0.8
