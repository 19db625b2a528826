"""Uneven times, gaps and ends. The slow tests are the small version of `./run bench times`."""

import datetime
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import aibt_gpu as aibt
from aibt_gpu.noise import spectra
from aibt_gpu.times import ends
from aibt_gpu.times.grid import grid_for
from aibt_gpu.times.oscillation import guesses
from aibt_gpu.times.spline import Knots, fit_spline
from tests.cells import cell, geometric_mean
from tests.noise_cells import RUN_IN, filtered
from tests.support import ROOT, assert_identical, result_arrays
from tests.time_cells import at_random_times, at_the_ends, covered, in_a_gap

pytestmark = pytest.mark.filterwarnings("ignore:.*missing samples")

N = 300
TIMES, NOISE = np.sort(np.random.default_rng(0).random(N)), np.random.default_rng(1).standard_normal(N)
TRUTH = np.sin(12 * TIMES)
Y = TRUTH + 0.1 * NOISE


@pytest.mark.slow
def test_random_times_cost_little_and_ignoring_them_costs_more():
    timed, ignored, even, coverage = np.transpose(
        [at_random_times(name, 5) for name in ("sine", "HeaviSine", "Doppler", "Bumps")]
    )
    assert geometric_mean(timed / even) <= 1.5 < geometric_mean(ignored / even)
    assert np.all(timed <= 1.1 * ignored) and coverage.min() >= 0.9


def test_a_gap_is_bridged_with_a_band_that_holds():
    error, coverage, width = in_a_gap(12)
    assert error <= 0.06 and coverage >= 0.9 and width <= 0.7


@pytest.mark.slow
@pytest.mark.parametrize("n", [300, 1000])
def test_the_band_holds_at_sloping_ends(n):
    assert at_the_ends(n, 100)[0].min() >= 0.88


@pytest.mark.slow
def test_without_its_widening_it_does_not(monkeypatch):
    monkeypatch.setattr(ends, "widenings", lambda *_: [])
    assert at_the_ends(300, 100)[0].min() < 0.88


@pytest.mark.parametrize("times", [TIMES, np.round(TIMES, 2), np.arange(N)], ids=["uneven", "tied", "even"])
@pytest.mark.parametrize(
    "order", [np.random.default_rng(2).permutation(N), np.arange(N)[::-1]], ids=["shuffled", "descending"]
)
def test_the_order_of_the_rows_changes_nothing_else(times, order):
    y = np.where(np.arange(N) % 50 == 7, np.nan, Y)
    first, second = (
        aibt.denoise(y[rows], x=times[rows], draws=32, keep_draws=True) for rows in (np.arange(N), order)
    )
    for curve in (
        lambda r: r.estimate,
        lambda r: r.lower,
        lambda r: r.noise.sd,
        lambda r: r.inclusion,
        lambda r: r.draws,
    ):
        np.testing.assert_allclose(curve(first)[..., order], curve(second), rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    "times",
    [
        1.7e9 + np.arange(N) / 7,
        np.round(np.arange(N) / 360, 3),
        pd.date_range("2001-01-01", periods=N, freq="MS"),
        pd.period_range("2001-01", periods=N, freq="M"),
        pd.date_range("2024-03-25", periods=N, freq="h", tz="Europe/Berlin"),
        2**62 + np.arange(N),
    ],
    ids=["floats", "rounded", "months", "periods", "summer time", "nanoseconds"],
)
def test_times_that_are_even_up_to_rounding_give_the_even_result(times):
    assert_identical(
        result_arrays(aibt.denoise(Y, x=times, draws=32)), result_arrays(aibt.denoise(Y, draws=32))
    )


def test_times_that_are_only_nearly_even_are_not_taken_as_even():
    for times in (np.delete(np.arange(N + 1.0), 1), np.arange(N) + 0.3 * np.sin(np.arange(N) ** 2)):
        assert not np.array_equal(grid_for(times, np.ones(N, bool)).positions, np.arange(N))


def test_every_way_to_give_times_gives_the_same_result():
    seconds = np.rint(TIMES * 1e7).astype(int)
    dates, expected = (
        np.datetime64("2020-01-01", "s") + seconds,
        aibt.denoise(Y, x=seconds, draws=32).estimate,
    )
    stamps = [
        datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC) + datetime.timedelta(seconds=int(s))
        for s in seconds
    ]
    for y, x in [
        (Y, dates),
        (Y, stamps),
        (Y, pd.Series(stamps)),
        (Y, dates - dates[0]),
        (pd.Series(Y, dates), None),
        (pd.Series(Y, seconds), None),
        (xr.DataArray(Y, {"when": dates}), None),
    ]:
        np.testing.assert_allclose(aibt.denoise(y, x=x, draws=32).estimate, expected, atol=1e-6)


