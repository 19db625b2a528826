"""Arrays as users have them, and results as they want them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import aibt_gpu as aibt
from tests.support import noisy_steps

Y = np.rint(100 * noisy_steps(64))


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "given",
    [
        list(Y),
        tuple(map(int, Y)),
        Y.astype(np.int16),
        Y.astype(np.float32),
        Y.astype(">f8"),
        read_only(Y),
        np.repeat(Y, 2)[::2],
        Y[::-1].copy()[::-1],
    ],
    ids=["list", "integers", "int16", "float32", "big-endian", "read-only", "strided", "reversed"],
)
def test_every_kind_of_array_gives_the_same_result_and_is_left_alone(given):
    assert np.array_equal(aibt.denoise(given).estimate, aibt.denoise(Y.copy()).estimate)
    assert np.array_equal(given, Y)


def test_unsigned_bytes_are_not_rescaled():
    y = (Y / 2 + 120).astype(np.uint8)
    assert np.array_equal(aibt.denoise(y).estimate, aibt.denoise(y.astype(float)).estimate)


def test_every_way_to_mark_a_gap_gives_the_same_result():
    missing = np.arange(64) % 20 == 7
    gappy = np.where(missing, np.nan, Y)
    expected = aibt.denoise(gappy).estimate
    assert np.isnan(gappy[missing]).all()
    listed = [None if absent else value for value, absent in zip(Y, missing, strict=True)]
    for given in (np.ma.array(Y, mask=missing), listed, pd.Series(gappy).astype("Int64")):
        assert np.array_equal(aibt.denoise(given).estimate, expected)


def test_labelled_arrays_keep_their_labels():
    index, expected = pd.date_range("2020-01-01", periods=64, name="day"), aibt.denoise(Y)
    series = aibt.denoise(pd.Series(Y, index, name="level"))
    pd.testing.assert_series_equal(series.upper, pd.Series(expected.upper, index, name="level"))
    pd.testing.assert_index_equal(series.to_dataframe().index, index)
    frame = aibt.denoise(pd.DataFrame({"a": Y, "b": -Y}, index), axis=0)
    pd.testing.assert_series_equal(frame.estimate["a"], pd.Series(expected.estimate, index, name="a"))
    assert frame.to_dataframe().loc["b", "estimate"].equals(frame.estimate["b"].rename("estimate"))
    labelled = aibt.denoise(xr.DataArray(Y, {"day": index}))
    xr.testing.assert_equal(labelled.estimate, xr.DataArray(expected.estimate, {"day": index}))
    assert labelled.to_dataframe().index.equals(index)


def test_a_tall_dataframe_on_the_default_axis_gets_a_warning():
    with pytest.warns(aibt.AibtWarning, match="pass axis=0"):
        aibt.denoise(pd.DataFrame(noisy_steps(12, 9)))


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.slow
def test_arviz_reads_the_draws():
    import arviz

    for y in (Y, np.stack([Y, -Y])):
        result = aibt.denoise(y, keep_draws=True)
        means = arviz.summary(result.to_xarray(), var_names=["curve"], kind="stats", round_to=12)["mean"]
        np.testing.assert_allclose(means, result.draws.mean(axis=-2).ravel(), atol=1e-9)
    draws = aibt.sample([[3.0, 1.0, 0.0]] * 2, sigma=1.0, draws=50)
    assert dict(draws.to_xarray().sizes) == {"chain": 1, "draw": 50, "signal_0": 2, "site": 3}
    assert len(arviz.summary(draws.to_xarray(), var_names=["coefficients"], kind="stats")) == 6


def test_a_plot_shows_the_data_the_estimate_and_the_inclusion_map():
    result = aibt.denoise(pd.Series(Y, pd.date_range("2020-01-01", periods=64), name="$^"))
    figure = result.plot()
    figure.draw_without_rendering()
    top, middle, bottom = figure.axes[:3]
    assert np.array_equal(middle.lines[0].get_ydata(), Y - result.estimate)
    assert middle.collections[0].get_paths()[0].vertices[:, 1].max() == 2 * result.sigma
    assert np.array_equal([line.get_ydata() for line in top.lines], [Y, result.estimate])
    assert np.array_equal(bottom.collections[0].get_array(), result.inclusion[:0:-1])
