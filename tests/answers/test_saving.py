"""`Result.save` and `load`."""

import json

import numpy as np
import pandas as pd
import pytest
import pywt
import xarray as xr

import aibt_gpu as aibt
from aibt_gpu.denoising.saving import archive
from tests.support import assert_identical, noise_mixtures, result_arrays

pytestmark = pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")

Y = np.sin(np.arange(120) / 9) + 0.1 * np.random.default_rng(0).standard_normal((2, 120))
ZONED = pd.date_range("2024-03-30", periods=120, freq="h", tz="Europe/London", name="when")
CALLS = {
    "plain": (Y[0], {"seed": None}),
    "every noise": (noise_mixtures(), {"outliers": True, "seed": 2**64 - 1, "keep_draws": True}),
    "given": (Y, {"x": np.arange(120) ** 1.3, "sigma": [0.1, 0.2], "prior": aibt.Prior.auto(gamma=2)}),
    "errors": (
        Y.T,
        {"axis": 0, "errors": pd.Series(np.linspace(0.1, 0.2, 120)), "wavelet": pywt.Wavelet("db6")},
    ),
    "zoned": (pd.Series(Y[0], ZONED, name="flow"), {"period": "6h"}),
    "months": (pd.Series(Y[0], pd.period_range("2001-01", periods=120, freq="M")), {}),
    "levels": (pd.DataFrame(Y, pd.MultiIndex.from_tuples([("a", 1), ("b", 2)])), {"axis": "columns"}),
    "days": (pd.DataFrame(Y.T, pd.date_range("2020-01-01", periods=120).date, ["a", "b"]), {"axis": 0}),
    "xarray": (
        xr.DataArray(
            Y.T,
            {"time": ZONED.tz_convert(None).rename("time"), "site": ["a", "b"]},
            name="v",
            attrs={"units": "m"},
        ),
        {},
    ),
}


def answers(result):
    asked = result.derivative(), result.area(), result.measure(np.mean)
    return [
        *(np.asarray(getattr(each, name)) for each in asked for name in ("estimate", "lower", "upper")),
        *result.peaks(0).values(),
    ]


@pytest.mark.parametrize("name", CALLS)
def test_a_saved_result_is_whole_and_answers_exactly_as_the_live_one(name, tmp_path):
    y, options = CALLS[name]
    live = aibt.denoise(y, draws=48, **options)
    live.save(tmp_path / "r.npz")
    saved = aibt.load(tmp_path / "r.npz")
    assert_identical(
        [*result_arrays(saved), saved.draws, *answers(saved)],
        [*result_arrays(live), live.draws, *answers(live)],
    )
    assert (
        repr(saved) == repr(live)
        and np.all(saved.prior == live.prior)
        and type(saved.data) is type(live.data)
    )
    if hasattr(y, "iloc"):
        pd.testing.assert_frame_equal(pd.DataFrame(saved.upper), pd.DataFrame(live.upper), check_freq=False)
    elif hasattr(y, "dims"):
        xr.testing.assert_identical(saved.upper, live.upper)
    with np.load(tmp_path / "r.npz", allow_pickle=False) as members:
        assert all(members[member].dtype != object for member in members)


def test_changing_an_argument_afterwards_changes_no_answer():
    y, errors = Y[0].copy(), np.full(120, 0.1)
    r = aibt.denoise(y, errors=errors)
    before = answers(r)
    y[:], errors[:] = 0, 5
    assert_identical(answers(r), before)


def test_a_file_of_another_kind_or_a_later_format_is_refused_with_its_cause(tmp_path, monkeypatch):
    path, r = tmp_path / "r.npz", aibt.denoise(Y[0], draws=8)
    r.save(path)
    whole = path.read_bytes()
    for spoil in (
        lambda: np.savez(path, y=Y),
        lambda: path.write_bytes(whole[:-99]),
        lambda: path.write_text("y\n1\n"),
    ):
        spoil()
        with pytest.raises(aibt.InputError, match=r"not written by Result\.save, or is damaged"):
            aibt.load(path)
    with monkeypatch.context() as later:
        later.setattr(archive, "FORMAT", 3)
        r.save(path)
    assert json.loads(np.load(path)["aibt_result"].tobytes())["format"] == 3
    with pytest.raises(aibt.InputError, match=r"is in format 3, .* upgrade"):
        aibt.load(path)


def test_what_cannot_be_saved_is_named_and_the_old_file_stays(tmp_path):
    (path := tmp_path / "r.npz").write_text("old")
    r = aibt.denoise(xr.DataArray(Y[0], attrs={"owner": {1, 2}}), draws=8)
    with pytest.raises(aibt.InputError, match="of type set"):
        r.save(path)
    assert path.read_text() == "old"
