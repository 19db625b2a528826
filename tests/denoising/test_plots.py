"""What a figure shows, read back from its axes."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num

import aibt_gpu as aibt
from tests.cells import DATA
from tests.support import noisy_steps

pytestmark = pytest.mark.filterwarnings("ignore:.*missing samples")

N = 200
Y = noisy_steps(N)
DATES = pd.date_range("2024-03-01", periods=N, freq="10min")


def panels(y, **options):
    figure = aibt.denoise(y, draws=16, **options).plot()
    figure.draw_without_rendering()
    return figure.axes[:3]


def labelled(axes, label):
    return [artist for artist in (*axes.lines, *axes.collections) if artist.get_label() == label]


def shaded(axes):
    spans = [path.vertices[:, 0] for each in labelled(axes, "no data") for path in each.get_paths()]
    return sorted((span.min(), span.max()) for span in spans)


def test_a_newest_first_file_is_drawn_with_time_running_forwards(command, monkeypatch):
    saved = []
    monkeypatch.setattr("aibt_gpu.plots.figure.save_figure", lambda figure, _: saved.append(figure))
    pd.DataFrame({"when": DATES, "level": Y}).iloc[::-1].to_csv("log.csv", index=False)
    assert command("denoise", "log.csv", "--plot", "log.png", "--draws", 16)[0] == 0
    top, _, bottom = saved[0].axes[:3]
    assert np.array_equal(top.lines[0].get_xdata(), DATES) and not top.xaxis_inverted()
    assert np.allclose(top.lines[0].get_ydata(), Y) and bottom.get_xlabel() == "when"


@pytest.mark.parametrize(
    ("x", "name", "finest"),
    [
        (None, "sample", "2"),
        (np.arange(N) / 4, "x", "0.5"),
        (DATES, "date", "20 min"),
        (DATES.tz_localize("Asia/Tokyo"), "date", "20 min"),
        (np.arange(N).astype("datetime64[M]"), "date", "62 days"),
        (np.arange(N).astype("timedelta64[ms]"), "time (s)", "0.002"),
    ],
)
def test_scales_are_in_the_units_of_time_and_the_finest_is_at_the_top(x, name, finest):
    bottom = panels(Y, x=x)[2]
    assert (bottom.get_xlabel(), bottom.get_yticklabels()[0].get_text()) == (name, finest)
    assert bottom.yaxis_inverted()


def test_missing_samples_and_breaks_are_shaded_and_no_line_crosses_a_break():
    x, y = np.arange(N) + 100.0 * (np.arange(N) >= 150), Y.copy()
    y[:3] = y[60:70] = np.nan
    top = panels(y, x=x)[0]
    assert shaded(top) == [(0, 3), (59, 70), (149, 250)]
    assert np.flatnonzero(np.isnan(labelled(top, "estimate")[0].get_ydata())).tolist() == [150]


def test_a_gap_between_dates_is_shaded_at_those_dates():
    y = pd.Series(np.where(np.arange(N) == 9, np.nan, Y), DATES)
    np.testing.assert_allclose(shaded(panels(y)[0]), [date2num(DATES[[8, 10]])], rtol=0, atol=1e-6)


@pytest.mark.parametrize("x", [np.random.default_rng(0).random(N), np.arange(N) // 2], ids=["random", "tied"])
@pytest.mark.filterwarnings("ignore:most of the variance")
def test_times_that_are_merely_uneven_have_no_gaps(x):
    assert shaded(panels(Y, x=x)[0]) == []


def test_outliers_are_marked_and_do_not_flatten_the_rest():
    y = Y.copy()
    y[[30, 120]] += [1000, -1000]
    top = panels(y, outliers=True)[0]
    marks = {line.get_marker(): line.get_xdata().tolist() for line in top.lines[2:]}
    assert (marks["^"], marks["v"]) == ([30], [120]) and np.ptp(top.get_ylim()) < 1.5 * np.ptp(Y)
    assert [text.get_text() for text in top.get_legend().get_texts()].count("outlier, off the scale") == 1


def test_a_very_long_signal_is_thinned_but_keeps_a_peak_of_one_sample():
    n, at = 3 << 20, 1_234_567
    curve, sites = np.where(np.arange(n) == at, 9.0, 0.0), np.zeros((4 << 20) - 1)
    sites[(2 << 20) - 1 + at // 2] = 1
    fields = dict.fromkeys(("data", "estimate", "lower", "upper"), curve)
    short = aibt.denoise(Y, draws=16)
    long = dataclasses.replace(short, **fields, site_inclusion=sites, noise=aibt.Noise.steady(1.0, (n,), -1))
    top, _, bottom = long.plot().axes[:3]
    for line, most in zip(top.lines, (n / 2, 25_000), strict=True):
        assert len(line.get_xdata()) < most and [at, 9] in line.get_xydata()[line.get_ydata() > 0].tolist()
    assert top.collections[0].get_paths()[0].vertices[:, 1].max() == 9
    assert (
        bottom.collections[0].get_array().shape[1] <= 2049 and bottom.collections[0].get_array()[0].max() == 1
    )


def test_signals_that_are_not_shown_are_named(command):
    frame = pd.DataFrame(noisy_steps(6, 40).T, columns=list("abcdef"))
    result = aibt.denoise(frame, axis=0, draws=16)
    assert result.plot().get_suptitle() == "not shown: e, f" and not result.plot(5).get_suptitle()
    frame.to_csv("six.csv", index=False)
    assert (
        "in six.png, not shown: e, f" in command("denoise", "six.csv", "--plot", "six.png", "--draws", 16)[2]
    )


@pytest.fixture
def plotted(command, monkeypatch):
    def plot(file):
        saved = []
        monkeypatch.setattr("aibt_gpu.plots.figure.save_figure", lambda figure, _: saved.append(figure))
        assert command("denoise", file, "--plot", "plot.png", "--draws", 16)[0] == 0
        return [axes for axes in saved[0].axes if labelled(axes, "estimate")], saved[0]

    return plot


def test_a_few_wild_values_are_marked_and_do_not_flatten_the_panel(plotted):
    (top,), _ = plotted(DATA / "file_cases/wild_edge.csv")
    bulk = np.ptp(np.quantile(top.lines[0].get_ydata(), [0.05, 0.95]))
    assert np.ptp(top.get_ylim()) < 6 * bulk and labelled(top, "off the scale")


def test_a_tall_narrow_peak_is_not_wild():
    peak = 500 * np.exp(-0.5 * ((np.arange(N) - 80) / 1.2) ** 2) + np.random.default_rng(0).normal(size=N)
    top = panels(peak)[0]
    assert top.get_ylim()[1] > 500 and not labelled(top, "off the scale")


def test_flags_are_not_plotted_and_signals_that_had_noise_come_first(plotted):
    assert [top.get_ylabel() for top in plotted(DATA / "file_cases/flags_fill_plot.txt")[0]] == ["current/mA"]
    clean = {f"set{k}": np.repeat([0.5, 2.5 + k], N // 2) for k in range(4)}
    pd.DataFrame(clean | {"read": Y}).to_csv("log.csv", index=False)
    assert [top.get_ylabel() for top in plotted("log.csv")[0]] == ["read", "set0", "set1", "set2"]


def test_each_of_the_first_groups_has_a_panel(plotted):
    tops, _ = plotted(DATA / "file_cases/groups_stacked.csv")
    assert [top.get_ylabel() for top in tops] == [f"level ({pond})" for pond in ("north", "east", "mill")]


def test_a_spectrums_units_label_its_axes(plotted, tmp_path):
    head = f"##TITLE=t\n##JCAMP-DX=4.24\n##XUNITS=1/CM\n##YUNITS=ABSORBANCE\n##FIRSTX=1\n##LASTX={N}\n"
    (tmp_path / "s.jdx").write_text(
        f"{head}##XYDATA=(X++(Y..Y))\n1 {' '.join(map(str, Y.round(3)))}\n##END=\n"
    )
    (top,), figure = plotted("s.jdx")
    assert (figure.axes[2].get_xlabel(), top.get_ylabel()) == ("x (1/CM)", "y (ABSORBANCE)")