def test_an_index_that_is_out_of_order_or_too_coarse_gets_a_warning():
    order, even = np.random.default_rng(2).permutation(N), aibt.denoise(Y, draws=32).estimate
    dates = np.datetime64("2020-01-01", "s") + np.rint(TIMES * 1e7).astype(int)
    with pytest.warns(aibt.AibtWarning, match="out of order; each sample is placed at its date"):
        shuffled = aibt.denoise(pd.Series(Y, dates).iloc[order], draws=32).estimate
    assert np.array_equal(shuffled.sort_index(), aibt.denoise(Y, x=dates, draws=32).estimate)
    for index, words in [(order, "out of order, so it is ignored"), (np.arange(N) // 10, "too coarse")]:
        with pytest.warns(aibt.AibtWarning, match=words):
            assert np.array_equal(aibt.denoise(pd.Series(Y, index), draws=32).estimate, even)
    for index, x in [(order, False), (dates, False), ([f"row {i}" for i in order], None)]:
        assert np.array_equal(aibt.denoise(pd.Series(Y, index), x=x, draws=32).estimate, even)


@pytest.mark.parametrize(
    "times",
    [
        np.repeat(np.linspace(0, 0.5, 30), 10),
        np.geomspace(1e-4, 1, N),
        np.concatenate([TIMES[::2], TIMES[::2] + 1e-13]),
        np.concatenate([TIMES[::2], 0.5 + 1e-6 * TIMES[::2]]),
        np.concatenate([TIMES[::2], 1e12 + TIMES[::2]]),
        (0.05 * np.arange(15)[:, None] + 0.005 * TIMES.reshape(20, 15).T).ravel(),
    ],
    ids=["replicates", "logarithmic", "pairs", "a cluster", "a huge break", "nights"],
)
def test_any_design_is_smoothed_on_a_grid_about_as_long_as_the_data(times):
    truth = np.sin(12 * (times % 1e6))
    r = aibt.denoise(truth + 0.1 * NOISE, x=times)
    assert np.mean((r.estimate - truth) ** 2) < 0.25 * 0.1**2 and covered(r, truth).mean() > 0.85
    assert np.mean(r.upper - r.lower) < 1.96 * 0.1  # Half that of one sample, were it not smoothed.
    assert r.positions.max() < 2 * N and r.noise.kind == "white"


def test_a_huge_break_takes_no_more_memory():
    def peak(times):
        tracemalloc.start()
        aibt.denoise(Y, x=times, draws=32)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(TIMES + 1e15 * (np.arange(N) > 150) * 1e-4) < 2 * peak(TIMES)


def test_a_row_with_no_value_is_a_prediction_and_changes_no_other_row():
    wanted = np.array([0.25, 0.5, 1.05, 1e9])
    r = aibt.denoise(np.append(Y, np.full(4, np.nan)), x=np.append(TIMES, wanted), keep_draws=True)
    np.testing.assert_allclose(r.estimate[:N], aibt.denoise(Y, x=TIMES).estimate, atol=0.01)
    assert covered(r, np.sin(12 * r.x))[N:].all() and np.all(np.diff(r.sd[-3:]) > 0) and r.sd[-1] > 0.5
    np.testing.assert_allclose(r.draws.std(axis=0)[N:], r.sd[N:], rtol=4 * np.sqrt(1 / 512 + 1 / 256))


def test_the_splines_draws_have_its_posterior_covariance():
    positions, seen = np.cumsum(np.random.default_rng(3).uniform(0.3, 1.7, 30)), np.arange(30) % 10 < 7
    knots = Knots(
        positions, 100.0 * seen, np.sin(positions / 3) * seen, np.full(30, 70.0), 0.5 * ~seen, np.zeros(30)
    )
    spline, draws = fit_spline(knots), 20_000
    lower = sum(np.diag(spline.factor[lag, : 30 - lag], -lag) for lag in range(3))
    precision = lower @ lower.T

    def score(assumed):
        """The draws' squared lengths are chi-squared on 30 degrees of freedom."""
        departures = spline.departures(np.random.default_rng(0).standard_normal((draws, len(spline.mean))))
        return abs(np.mean(np.sum(departures @ assumed * departures, axis=1)) - 30) / np.sqrt(60 / draws)

    assert score(precision) < 4 < score(1.02 * precision)
    np.testing.assert_allclose(
        (precision @ positions)[seen], 100 * positions[seen], rtol=1e-6
    )  # A line is free.


@pytest.mark.parametrize("kind", ["varying", "coloured", "poisson", "known", "outliers"])
def test_times_and_gaps_combine_with_every_noise(kind):
    rng = np.random.default_rng(4)
    times = np.sort(rng.random(800))
    truth, size, white = 12 + 10 * np.sin(9 * times), 0.3 + 2 * times, rng.standard_normal(800 + RUN_IN)
    y, options = {
        "varying": (truth + size * white[:800], {}),
        "coloured": (truth + filtered(white, [1], [1, -0.6]), {"noise": "coloured"}),
        "poisson": (rng.poisson(truth).astype(float), {}),
        "known": (truth + size * white[:800], {"errors": size}),
        "outliers": (truth + white[:800] + 30 * (np.arange(800) % 97 == 5), {"outliers": True}),
    }[kind]
    noise = np.median(np.abs(y - truth))
    y[300:330] = y[7::60] = np.nan
    r = aibt.denoise(y, x=times, **options)
    assert r.noise.kind == kind.replace("outliers", "white") and covered(r, truth).mean() > 0.85
    assert np.median(np.abs(r.estimate - truth)) < 0.4 * noise


@pytest.mark.parametrize("y", [TRUTH, 3 * TIMES, np.ones(N)], ids=["sine", "line", "constant"])
def test_a_noiseless_signal_at_uneven_times_comes_back_as_it_went_in(y):
    np.testing.assert_allclose(aibt.denoise(y, x=TIMES).estimate, y, atol=1e-8)


def test_the_plot_is_drawn_against_time():
    top = aibt.denoise(Y[::-1], x=TIMES[::-1], draws=32).plot().axes[0]
    assert np.array_equal(top.lines[0].get_xydata().T, [TIMES, Y])


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (TIMES[1:], r"one time for each of the 300 samples.*\(299,\)"),
        (np.where(np.arange(N) == 4, np.nan, TIMES), r"x\[4\] is missing"),
        (np.array(["2020-01-01", "NaT"] * 150, "datetime64[D]"), r"x\[1\] is missing"),
        (np.append(TIMES[1:], np.inf), r"x\[299\] is inf"),
        (["noon"] * N, "x must hold numbers"),
        (np.ones(N), "all the samples one time"),
        (True, "x must be an array"),
    ],
)
def test_bad_times_are_named(x, message):
    with pytest.raises(aibt.InputError, match=message):
        aibt.denoise(Y, x=x)


