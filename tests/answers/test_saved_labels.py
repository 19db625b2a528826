"""Whatever labels `save` accepts, `load` returns."""

import dataclasses
import datetime
import zipfile
import zoneinfo
from functools import cache

import dateutil.tz
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import aibt_gpu as aibt
from tests.cells import DATA
from tests.releases import program

N = 24
HOUR = datetime.timedelta(hours=1)
PLACES = ("Europe/Berlin", "America/St_Johns", "Australia/Lord_Howe", "Asia/Kathmandu", "CET", "UTC")
ZONES = [
    *PLACES,
    *map(zoneinfo.ZoneInfo, PLACES),
    *map(dateutil.tz.gettz, PLACES),
    *(datetime.UTC, dateutil.tz.tzutc(), dateutil.tz.tzlocal(), datetime.datetime.now().astimezone().tzinfo),
    *(datetime.timezone(HOUR, "CET"), datetime.timezone(-3.5 * HOUR), datetime.timezone(2 * HOUR, "CEST")),
    *(dateutil.tz.tzoffset("IST", 19800), dateutil.tz.tzoffset(None, -7200)),
]


@cache
def plain_result():
    return aibt.denoise(np.random.default_rng(0).standard_normal((2, N)), sigma=1, draws=4, wavelet="haar")


def dates(rng, n):
    seconds = rng.integers(1.5e9, 1.6e9) + np.cumsum(rng.integers(1, 3e6, n))
    index = pd.to_datetime(seconds, unit="s").as_unit(rng.choice(["s", "ms", "us", "ns"]))
    return (
        index if rng.random() < 0.1 else index.tz_localize("UTC").tz_convert(ZONES[rng.integers(len(ZONES))])
    )


def with_a_hole(index, rng):
    return index.where(np.arange(len(index)) != rng.integers(2 * len(index)))


KINDS = [
    *[dates] * 6,
    lambda rng, n: with_a_hole(dates(rng, n), rng),
    lambda rng, n: pd.RangeIndex(5, 5 + 3 * n, 3),
    lambda rng, n: pd.Index(rng.random(n).astype(rng.choice(["f4", "f8"]))),
    lambda rng, n: with_a_hole(pd.Index(rng.integers(0, 99, n), dtype=rng.choice(["Int64", "UInt8"])), rng),
    lambda rng, n: with_a_hole(pd.Index([f"µ {k}" for k in range(n)], rng.choice(["str", "string"])), rng),
    lambda rng, n: pd.Index([[k, str(k), (k, "a"), k / 3][k % 4] for k in range(n)], object),
    lambda rng, n: pd.to_timedelta(rng.integers(0, 1e6, n), "ms"),
    lambda rng, n: with_a_hole(
        pd.period_range("1999", periods=n, freq=rng.choice(["M", "Q-JAN", "W", "2h", "Y"])), rng
    ),
    lambda rng, n: pd.CategoricalIndex(rng.choice(list("abc"), n), list("cbad"), ordered=rng.random() < 0.5),
    lambda rng, n: pd.interval_range(0, periods=n, closed=str(rng.choice(["left", "right"]))),
    lambda rng, n: pd.Index(dates(rng, n).date),
]


def random_index(rng, n, name):
    def one(name):
        return KINDS[rng.integers(len(KINDS))](rng, n).rename(name)

    if rng.random() < 0.8:
        return one(name)
    return pd.MultiIndex.from_arrays([one(f"{name} {k}") for k in range(rng.integers(1, 4))])


def through_a_file(data, path):
    dataclasses.replace(plain_result(), data=data).save(path)
    return aibt.load(path).data


def assert_the_same_labels(new, old):
    """A zone may come back as another class, so dates are compared by their local time and offset."""
    assert new.names == old.names
    for level in range(old.nlevels):
        a, b = new.get_level_values(level), old.get_level_values(level)
        assert list(map(str, a)) == list(map(str, b))
        if getattr(b, "tz", None) is None:
            pd.testing.assert_index_equal(a, b, exact="equiv")
        else:
            assert a.unit == b.unit


@pytest.mark.parametrize("seed", range(150))
def test_random_labels_come_back(seed, tmp_path):
    rng, values = np.random.default_rng(seed), plain_result().data
    frame = pd.DataFrame(values, random_index(rng, 2, "signal"), random_index(rng, N, "time"))
    again = through_a_file(frame, tmp_path / "r.npz")
    for new, old in zip(again.axes, frame.axes, strict=True):
        assert_the_same_labels(new, old)


@pytest.mark.parametrize("zone", ZONES, ids=range(len(ZONES)))
def test_every_zone_comes_back_in_summer_and_winter_in_an_xarray_too(zone, tmp_path):
    time = pd.date_range("2024-01-01", periods=N, freq="15D", tz="UTC", name="time").tz_convert(zone)
    again = through_a_file(xr.DataArray(plain_result().data[0], [time]), tmp_path / "r.npz")
    assert_the_same_labels(again.indexes["time"], time)


def test_a_stacked_xarray_comes_back(tmp_path):
    stacked = program.AWKWARD_LABELS["stacked"].assign_coords(depth=("place", [1.5, 2.5], {"units": "m"}))
    xr.testing.assert_identical(through_a_file(stacked, tmp_path / "r.npz"), stacked)


@pytest.mark.parametrize("name", ["dateutil_zone", "dateutil_offset", "dateutil_utc"])
def test_the_zones_that_format_1_wrote_and_could_not_read_open(name):
    stored = aibt.load(DATA / f"release_2171c9c/{name}.npz")
    assert_the_same_labels(stored.estimate.index, program.AWKWARD_LABELS[name].index)


def test_so_does_its_stacked_xarray():
    stored = aibt.load(DATA / "release_2171c9c/stacked.npz")
    xr.testing.assert_identical(stored.data, program.AWKWARD_LABELS["stacked"])


def test_an_offset_of_which_format_1_kept_only_the_name_gives_the_same_instants_and_says_so():
    with pytest.warns(aibt.AibtWarning, match="'CEST' is not known here"):
        stored = aibt.load(DATA / "release_2171c9c/named_offset.npz")
    assert (stored.estimate.index == program.AWKWARD_LABELS["named_offset"].index).all()


def test_a_label_that_could_not_be_read_back_is_refused(tmp_path):
    series = pd.Series(plain_result().data[0], pd.Index([pd.NaT, *range(N - 1)], object))
    with pytest.raises(aibt.InputError, match="cannot save"):
        through_a_file(series, tmp_path / "r.npz")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("place", "value"), [(6, 99), (8, 1), (10, 9)], ids=["later version", "password", "deflate64"]
)
def test_a_zip_that_python_cannot_unpack_is_called_foreign(place, value, tmp_path):
    with zipfile.ZipFile(path := tmp_path / "r.npz", "w") as foreign:
        foreign.writestr("aibt_result.npy", "anything")
    content = bytearray(path.read_bytes())
    content[content.index(b"PK\x01\x02") + place] = value
    path.write_bytes(content)
    with pytest.raises(aibt.InputError, match=r"not written by Result\.save"):
        aibt.load(path)
