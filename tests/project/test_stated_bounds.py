"""Bounds that the manual states, at their edge and one step beyond. The numbers are copied from its pages."""

import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest
from fastapi.testclient import TestClient
from scipy.signal import lfilter

import aibt_gpu as aibt
from aibt_gpu.errors import InputError
from aibt_gpu.service import api
from aibt_gpu.service.limits import Limits
from tests.service.support import NPY, npy
from tests.service.test_routes import OneSampler
from tests.support import noisy_steps

pytestmark = pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")

Y = noisy_steps(200)


def normal(*shape):
    return np.random.default_rng(1).standard_normal(shape)


def says(result, words):
    return any(words in note for note in result.diagnostics.notes)


@pytest.mark.parametrize(
    ("call", "edge", "beyond"),
    [
        (lambda n: aibt.denoise(noisy_steps(n)), 8, 7),
        (lambda n: aibt.denoise(Y, blank=0.2 * normal(n)), 4, 3),
        (lambda count: aibt.denoise(noisy_steps(count, 200), repeats=True), 2, 1),
        (lambda count: aibt.denoise(noisy_steps(count, 200), related=True), 2, 1),
        (lambda order: aibt.denoise(Y).derivative(order), 2, 3),
        (lambda width: aibt.denoise(Y, wavelet=f"cosine{width}"), 16, 8),
        (lambda width: aibt.denoise(Y, wavelet=f"cosine{width}"), 1024, 2048),
    ],
    ids=["samples", "blank", "trials", "channels", "derivative", "narrowest cosine", "widest cosine"],
)
def test_a_call_works_at_the_edge_and_is_refused_beyond(call, edge, beyond):
    assert np.isfinite(call(edge).upper).all()
    with pytest.raises(InputError):
        call(beyond)


@pytest.mark.parametrize(("level", "draws"), [(0.95, 39), (0.999, 1999)])
def test_the_draws_that_a_band_needs(level, draws):
    assert not says(aibt.denoise(Y, level=level, draws=draws), "too few draws")
    assert says(aibt.denoise(Y, level=level, draws=draws - 1), "too few draws")


@pytest.mark.parametrize(
    ("kind", "told", "n"),
    [
        ("varying", "auto", 24),
        ("varying", "varying", 48),
        ("coloured", "auto", 128),
        ("coloured", "coloured", 48),
    ],
)
def test_the_samples_that_a_kind_of_noise_needs(kind, told, n):
    def is_allowed_for(n):
        white = normal(40, n)
        noise = white * np.geomspace(0.01, 1, n) if kind == "varying" else lfilter([1, 1], [1], white)
        readings = aibt.denoise(noise, noise=told, draws=4).noise.readings
        return any(kind in each.kind for its in readings for each in its)

    assert is_allowed_for(n) and not is_allowed_for(n - 1)


def test_related_channels_have_24_components_at_most():
    for sources in (24, 25):
        y = 10 * normal(60, sources) @ np.sin(np.outer(1 + np.arange(sources), np.linspace(0, np.pi, 300)))
        result = aibt.denoise(y + normal(61, 300)[1:], sigma=1, related=True, draws=4, wavelet="sym4")
        assert len(result.mixing.components) == 24


def test_a_cycle_has_24_harmonics_at_most():
    for harmonic, share in ((24, 1), (25, 0)):
        wave = np.sin(2 * np.pi * harmonic * np.arange(1000) / 100)
        cycle = aibt.denoise(wave + 0.1 * normal(1000), sigma=0.1, period=100, draws=4).cycle
        assert cycle @ wave / (wave @ wave) == pytest.approx(share, abs=0.1)


def test_a_tone_is_named_from_eight_cycles():
    def is_named(cycles):
        t = np.linspace(0, 1, 1000, endpoint=False)
        return says(aibt.denoise(20 * t + np.sin(2 * np.pi * cycles * t) + 0.05 * normal(1000)), "--period")

    assert is_named(8) and not is_named(7)


def test_a_group_needs_eight_numbers(command):
    pd.DataFrame({"arm": np.repeat(["a", "b"], [8, 7]), "y": Y[:15]}).to_csv("in.csv", index=False)
    _, out, err = command("denoise", "in.csv", "--by", "arm")
    assert list(pd.read_csv(io.StringIO(out)).groupby("arm").estimate.count()) == [8, 0]
    assert "left blank" in err


def test_a_fifth_of_the_times_may_be_lost(command):
    for lost, words in ((40, "is placed in step"), (41, "taken as evenly spaced")):
        times = np.where(np.isin(np.arange(200), 3 + 4 * np.arange(lost)), np.nan, np.arange(200.0) ** 1.2)
        pd.DataFrame({"time": times, "y": Y}).to_csv("in.csv", index=False)
        assert words in command("denoise", "in.csv")[2]


def test_seven_long_rows_are_signals_and_eight_are_samples(command):
    for count, shape in ((7, (20, 7 * 4)), (8, (8, 20 * 4))):
        np.savetxt("in.csv", 10 * np.arange(count)[:, None] % 7 + normal(count, 20), "%.3f", ",")
        assert pd.read_csv(io.StringIO(command("denoise", "in.csv")[1])).shape == shape


@pytest.mark.parametrize("is_above", [True, False], ids=["top", "bottom"])
@pytest.mark.parametrize("ending", ["", "\n"], ids=["bare", "newline"])
def test_a_long_table_reaches_within_1000_lines_of_each_end(command, tmp_path, is_above, ending):
    def inspected(lines):
        words, table = ["some words"] * lines, [f"{y:.4f},{-y:.4f}" for y in noisy_steps(30_000)]
        (tmp_path / "in.csv").write_text("\n".join(words + table if is_above else table + words) + ending)
        return command("inspect", "in.csv")

    assert "rows     30000" in inspected(999)[1] and inspected(1000)[0] == 1


@pytest.fixture(scope="module")
def client():
    with TestClient(api.make_api(OneSampler("cpu", 2, Limits()), Limits(), None)) as client:
        yield client


@pytest.mark.slow
@pytest.mark.parametrize(
    ("request_of", "edge"),
    [
        (lambda n: ((n,), "draws=1"), 131_072),
        (lambda signals: ((signals, 8), "draws=1"), 4096),
        (lambda draws: ((8,), f"draws={draws}"), 10_000),
        (lambda draws: ((2**14,), f"draws={draws}"), 2**27 // 2**14),
        (lambda draws: ((2**12,), f"draws={draws}&keep_draws=true"), 2**22 // 2**12),
    ],
    ids=["samples", "signals", "draws", "work", "returned draws"],
)
def test_the_service_answers_at_its_limits_and_not_beyond(client, request_of, edge):
    def status(size):
        shape, query = request_of(size)
        url, headers = f"/v1/denoise?sigma=0.2&wavelet=haar&{query}", NPY | {"accept": "application/x-npz"}
        return client.post(url, content=npy(noisy_steps(*shape)), headers=headers).status_code

    assert (status(edge), status(edge + 1)) == (200, 422)


@pytest.mark.slow
def test_a_body_has_16_mib_at_most_also_once_unpacked(client):
    as_json, table = json.dumps({"y": Y.tolist()}), "\n".join(map(str, Y)) + "\n#"
    for size, statuses in ((16 << 20, (200, 200)), ((16 << 20) + 1, (413, 422))):
        plain = client.post("/v1/denoise", content=as_json.ljust(size))
        packed = client.post("/v1/denoise/file", content=gzip.compress(table.ljust(size).encode()))
        assert (plain.status_code, packed.status_code) == statuses
