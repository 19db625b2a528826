"""With no arguments no record is made worse, and a tie goes to the signal with a word on how to settle it."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import aibt_gpu as aibt
from aibt_gpu.noise import bursts, stationary
from tests.cells import DATA
from tests.noise.test_detection import INDEX, TIME, WAVE, N, kept, noise_of, normal
from tests.noise_cells import RUN_IN, filtered
from tests.recording_cells import RSNRS, made_up_recordings, random_harms, recording_score
from tests.time_cells import covered

quietly = pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")
RECORDINGS = made_up_recordings()


def worst_harm(name, **options):
    return max(recording_score(name, RECORDINGS[name], rsnr, draws=32, **options)[1] for rsnr in RSNRS)


def case(name, **options):
    table = pd.read_csv(DATA / "noise_cases" / f"{name}.csv")
    return aibt.denoise(table.value.to_numpy(), **options), table.truth.to_numpy()


@quietly
@pytest.mark.parametrize("name", [name for name in RECORDINGS if name != "temperature"])
def test_no_kind_of_recording_is_made_worse(name):
    assert worst_harm(name) <= 1.1


def test_weather_on_a_season_cannot_be_told_from_a_lagging_probe_and_the_warning_says_how_to_keep_it():
    with pytest.warns(aibt.AibtWarning, match=r'as weather is, noise="white"'):
        aibt.denoise(RECORDINGS["temperature"] + 0.03 * normal(1500), draws=32)
    with pytest.warns(aibt.AibtWarning, match="not white"):
        assert worst_harm("temperature", noise="white") <= 1.1


@quietly
@pytest.mark.parametrize(("name", "noise"), [("temperature", "coloured"), ("rain", "varying")])
def test_the_same_check_fails_when_the_signal_is_taken_for_noise(name, noise):
    assert worst_harm(name, noise=noise) > 3


@quietly
@pytest.mark.slow
@pytest.mark.parametrize(("noise", "seed"), [("auto", 100), ("white", 100), ("auto", 3), ("auto", 17)])
def test_random_signals_are_not_made_worse(noise, seed):
    """Seed 3 has a signal that seems to have a high floor, and seed 17 a walk that seems to level off."""
    harms = random_harms(seed, draws=32, noise=noise)
    assert np.count_nonzero(harms > 1.1) <= 4 and harms.max() <= 3


@quietly
@pytest.mark.slow
def test_they_are_if_the_floor_is_taken_to_be_the_highest_that_may_be(monkeypatch):
    monkeypatch.setattr(stationary, "two_sizes", lambda floors, chances: [(floors.max(), chances.sum())])
    assert random_harms(100, draws=32).max() > 3


@quietly
@pytest.mark.parametrize("noise", ["auto", "white"])
def test_the_floor_under_a_walk_is_found_and_the_walk_is_kept(noise):
    """The walk's steps are as large as the noise, so the finest detail is about a fifth too large."""
    y = np.cumsum(normal(20, 4096), axis=1) + normal(20, 4096, seed=1)
    found = noise_of(y, noise=noise)
    assert set(found.kind) == {"white"} and found.sigma.mean() == pytest.approx(1, abs=0.12)
    assert min(readings[0].share_of_estimate for readings in found.readings) > 0.95


def test_a_burst_of_shaking_is_kept_and_a_warning_names_the_other_reading():
    with pytest.warns(aibt.AibtWarning, match="a loud stretch was kept as signal"):
        r, truth = case("quake_burst")
    assert r.noise.kind == "white" and np.abs(r.estimate - truth).max() < 5 * np.std(r.data - truth)
    assert 'noise="varying"' in r.diagnostics.notes[0]


def test_a_wandering_price_keeps_its_movement_and_the_note_names_the_other_reading():
    r, truth = case("wandering_price")
    assert kept(r, truth) < 1.1 and covered(r, truth).mean() > 0.95
    assert 'noise="coloured"' in r.diagnostics.notes[0]


def test_a_clean_chromatogram_keeps_its_peaks_and_its_tiny_noise_is_found():
    r, truth = case("clean_chromatogram")
    assert kept(r, truth) < 1 and r.sigma == pytest.approx(np.std(r.data - truth), rel=0.25)
    assert covered(r, truth).mean() > 0.9


def test_slow_flicker_is_smoothed_and_the_ringing_beside_it_is_kept():
    r, truth = case("slow_flicker")
    assert kept(r, truth) < 0.4 and covered(r, truth).mean() > 0.9


