"""Notebooks and frames, as a new user meets them."""

import json
import re
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import aibt_gpu as aibt
from tests.support import noisy_steps

Y = noisy_steps(9, 100)


@pytest.mark.slow
def test_the_plot_shows_in_a_fresh_jupyter_kernel(tmp_path, monkeypatch):
    from jupyter_client.manager import KernelManager

    (folder := tmp_path / "kernels/fresh").mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (folder / "kernel.json").write_text(
        json.dumps({"argv": command, "display_name": "", "language": "python"})
    )
    for name in ("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path))
    manager, shown = KernelManager(kernel_name="fresh", ip="127.0.0.1"), []
    manager.start_kernel()
    client = manager.client()
    try:
        client.start_channels()
        client.wait_for_ready(120)
        cell = "import aibt_gpu as aibt\naibt.denoise([float(k * k % 7) for k in range(40)]).plot()"
        client.execute_interactive(
            cell, output_hook=lambda message: shown.append(message["content"]), timeout=300
        )
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert sum("image/png" in each.get("data", {}) for each in shown) == 1


def test_the_plot_goes_on_the_users_own_axes():
    figure, r = Figure(), aibt.denoise(Y[:2], draws=8)
    left, right = figure.subplots(1, 2)
    assert r.plot(1, ax=right) is figure and not left.lines and len(figure.axes) == 2
    assert np.array_equal(right.lines[1].get_ydata(), r.estimate[1])
    with pytest.raises(aibt.InputError, match="say which"):
        r.plot(ax=left)


def test_a_result_and_an_answer_print_briefly():
    r = aibt.denoise(Y)
    assert (
        len(repr(r).splitlines()) <= 8 and "9 signals of 100 samples" in repr(r) and "white noise" in repr(r)
    )
    assert repr(aibt.Answer(10.0, 9.1234, 10.9, 0.4, 0.95)) == "10.0 (95% interval 9.1 to 10.9)"


def test_a_time_by_channel_array_is_denoised_along_time_or_draws_a_warning():
    expected = aibt.denoise(Y, draws=8).estimate.T
    named, numbered = (
        xr.DataArray(Y.T, {"channel": each}, ["time", "channel"]) for each in (list("abcdefghi"), range(9))
    )
    for y, options in ((named, {}), (numbered, {"axis": "time"}), (numbered[:, :3], {})):
        assert np.array_equal(aibt.denoise(y, draws=8, **options).estimate, expected[:, : y.shape[1]])
    with pytest.warns(aibt.AibtWarning, match="taken along 'channel'; pass axis='time'"):
        aibt.denoise(numbered, sigma=0.2, draws=8)
    with pytest.raises(aibt.InputError, match="no axis 'depth'; y has 'time', 'channel'"):
        aibt.denoise(named, axis="depth")


def test_a_groups_leftover_row_numbers_are_not_times_but_those_left_by_dropna_are():
    group = np.random.default_rng(0).permutation(np.arange(300) % 3)
    table = pd.DataFrame({"group": group, "y": 0.0})
    for number in range(3):
        table.loc[group == number, "y"] = Y[number]
    with pytest.warns(aibt.AibtWarning, match="row numbers left from a larger table"):
        smooth = table.groupby("group").y.transform(lambda y: aibt.denoise(y).estimate)
    assert np.array_equal(smooth[group == 1], aibt.denoise(Y[1]).estimate)
    assert aibt.denoise(pd.Series(Y[0]).drop([10, 11, 50])).x is not None
    assert aibt.denoise(table.y[group == 1].rename_axis("day")).x is not None


def test_answers_peaks_and_studies_show_their_numbers(tmp_path):
    t = np.linspace(10, 20, 100)
    r = aibt.denoise(pd.Series(Y[0] + 3 * np.exp(-((t - 12) ** 2) / 0.1), name="<b>"), x=t)
    for shown, number in (
        (r.predict([12, 15]), r.predict(15).estimate),
        (r.peaks(), 12),
        (r.trend(3), r.trend(3).estimate[99]),
    ):
        for text in (repr(shown), re.sub("<.*?>", " ", shown._repr_html_())):
            assert any(abs(float(each) - number) < 0.06 for each in re.findall(r"-?\d+\.\d+", text))
        assert len(repr(shown).splitlines()) <= 15
    assert isinstance(r.peaks(), dict) and "0 found" in repr(r.peaks(prominence=99))
    study = aibt.run_study({"signals": "Blocks", "lengths": 64, "rsnr": 3, "methods": "fdr"}, tmp_path)
    assert (
        repr(study) == study._repr_markdown_() == aibt.load_study(tmp_path)._repr_markdown_() == study.table
    )


def test_a_frame_has_the_times_in_its_index_or_in_a_column():
    t = np.linspace(10, 20, 100)
    plain, labelled = aibt.denoise(Y[0], x=t), aibt.denoise(pd.Series(Y[0]), x=t)
    assert np.array_equal(plain.to_dataframe().reset_index()["time"], t)
    assert np.array_equal(labelled.to_dataframe()["x"], t) and np.array_equal(
        labelled.trend(2).to_dataframe()["x"], t
    )
    assert "x" not in aibt.denoise(pd.Series(Y[0], t)).to_dataframe()


def test_a_pandas_array_with_a_missing_value_is_a_signal_with_a_gap():
    y = pd.array([*Y[0][:50], None, *Y[0][51:]], "Float64")
    assert np.array_equal(np.flatnonzero(np.isnan(aibt.denoise(y).data)), [50])
