"""Gaps in a rough signal, tied times, and clocks that go back; and the look-alikes of each."""

import warnings

import numpy as np
import pandas as pd
import pytest

import aibt_gpu as aibt
from aibt_gpu.times import stamps, transfer
from tests import random_records
from tests.noise.test_detection import normal
from tests.time_cells import covered

HOURS = np.linspace(0, 24, 49)


def growth(size, middle):
    return size / (1 + np.exp(-(HOURS - middle) / 2))


def test_the_band_holds_a_walk_where_its_samples_are_missing(monkeypatch):
    walks, missing = np.cumsum(normal(8, 480), axis=1), normal(8, 480, seed=1) > 0.85

    def held():
        r = aibt.denoise(np.where(missing, np.nan, walks + 0.05 * normal(8, 480, seed=2)), sigma=0.05)
        assert "missing samples" in r.diagnostics.notes[-1]  # It is a fact, and no warning.
        return covered(r, walks)[missing].mean()

    assert held() > 0.9
    monkeypatch.setattr(transfer, "wander", lambda knots, spline: None)
    assert held() < 0.75


def test_it_is_hardly_wider_where_a_smooth_signal_lacks_a_sample():
    missing = normal(480, seed=1) > 0.85
    r = aibt.denoise(np.where(missing, np.nan, np.sin(np.arange(480) / 40) + 0.1 * normal(480)))
    assert r.sd[missing].mean() < 1.2 * r.sd[~missing].mean()


@pytest.mark.parametrize("layout", ["stacked", "interleaved"])
def test_replicates_that_really_differ_widen_the_band_to_hold_their_population(layout):
    order, held = np.arange(196).reshape(4, 49).ravel("C" if layout == "stacked" else "F"), []
    for seed in range(12):
        sizes = 1 + 0.2 * normal(4, 1, seed=seed)
        y = (growth(sizes, 10) + 0.012 * normal(4, 49, seed=seed)).ravel()[order]
        with pytest.warns(aibt.AibtWarning, match="differ as separate curves"):
            r = aibt.denoise(y, x=np.tile(HOURS, 4)[order], keep_draws=True)
        held.append(covered(r, np.tile(growth(1, 10), 4)[order]).mean())
        assert np.std(r.draws, axis=0).mean() == pytest.approx(r.sd.mean(), rel=0.2)
    assert np.mean(held) > 0.85


def test_replicates_that_differ_only_by_noise_do_not():
    y = growth(1, 10) + 0.05 * normal(30, 4, 49)
    r = aibt.denoise(y.reshape(30, -1), x=np.tile(HOURS, 4), sigma=0.05)
    assert r.sd.mean() < 0.05 / 2 and not r.diagnostics.notes


def test_a_step_between_two_rows_with_one_stamp_stays_a_step():
    times, truth = np.insert(30.0 * np.arange(200), 100, 2970), 1.5 * (np.arange(201) >= 100)
    r = aibt.denoise(truth + 0.002 * normal(201), x=times)
    assert np.abs(r.estimate - truth).max() < 0.01
    assert r.area().estimate == pytest.approx(1.5 * 3000, rel=1e-3)
    np.testing.assert_allclose(r.measure(lambda curve: curve[99:101]).estimate, [0, 1.5], atol=0.01)


@pytest.mark.parametrize(
    "y", [normal(200), np.arange(200) % 2 * 5.0, 9.0 * (np.arange(200) == 51)], ids=range(3)
)
def test_noise_two_curves_and_a_spike_at_tied_times_are_no_steps(y):
    assert not stamps.steps_within_stamps(np.arange(200) // 2, (y + 0.01 * normal(200))[None]).any()


@pytest.mark.parametrize("kind", ["dates", "numbers", "descending"])
def test_stretches_whose_clock_goes_back_are_not_averaged(kind):
    minutes, truth = np.arange(360) - 60 * (np.arange(360) >= 180), 8 * np.sin(np.arange(360) / 30)
    times = {"dates": pd.Timestamp("2022-10-30") + pd.to_timedelta(minutes, "min"), "numbers": minutes}
    with pytest.warns(aibt.AibtWarning, match="the clock goes back at sample 180") as warned:
        r = aibt.denoise(truth + 0.3 * normal(360), x=times.get(kind, -minutes))
    assert len(warned) == 1 and np.std(r.estimate - truth) < 0.1 and len(set(np.diff(r.x))) == 1


@pytest.mark.parametrize(
    ("times", "y"),
    [
        (np.tile(np.arange(90), 2), np.append(np.hanning(90), 2 * np.hanning(90))),
        (np.r_[:90, 60:150], np.sin(np.r_[:90, 60:150] / 9)),
        (np.r_[90:180, :90], np.sin(np.r_[90:180, :90] / 9)),
        (np.r_[:90, 0, 91:180], np.sin(np.arange(180) / 9)),
    ],
    ids=["replicates", "overlapping files", "files in the wrong order", "one wrong stamp"],
)
def test_times_that_are_only_out_of_order_stay_as_they_are(times, y):
    assert stamps.unfolded(times, (y + 0.01 * normal(180))[None])[1] is None


def test_the_command_follows_a_clock_that_goes_back(command, tmp_path):
    minutes, truth = np.arange(360) - 60 * (np.arange(360) >= 180), 8 * np.sin(np.arange(360) / 30)
    pd.DataFrame({"time": minutes, "level": truth + 0.3 * normal(360)}).to_csv(
        tmp_path / "t.csv", index=False
    )
    status, _, err = command("denoise", tmp_path / "t.csv", "--out", tmp_path / "out.csv")
    out = pd.read_csv(tmp_path / "out.csv")
    assert status == 0 and "'time' goes back at line 182" in err
    assert np.array_equal(out.time, minutes) and np.std(out.estimate - truth) < 0.1


@pytest.mark.parametrize("n", [25, 600])
def test_rows_of_one_time_that_agree_closely_bound_the_noise(n):
    truth = np.cumsum(normal(n)).repeat(2)
    r = aibt.denoise(np.round(truth + 0.02 * normal(2 * n, seed=1), 2), x=np.arange(n).repeat(2))
    between_rows = [each.sigma * np.sqrt(1 - each.correlation) for each in r.noise.readings]
    assert max(between_rows) < 0.06 and np.std(r.estimate - truth) < 0.025


def test_the_flanks_of_sharp_peaks_at_random_times_are_not_loud_noise():
    """Both records had over twenty times their data's error, when their flanks were taken for that."""
    rng = np.random.default_rng([0, 9])
    n = int(random_records._log_uniform(rng, 130, 700))
    times = np.sort(rng.random(n))
    truth = random_records.SHAPES["lines"](times, rng, n)
    truth = random_records._log_uniform(rng, 30, 300) * (truth - truth.min()) / truth.std()
    by_level = truth + random_records.NOISES["by level"](rng.standard_normal((2, n))[1], truth, rng)
    for its_times, its_truth, y in ((times, truth, by_level), random_records.record(10025)[1:4]):
        with warnings.catch_warnings(action="ignore", category=aibt.AibtWarning):
            estimate = aibt.denoise(y, x=its_times).estimate
        assert np.mean((estimate - its_truth) ** 2) < np.mean((y - its_truth) ** 2)