@pytest.mark.parametrize("name", ["HiSine", "LinChirp"])
@pytest.mark.parametrize("dropped", [False, True], ids=["as NaN", "left out"])
def test_gaps_in_a_fast_oscillation_do_not_spoil_it(name, dropped):
    truth, (noisy,) = cell(name, 1024, 7, 1)
    missing = np.random.default_rng(0).random(1024) < 0.05
    rows = np.flatnonzero(~missing) if dropped else np.arange(1024)
    r = aibt.denoise(np.where(missing, np.nan, noisy)[rows], x=rows)
    assert r.noise.kind == "white" and np.mean((r.estimate - truth[rows]) ** 2) < 1 / 49
    assert dropped or covered(r, truth)[missing].mean() > 0.85


def test_noise_and_smooth_signals_are_left_to_the_spline():
    kept = np.flatnonzero(np.random.default_rng(0).random(4096) > 0.05)
    for y in (
        np.random.default_rng(1).normal(size=4096),
        *(cell(name, 4096, 7, 1)[1][0] for name in ("Blocks", "Bumps")),
    ):
        assert not len(guesses(kept.astype(float), y[kept]).positions)


def test_gaps_do_not_make_a_real_seasonal_cycle_pass_for_noise():
    """With the gaps closed up, it was taken for noise with a long memory and five times the size."""
    co2 = pd.read_csv(ROOT / "examples/co2.csv")["ppm"].to_numpy()
    with pytest.warns(aibt.AibtWarning, match="a steady cycle"):
        readings = aibt.denoise(co2, draws=16).noise.readings
    assert readings[0].kind == "white" and max(each.sigma for each in readings if each.weight > 0.1) < 0.3


@pytest.mark.filterwarnings("ignore:the data cannot tell")
@pytest.mark.parametrize("phi", [0.6, -0.6])
def test_correlated_noise_is_still_found_among_the_same_gaps(phi):
    gaps = pd.read_csv(ROOT / "examples/co2.csv")["ppm"].isna().to_numpy()
    noise = lfilter([1], [1, -phi], np.random.default_rng(0).normal(0, 0.1, (4, len(gaps))))
    y = np.where(gaps, np.nan, np.sin(np.arange(len(gaps)) / 60) + noise)
    named = aibt.denoise(y, noise="coloured", draws=16).noise
    assert np.mean(list(map(spectra.neighbour_correlation, named.spectrum))) == pytest.approx(phi, abs=0.1)
    for row in y:  # With no arguments it is found, or else the tie is noted.
        r = aibt.denoise(row, draws=16)
        assert r.noise.kind == "coloured" or 'noise="coloured"' in r.diagnostics.notes[0]
