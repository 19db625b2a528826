"""`period`, and the note that names one."""

import warnings

import numpy as np
import pandas as pd
import pytest

import aibt_gpu as aibt
from tests.time_cells import covered

DAYS = np.arange(364)
WAVES = 30 + 400 * np.exp(-0.5 * ((DAYS - 90) / 25) ** 2) + 900 * np.exp(-0.5 * ((DAYS - 260) / 18) ** 2)
WEEK = np.array([1.3, 1.25, 1.15, 1.1, 1.0, 0.65, 0.55])[DAYS % 7]
TIME = np.arange(3000) / 1000
PULSE = np.exp(2 * np.sin(7.5 * TIME + 0.2 * np.sin(2 * TIME)))
HUM = (1 + 0.3 * np.sin(1.5 * TIME)) * (np.sin(100 * np.pi * TIME) + 0.4 * np.sin(300 * np.pi * TIME + 1))


def normal(n, seed=0):
    return np.random.default_rng(seed).standard_normal(n)


def share_left(result, truth):
    return np.nanmean((result.estimate - truth) ** 2) / np.nanmean((result.data - truth) ** 2)


def cycle_notes(y, **options):
    """Give the warnings that name a cycle."""
    with warnings.catch_warnings(record=True, action="always") as warned:
        aibt.denoise(y, **options)
    return [str(each.message) for each in warned if "cycle" in str(each.message)]


@pytest.mark.parametrize("options", [{"period": 7}, {"period": "1w", "noise": "poisson"}], ids=str)
def test_a_weekly_pattern_in_counts_is_named_and_set_apart(options):
    counts = pd.Series(
        np.random.default_rng(0).poisson(WAVES * WEEK), pd.date_range("2021-01-04", periods=364)
    )
    assert "period=7 (--period 7)" in cycle_notes(counts)[0] and not cycle_notes(counts, **options)
    r = aibt.denoise(counts, **options)
    assert r.noise.kind != "white" and share_left(r, WAVES) < 0.005 and covered(r, WAVES).mean() > 0.9
    assert r.data.equals(counts.astype(float)) and np.std(r.cycle - WAVES * (WEEK - 1)) < 0.1 * r.cycle.std()
    assert r.area().estimate == pytest.approx(np.trapezoid(r.estimate)) and "cycle" in r.to_dataframe()


@pytest.mark.parametrize("rows", ["all", "gaps", "random"])
def test_drifting_hum_goes_with_its_harmonics(rows):
    y, kept = PULSE + HUM + 0.1 * normal(3000), np.arange(3000)
    assert "period=0.02 " in cycle_notes(y, x=TIME)[0]
    if rows == "gaps":
        y[1000:1050] = np.nan
    if rows == "random":
        kept = np.random.default_rng(0).permutation(3000)[:2000]
    r = aibt.denoise(y[kept], x=TIME[kept], period=0.02)
    assert share_left(r, PULSE[kept]) < 0.005 and np.std(r.cycle - HUM[kept]) < 0.04


def test_several_periods_are_set_apart_together_from_a_signal_that_keeps_its_step():
    hours = np.arange(24 * 7 * 12)
    truth = np.sin(hours / 300) + 2 * (hours > 1000)
    y = (
        truth
        + np.cos(2 * np.pi * hours / 24) ** 3
        + 0.8 * (hours // 24 % 7 > 4)
        - 0.8 * 2 / 7
        + 0.2 * normal(len(hours))
    )
    r = aibt.denoise(y, period=[24, 168])
    assert share_left(r, truth) < 0.02 and r.estimate[1003] - r.estimate[998] > 1.7


@pytest.mark.parametrize("period", [12, "1y"])
@pytest.mark.parametrize("lost", [[], [50, 51, 300]], ids=["whole", "with months lost"])
def test_a_season_in_calendar_months_keeps_its_phase(period, lost):
    months = np.arange(480)
    trend = pd.Series((months / 200) ** 2, pd.date_range("1980", periods=480, freq="MS"))
    y = (trend + np.sin(np.pi * months / 6) + 0.4 * np.cos(np.pi * months / 3) + 0.1 * normal(480)).drop(
        trend.index[lost]
    )
    assert (
        "period=12 " in cycle_notes(y)[0]
        and share_left(aibt.denoise(y, period=period), trend[y.index]) < 0.002
    )


def test_times_that_were_printed_to_few_digits_do_not_leave_hum_behind():
    time = np.arange(2000) / 360
    y = np.sin(3 * time) + np.sin(120 * np.pi * time) + 0.01 * normal(2000)
    assert aibt.denoise(y, x=time.round(3), period=1 / 60).sigma < 0.011


def test_a_period_that_is_not_there_takes_next_to_nothing():
    y = PULSE + 0.1 * normal(3000)
    assert share_left(aibt.denoise(y, period=20), PULSE) < 1.5 * share_left(aibt.denoise(y), PULSE)


def test_each_row_of_a_batch_has_its_own_cycle():
    y = np.array([PULSE + HUM, PULSE - 2 * HUM])[:, :800] + 0.1 * normal((2, 800))
    both, alone = aibt.denoise(y.T, axis=0, period=20), aibt.denoise(y[1], period=20, stream=1)
    assert np.array_equal(both.cycle[:, 1], alone.cycle) and np.array_equal(
        both.estimate[:, 1], alone.estimate
    )


LOOK_ALIKES = {
    "a pure tone": np.sin(100 * np.pi * TIME),
    "a pulse": np.exp(2 * np.sin(30 * TIME)),
    "a heartbeat on a wandering baseline": np.exp(40 * (np.cos(30 * TIME) - 1)) + 0.5 * np.sin(2 * TIME),
    "a chirp on a slope": np.sin(100 * TIME**2) + TIME,
    "a burst on a slope": np.sin(300 * TIME) * np.exp(-(((TIME - 1) / 0.03) ** 2)) + TIME,
    "a walk": np.cumsum(normal(3000, seed=1)) / 20,
    "noise": 0 * TIME,
}


@pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")
@pytest.mark.parametrize("name", LOOK_ALIKES)
def test_look_alikes_draw_no_note(name):
    assert not cycle_notes(LOOK_ALIKES[name] + 0.05 * normal((4, 3000)))


@pytest.mark.parametrize(
    ("period", "words"),
    [
        (1, "at least 2"),
        (200, "fit 2 times"),
        ("7d", "not dates"),
        (-7, "period"),
        ([], "empty"),
        (True, "period"),
    ],
)
def test_a_bad_period_is_refused_with_its_cause(period, words):
    with pytest.raises(aibt.InputError, match=words):
        aibt.denoise(WAVES, period=period)
