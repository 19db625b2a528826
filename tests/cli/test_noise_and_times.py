"""Files with the noise and the times of real recordings."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import aibt_gpu as aibt
from tests.cells import DATA
from tests.support import ROOT

RNG = np.random.default_rng(0)
TIMES, NOISE = np.sort(RNG.random(120)), RNG.normal(0, 0.05, 120)
Y = np.sin(9 * TIMES) + NOISE
DATES = pd.Timestamp("2024-01-13") + pd.to_timedelta(np.rint(TIMES * 1e8), "s")


@pytest.fixture
def denoise(command):
    def run(table, *flags):
        if not isinstance(table, Path):
            pd.DataFrame(table).to_csv("in.csv", index=False)
        status, out, err = command("denoise", table if isinstance(table, Path) else "in.csv", *flags)
        assert status == 0, err
        return pd.read_csv(io.StringIO(out)), err

    return run


@pytest.fixture
def case(denoise):
    def run(name, *flags):
        out, err = denoise(
            DATA / "noise_cases" / f"{name}.csv", "--column", "value", "--time", "none", *flags
        )
        return out, err, (out.estimate - out.truth) ** 2, (out.value - out.truth) ** 2

    return run


@pytest.mark.parametrize(
    ("name", "words", "part"),
    [
        ("counts_peaks", "the noise of counts", slice(250, 350)),
        ("counts_sparse", "the noise of counts", slice(None)),
        ("noise_grows", "changing size", slice(0, 500)),
        ("noise_grows", "changing size", slice(700, 1000)),
        ("coarse_steps", "correlated", slice(None)),
        ("held_samples", "correlated", slice(None)),
        ("filtered_noise", "correlated", slice(None)),
    ],
)
def test_the_noise_is_named_and_removed_with_no_flag(case, name, words, part):
    out, err, left, noise = case(name)
    assert words in err and "warning" not in err and left[part].mean() < 0.15 * noise[part].mean()
    assert out.truth.between(out.lower, out.upper).mean() > 0.9
    assert "counts" not in name or out.lower.min() >= 0


def test_a_warning_names_the_flag_that_removes_two_spikes(case):
    out, err, *_ = case("spikes")
    assert "warning: lone spikes (2)" in err and "--outliers" in err and out.estimate.max() > 350
    out, err, left, _ = case("spikes", "--outliers")
    assert "2 outliers" in err and "warning" not in err and left.max() < 3**2
    assert out.outlier[out.value > 350].min() > 0.99


def test_a_warning_names_the_flag_that_makes_zeros_gaps(case):
    assert "--missing 0" in case("zero_dropouts")[1]
    out, err, left, _ = case("zero_dropouts", "--missing", 0)
    assert "27 missing samples" in err and left.max() < 0.05**2 and (out.value == 0).sum() == 27


def test_a_column_of_errors_is_used_and_not_denoised(denoise):
    errors = 0.03 + TIMES / 10
    out, err = denoise({"flux": Y, "sd": errors}, "--errors", "sd", "--full")
    assert "the errors given" in err and list(out)[:3] == ["flux", "input_sd", "estimate"]
    np.testing.assert_allclose(
        [out.estimate, out.noise_sd], [aibt.denoise(Y, errors=errors).estimate, errors]
    )


def test_the_motorcycle_data_give_the_textbook_picture(denoise):
    out, _ = denoise(ROOT / "examples/motorcycle.csv")
    curve, width = out.groupby("ms").estimate.first(), (out.upper - out.lower).groupby(out.ms).first()
    assert curve.loc[:14].between(-8, 4).all() and width.loc[:14].mean() < width.loc[25:35].mean() / 3.5
    assert 20 < curve.idxmin() < 23 and curve.min() < -105 and 29 < curve.idxmax() < 34 and curve.max() > 25
    turns = np.count_nonzero(np.diff(np.sign(np.diff(curve.loc[14:40]))))
    assert turns == 2 and out.groupby("ms").estimate.nunique().max() == 1


def test_the_coal_disasters_fall_once(denoise):
    out, err = denoise(ROOT / "examples/coal.csv")
    rate = out.set_index("year").estimate
    assert (
        "counts" in err
        and rate.loc[:1880].between(2.5, 3.8).all()
        and rate.loc[1900:].between(0.2, 1.5).all()
    )


@pytest.mark.parametrize(
    "column",
    [
        {"time": TIMES},
        {"day": DATES.strftime("%d/%m/%Y %H:%M:%S")},
        {"day": DATES.strftime("%d %b %Y %H:%M:%S")},
    ],
    ids=["numbers", "dates", "month names"],
)
def test_the_time_column_is_used_unless_that_is_turned_off(denoise, column):
    out, err = denoise(column | {"y": Y})
    assert "at uneven steps" in err and "warning" not in err
    np.testing.assert_allclose(out.estimate, aibt.denoise(Y, x=TIMES).estimate, atol=0.01)
    np.testing.assert_allclose(denoise(column | {"y": Y}, "--even")[0].estimate, aibt.denoise(Y).estimate)


def test_rows_out_of_order_keep_their_order(denoise):
    order = RNG.permutation(120)
    out, err = denoise({"x": TIMES[order], "y": Y[order]})
    assert "'x' is out of order, first at line" in err
    np.testing.assert_allclose(out.estimate, aibt.denoise(Y, x=TIMES).estimate[order])


def test_a_track_of_x_and_y_is_two_signals(denoise):
    turn = np.linspace(0, 9, 120)
    assert "x_estimate" in denoise({"x": np.cos(turn) + NOISE, "y": np.cos(turn) ** 2 + NOISE[::-1]})[0]


@pytest.mark.parametrize(
    ("column", "warning"),
    [
        ({"time": np.arange(120) // 10}, "a clock that is too coarse"),
        ({"time": np.where(np.arange(120) % 4 == 3, np.nan, TIMES)}, "has no time at line 5"),
        ({"time": np.where(np.arange(120) == 7, np.nan, np.roll(TIMES, 9))}, "has no time at line 9"),
        ({"time": [f"{(22 + minute // 60) % 24}:{minute % 60:02}" for minute in range(30, 150)]}, None),
        ({"time": np.round(np.arange(120) / 360, 3)}, None),
    ],
    ids=["coarse", "many lost", "lost and out of order", "midnight", "rounded"],
)
def test_times_that_are_even_or_of_no_use_give_the_even_result(denoise, column, warning):
    out, err = denoise(column | {"y": Y})
    assert warning in err if warning else "warning" not in err
    np.testing.assert_allclose(out.estimate, aibt.denoise(Y).estimate)


SECONDS = 600 * (np.arange(120) + 50 * (np.arange(120) > 60))  # There is one long break.
STAMPS = pd.Timestamp("2024-03-01 20:00") + pd.to_timedelta(SECONDS // 2, "s")


@pytest.mark.parametrize(
    "times",
    [SECONDS / 7, -SECONDS, STAMPS, STAMPS.strftime("%H:%M"), (STAMPS + (STAMPS - STAMPS[0]) * 287).date],
    ids=["numbers", "falling", "stamps", "past midnight", "days"],
)
def test_a_few_lost_times_are_placed_in_step_with_their_neighbours(denoise, times):
    whole, _ = denoise({"time": times, "y": Y})
    out, err = denoise({"time": pd.Series(times).drop([0, 30, 31, 48, 119]).reindex(range(120)), "y": Y})
    assert "has no time at line 2, so each row without one (5) is placed" in err
    np.testing.assert_allclose(out.estimate, whole.estimate, atol=1e-6)
    assert out.time.isna().sum() == 5 and np.abs(whole.estimate - aibt.denoise(Y).estimate).max() > 1e-3


@pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")
def test_a_cycle_is_named_and_the_flags_give_it_with_slopes_and_peaks(denoise):
    days = np.arange(200)
    trend = 50 + 500 * np.exp(-0.5 * ((days - 90) / 15) ** 2)
    cases = np.random.default_rng(0).poisson(
        trend * np.array([1.3, 1.25, 1.15, 1.1, 1.0, 0.65, 0.55])[days % 7]
    )
    table = {"date": pd.date_range("2021-01-04", periods=200), "cases": cases}
    assert "(--period 7) sets it apart" in denoise(table)[1]

    out, err = denoise(table, "--period", "7d", "--derivative", "--peaks", "peaks.csv", "--plot", "plot.svg")
    r = aibt.denoise(cases, x=table["date"], period=7)
    slope = r.derivative()
    expected = np.transpose([r.estimate, r.cycle, slope.estimate, slope.lower])
    np.testing.assert_allclose(
        out[["estimate", "cycle", "derivative", "derivative_lower"]], expected, atol=1e-9
    )
    (peak,) = pd.read_csv("peaks.csv", parse_dates=["position"]).query("probability > 0.9").itertuples()
    assert (
        peak.signal == "cases"
        and abs(peak.position - table["date"][90]) < pd.Timedelta("2D")
        and "cycle" not in err
    )
    assert all(f"<!-- {word} -->" in Path("plot.svg").read_text() for word in ("cycle", "derivative", "peak"))


def test_two_outputs_cannot_share_a_file(command):
    pd.DataFrame({"y": Y}).to_csv("in.csv", index=False)
    status, _, err = command("denoise", "in.csv", "--out", "a.csv", "--peaks", "./a.csv")
    assert status and "named for two outputs" in err and not Path("a.csv").exists()
