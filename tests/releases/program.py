"""A user's program, written against commit 2171c9c: it denoises, saves, and asks questions."""

import datetime
import warnings

import dateutil.tz
import numpy as np
import pandas as pd
import xarray as xr

import aibt_gpu as aibt

N = 168
HOURS = np.arange(N)
TRUTH = 3 * np.exp(-(((HOURS - 70) / 9) ** 2)) + HOURS / 100
NOISE = np.random.default_rng(2171).standard_normal((3, N))


def _dated(zone, start="2024-07-01"):
    return pd.Series(TRUTH + 0.15 * NOISE[0], pd.date_range(start, periods=N, freq="h", tz=zone), name="flow")


def _stacked():
    grid = xr.DataArray((TRUTH + 0.15 * NOISE[:2])[None], {"plate": [7], "well": ["a", "b"], "time": HOURS})
    return grid.stack(place=["plate", "well"]).transpose("place", "time")


CALLS = {
    "dated": (_dated("Europe/Paris", "2024-03-28").where(HOURS % 17 != 5), {}),
    "cycle": (_dated("UTC") + np.sin(HOURS * np.pi / 12), {"period": "1d"}),
    "batch": (TRUTH + NOISE * np.geomspace(0.03, 0.5, N), {"x": HOURS**1.1, "noise": "varying"}),
}
AWKWARD_LABELS = {
    "dateutil_zone": _dated(dateutil.tz.gettz("America/New_York")),
    "dateutil_offset": _dated(dateutil.tz.tzoffset("IST", 19800)),
    "dateutil_utc": _dated(dateutil.tz.tzutc()),
    "named_offset": _dated(datetime.timezone(datetime.timedelta(hours=2), "CEST")),
    "stacked": _stacked(),
}


def denoised(y, options):
    with warnings.catch_warnings(action="ignore", category=aibt.AibtWarning):
        return aibt.denoise(y, **options)


def answers(result):
    """Ask every kind of question, and give each answer's estimate and standard deviation."""
    times = result.labels()[0]
    with warnings.catch_warnings(action="ignore", category=aibt.AibtWarning):
        asked = {
            "area": result.area(times[50], times[90]),
            "predict": result.predict(times[3::40]),
            "measure": result.measure(np.mean),
            "derivative": result.derivative(),
        }
    return {name: (np.asarray(each.estimate), np.asarray(each.sd)) for name, each in asked.items()}