STEPPING = {
    "a walk that waits": np.cumsum(np.sign(normal(2000)) * (normal(2000, seed=1) > 1.2)),
    "a switch": np.cumsum(normal(2000) > 1.3) % 2,
    "a stepped triangle": np.abs(np.arange(2000) // 20 % 6 - 3),
}


@quietly
@pytest.mark.parametrize("name", STEPPING)
def test_steps_that_only_look_like_slow_flicker_are_kept(name):
    assert np.array_equal(aibt.denoise(STEPPING[name]).estimate, STEPPING[name])


def test_outliers_removes_a_glitch_and_keeps_lines_that_have_shoulders():
    r, truth = case("sharp_lines", outliers=True)
    assert list(np.flatnonzero(r.noise.outliers > 0.5)) == [2300]
    assert np.abs(r.estimate - truth).max() < 5 * r.sigma


@pytest.mark.filterwarnings("ignore:the fitted prior")
def test_a_white_burst_is_noise_beside_a_signal_and_is_the_signal_when_there_is_nothing_else():
    noise = 0.02 * normal() * np.where((TIME > 0.3) & (TIME < 0.45), 10, 1)
    beside = aibt.denoise(WAVE + noise)
    with pytest.warns(aibt.AibtWarning, match="a loud stretch was kept as signal"):
        alone = aibt.denoise(noise)
    assert beside.noise.kind == "varying" and kept(beside, WAVE) < 0.1
    assert np.std(alone.estimate) > 0.8 * np.std(noise)
    with pytest.warns(aibt.AibtWarning, match="most of the variance"):
        assert kept(aibt.denoise(noise, noise="varying"), 0) < 0.05


def test_a_burst_is_capped_only_if_its_spectrum_is_not_the_noises():
    loud = (TIME > 0.3) & (TIME < 0.45)
    relative, background = np.where(loud, 9.0, 1.0), 30 * WAVE + normal()

    def capped(burst):
        given = (background + 8**0.5 * loud * burst)[None], relative[None]
        return bursts.cap(*given, bursts.Quiet.of(*given, np.array([1e-9])), np.array([False])).signal[0]

    assert not capped(normal(seed=1)).any()
    assert np.array_equal(capped(filtered(normal(N + RUN_IN, seed=1), [1], [1, -1.2, 0.8])), loud)


def test_correlated_variation_is_the_likelier_to_be_noise_the_less_its_share():
    errors = filtered(normal(N + RUN_IN), [1], [1, -0.6])
    minor = aibt.denoise(WAVE + 0.15 * errors)
    with pytest.warns(aibt.AibtWarning, match="a large part of the variation was removed"):
        large = aibt.denoise(WAVE + 0.6 * errors)
    with pytest.warns(aibt.AibtWarning, match="the data cannot tell"):
        major = aibt.denoise(WAVE + 3 * errors)
    assert minor.noise.kind == large.noise.kind == "coloured" and minor.diagnostics.notes == ()
    assert major.noise.kind == "white" and kept(large, WAVE) < 0.2 < 0.7 < kept(major, WAVE) < 1.05


@quietly
def test_noise_that_is_nearly_white_is_removed_whatever_its_share():
    y = WAVE + 0.8 * filtered(normal(4, N + RUN_IN), [1], [1, -0.2])
    assert kept(aibt.denoise(y), WAVE) < 0.15


@quietly
@pytest.mark.parametrize("n", [144, 480])
def test_a_seasonal_cycle_on_a_trend_is_not_taken_for_correlated_noise(n):
    month = np.arange(n)
    season = np.array([0, -1, 1, 0.5, 0.6, 2, 3.2, 3, 1, -1, -2.5, -1])[month % 12]
    truth = 30 * month / n + season * (0.5 + month / n)
    y = truth + 0.3 * lfilter([1], [1, -0.3], normal(8, n))
    assert np.mean((aibt.denoise(y).estimate - truth) ** 2, axis=1).max() < 0.3 * season.var()


def test_removing_most_of_the_variance_draws_a_warning_unless_the_noises_size_is_known():
    y = 0.3 * WAVE + normal()
    with pytest.warns(aibt.AibtWarning, match="in 1 of 2 signals, most of the variance was removed"):
        aibt.denoise([y, WAVE + 0.3 * normal()])
    counts = np.random.default_rng(0).poisson(3 + INDEX / N)
    assert aibt.denoise(y, sigma=1).diagnostics.notes == aibt.denoise(counts).diagnostics.notes == ()


def test_the_command_prints_the_warning(command):
    status, _, err = command(
        "denoise", DATA / "noise_cases/quake_burst.csv", "--column", "value", "--time", "none"
    )
    assert status == 0 and "warning: a loud stretch was kept as signal" in err and "--noise varying" in err


@quietly
@pytest.mark.parametrize("size", [1, 2])
def test_noise_that_only_grows_is_no_shower_however_much_of_the_variance_it_takes(size):
    time = np.arange(1024) / 1024
    assert set(noise_of(np.sin(9 * time) + size * time * normal(4, 1024)).kind) == {"varying"}
