"""`blank=`: noise that was measured where there is no signal."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import butter, lfilter

import aibt_gpu as aibt
from aibt_gpu.noise import spectra
from aibt_gpu.noise.measured import blank as measuring
from aibt_gpu.noise.measured import hum, spectrum
from tests.experiment_cells import FILTERS, N, curve, error, held, holds, noise

TRUTH, INDEX = curve(), np.arange(N)
quietly = pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def areas_held(result):
    area, true = result.area(100, 200), np.trapezoid(TRUTH[100:201])
    return (area.lower < true) & (true < area.upper)


@quietly
@pytest.mark.slow
@pytest.mark.parametrize("kind", ["drifting", "walled"])
def test_the_band_and_an_area_hold_but_not_if_the_blank_is_taken_as_white(kind, rng):
    y, blanks = TRUTH + noise(rng, 100, N, kind=kind), noise(rng, 100, 600, kind=kind)
    r, as_white = aibt.denoise(y, blank=blanks), aibt.denoise(y, blank=blanks, noise="white")
    assert holds(held(r, TRUTH).mean(axis=1)) and holds(areas_held(r))
    assert not holds(areas_held(as_white))
    assert error(r.estimate, TRUTH) < 0.7 * error(y, TRUTH)


@quietly
@pytest.mark.slow
def test_they_hold_with_a_short_blank_only_because_its_error_is_allowed_for(rng, monkeypatch):
    y, blanks = TRUTH + noise(rng, 150, N, kind="drifting"), noise(rng, 150, 60, kind="drifting")
    assert holds(areas_held(aibt.denoise(y, blank=blanks)))
    monkeypatch.setattr(measuring, "_WELL_KNOWN", np.inf)
    assert not holds(areas_held(aibt.denoise(y, blank=blanks)))


def test_a_long_blank_gives_its_spectrum(rng):
    found = spectrum.of_blanks([noise(rng, 1 << 16, kind="drifting", sd=1)])
    true = spectra.autoregressive(0.9) * (1 - 0.9**2)
    assert np.abs(np.log(found.power / true) / np.sqrt(2 / found.degrees + 0.03**2)).max() < 4


def test_a_signal_that_is_like_noise_is_kept(rng):
    truth = noise(rng, N, kind="drifting", sd=1)
    y = truth + noise(rng, N)
    assert error(aibt.denoise(y, blank=noise(rng, 1000)).estimate, truth) < 1.05 * error(y, truth)


@pytest.mark.parametrize("kind", FILTERS)
@pytest.mark.parametrize(
    ("factor", "said"), [(3, "times as loud"), (1000, "times as loud"), (1 / 3, "as much fine")]
)
def test_a_blank_of_the_wrong_size_is_warned_of_and_erases_nothing(kind, factor, said, rng):
    y = TRUTH + noise(rng, 4, N, kind=kind)
    with pytest.warns(aibt.AibtWarning, match=said):
        r = aibt.denoise(y, blank=factor * noise(rng, 2000, kind=kind))
    assert error(r.estimate, TRUTH) < error(y, TRUTH) and held(r, TRUTH).mean() > 0.85


def test_a_blank_of_another_shape_is_lowered_to_what_the_record_allows(rng):
    truth = 0.1 * np.sin(INDEX / 6) * np.exp(-(((INDEX - 300) / 25) ** 2))
    y, hump = (
        truth + noise(rng, N, sd=0.02),
        lfilter(*butter(4, [0.02, 0.04], "bandpass"), noise(rng, 2000, sd=0.6)),
    )
    with pytest.warns(aibt.AibtWarning, match="at some frequencies the blank has more power"):
        r = aibt.denoise(y, blank=noise(rng, 2000, sd=0.02) + hump)
    assert error(r.estimate, truth) < error(y, truth)


def test_hum_is_removed_as_a_line_and_the_signal_beside_it_stays(rng, monkeypatch):
    truth = TRUTH + 0.25 * np.sin(0.68 * INDEX) * np.exp(-(((INDEX - 300) / 25) ** 2))
    y = truth + 0.5 * np.sin(0.77 * INDEX + 1) + noise(rng, N, sd=0.05)
    blank = 0.5 * np.sin(0.7702 * np.arange(1500)) + noise(rng, 1500, sd=0.05)
    r = aibt.denoise(y, blank=blank)
    assert error(r.estimate, truth) < 0.3 * 0.05**2 and held(r, truth).mean() > 0.9
    assert "hum, with a period of 8.16 samples" in r.diagnostics.notes[0]
    assert r.cycle is None and np.array_equal(r.data, y)
    monkeypatch.setattr(hum, "_MARGIN", np.inf)
    assert error(aibt.denoise(y, blank=blank).estimate, truth) > 0.05**2


def test_a_far_larger_wave_at_the_pitch_of_the_hum_is_signal(rng):
    wave = np.sin(0.77 * INDEX)
    r = aibt.denoise(wave + noise(rng, N), blank=0.2 * np.sin(0.77 * np.arange(900)) + noise(rng, 900))
    assert error(r.estimate, wave) < 0.1**2


@pytest.mark.parametrize("kind", FILTERS)
def test_noise_alone_shows_no_line_and_no_feature(kind, rng):
    blanks = noise(rng, 200, 1, 700, kind=kind)
    assert sum(len(hum.lines_in(each, N).frequencies) for each in blanks) <= 2
    assert not any(map(measuring.feature_in, blanks))


def test_heavy_tails_are_no_feature(rng):
    assert sum(bool(measuring.feature_in(each)) for each in rng.standard_t(4, (200, 1, 700))) <= 2


def test_a_blank_that_holds_signal_is_named_and_not_used(rng):
    y = TRUTH + noise(rng, N, sd=0.03)
    with pytest.warns(aibt.AibtWarning, match=r"holds a peak or a jump near its sample 1[345]\d"):
        r = aibt.denoise(y, blank=curve() + noise(rng, N, sd=0.03))
    assert np.array_equal(r.estimate, aibt.denoise(y).estimate)
    with pytest.warns(aibt.AibtWarning, match="about as much as the record"):
        aibt.denoise(np.sin(INDEX / 30) + noise(rng, N), blank=np.sin(INDEX / 30) + noise(rng, N))


def test_a_blank_that_is_too_short_for_its_memory_is_warned_of(rng):
    with pytest.warns(aibt.AibtWarning, match="too short"):
        aibt.denoise(TRUTH + noise(rng, N, kind="drifting"), blank=noise(rng, 20, kind="drifting"))


def test_a_stretch_is_in_the_units_of_x_in_any_order_and_with_dates(rng):
    y = np.where(INDEX > 250, TRUTH, 0) + noise(rng, N)
    expected, order = aibt.denoise(y, blank=y[:201]).estimate, rng.permutation(N)
    dates = pd.date_range("2024-01-01", periods=N, freq="h")
    for estimate in (
        aibt.denoise(y, blank=(0, 200)).estimate,
        aibt.denoise(y[order], x=order / 2, blank=[None, 100]).estimate[np.argsort(order)],
        aibt.denoise(pd.Series(y, dates), blank=("2024-01-01", "2024-01-09T08")).estimate,
    ):
        np.testing.assert_allclose(estimate, expected, atol=1e-9)


def test_each_signal_gets_what_it_would_alone_in_any_units(rng):
    y, blanks = TRUTH + noise(rng, 2, N), noise(rng, 2, 300)
    blanks[1, 40:50], y[1, 7], units = np.nan, np.nan, np.array([[2.0**-500], [2.0**500]])
    both = aibt.denoise((y * units).T, axis=0, blank=(blanks * units).T)
    alone = aibt.denoise(y[1], blank=blanks[1], stream=1)
    np.testing.assert_allclose(both.estimate[:, 1] / units[1], alone.estimate, atol=1e-9)


def test_another_sampling_rate_is_refused(rng):
    y = pd.Series(TRUTH + noise(rng, N), INDEX / 100)
    aibt.denoise(y, blank=pd.Series(noise(rng, 300), 50 + np.arange(300) / 100))
    aibt.denoise(y, blank=pd.Series(noise(rng, 300)))
    with pytest.raises(aibt.InputError, match="2 times as far apart"):
        aibt.denoise(y, blank=pd.Series(noise(rng, 300), np.arange(300) / 50))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"blank": [1, 2, 3]}, "at least 4 samples"),
        ({"blank": 0.1}, "must be an array"),
        ({"blank": np.ones(50)}, "is constant"),
        ({"blank": (900, 950)}, "has 0 samples.*runs from 0.0 to 399"),
        ({"blank": np.eye(3, 50)}, r"blank has shape \(3, 50\)"),
        ({"blank": (0, 50), "sigma": 1}, "blank and sigma each say"),
        ({"blank": (0, 50), "noise": "varying"}, "blank and noise each say"),
    ],
)
def test_a_bad_blank_is_named(arguments, message, rng):
    with pytest.raises(aibt.InputError, match=message):
        aibt.denoise(noise(rng, 2, N), **arguments)


@pytest.mark.filterwarnings("ignore:(lone spikes|runs of exact zeros)")
@pytest.mark.parametrize("sd", [0.2, 0.35])
def test_readings_that_stand_still_do_not_make_the_blank_seem_too_loud(sd, rng):
    truth = 10 * TRUTH * (INDEX < 200)
    y = np.round(truth + noise(rng, N, sd=sd))
    r = aibt.denoise(y, blank=np.round(noise(rng, 500, sd=sd)))
    assert held(r, truth).mean() > 0.9 and error(r.estimate, truth) < 0.5 * error(y, truth)
