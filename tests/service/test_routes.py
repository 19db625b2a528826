"""The gateway and a sampler, in this process."""

import gzip
import io
import json
import re
import shlex
from pathlib import Path

import h5py
import numpy as np
import pytest
from fastapi.testclient import TestClient
from prometheus_client.parser import text_string_to_metric_families

import aibt_gpu as aibt
from aibt_gpu.service import replies
from aibt_gpu.service.api import make_api
from aibt_gpu.service.limits import Limits
from aibt_gpu.service.sampler import Sampler
from tests.service.support import NPY, Y, npy, npz, table
from tests.support import noise_mixtures, noisy_steps

pytestmark = pytest.mark.filterwarnings("ignore::aibt_gpu.errors.AibtWarning")

LIMITS = Limits(body_bytes=200_000, length=4096, signals=50)
FILE, AS_JSON = "/v1/denoise/file", {"accept": "application/json"}
DAYS = np.datetime64("2020-01-01") + np.arange(200)
WEEKLY = (
    5 * np.exp(-(((np.arange(200) - 80) / 9) ** 2)) + np.arange(200) % 7 / 3 + noisy_steps(200, sigma=0.1) / 5
)


class OneSampler(Sampler):
    async def states(self):
        return [await self.state()]


@pytest.fixture(scope="module")
def client():
    with TestClient(make_api(OneSampler("cpu", 1, LIMITS), LIMITS, None)) as client:
        yield client


def test_npy_in_npz_out_and_a_prior_passed_back(client):
    y = noisy_steps(3, 64).T
    reply = client.post(
        "/v1/denoise?axis=0&seed=4&wavelet=haar",
        content=npy(y),
        headers=NPY | {"accept": "application/x-npz"},
    )
    archive = np.load(io.BytesIO(reply.content))
    assert np.array_equal(archive["estimate"], aibt.denoise(y, axis=0, seed=4, wavelet="haar").estimate)
    fitted = {"prior": json.loads(archive["json"].item())["prior"], "sigma": list(archive["sigma"])}
    again = client.post(
        "/v1/denoise", json={"y": y.tolist(), "axis": 0, "seed": 4, "wavelet": "haar", **fitted}
    )
    assert again.json()["estimate"] == archive["estimate"].tolist()


def test_a_null_is_a_gap_and_the_reply_says_so(client):
    reply = client.post("/v1/denoise", json={"y": [*Y[:20], None, *Y[:20]]}).json()
    assert len(reply["estimate"]) == 41 and "approximate" in reply["diagnostics"]["notes"][-1]


def test_noise_models_and_times_give_the_librarys_result_and_the_noise_can_be_passed_back(client):
    y, days = noise_mixtures(), np.datetime64("2020-01-01") + (np.arange(300) ** 1.3).astype(int)
    body = {"y": np.where(np.isnan(y), None, y).tolist(), "x": list(map(str, days)), "draws": 16}
    for options in ({"outliers": True}, {"errors": list(np.linspace(0.1, 0.5, 300))}):
        reply, expected = (
            client.post("/v1/denoise", json=body | options).json(),
            aibt.denoise(y, x=days, draws=16, **options),
        )
        np.testing.assert_allclose(
            [reply["upper"], reply["noise"]["sd"]], [expected.upper, expected.noise.sd], atol=1e-6
        )
        assert reply["noise"]["kind"] == list(expected.noise.kind)
        again = client.post("/v1/denoise", json=body | {"noise": reply["noise"]}).json()
        np.testing.assert_allclose(again["estimate"], reply["estimate"], atol=1e-8)
        # The prior is that of the main reading, so it repeats only a result that has no other.
        again = client.post("/v1/denoise", json=body | {"noise": reply["noise"], "prior": reply["prior"]})
        errors = np.abs(np.subtract(again.json()["estimate"], reply["estimate"])).max(axis=1)
        alone = np.array([len(each) == 1 for each in reply["noise"]["readings"]])
        assert alone.sum() > 3 and errors[alone].max() < 1e-8


@pytest.mark.parametrize(
    ("request_", "status", "cause"),
    [
        ({"content": b'{"y": [1, 2'}, 422, "Invalid JSON"),
        ({"content": b"[" * 100_000}, 422, "Invalid JSON"),
        ({"content": b'{"y": [1, 2, 3, 4, 5, 6, 7, Infinity]}'}, 422, "finite"),
        ({"content": b'{"y": [1, 2, 3, 4, 5, 6, 7, 1e999]}'}, 422, "finite"),
        ({"json": {"y": [[1] * 9, [1] * 8]}}, 422, "ragged"),
        ({"json": {"y": "/etc/hostname"}}, 422, "y: "),
        ({"json": {"y": list(Y), "file": "x"}}, 422, "file: "),
        ({"json": {"y": list(Y), "x": ["noon"] * 128}}, 422, "ISO 8601"),
        ({"json": {"y": list(Y), "wavelet": "morl"}}, 422, "wavelet"),
        ({"json": {"y": list(Y), "draws": 10**7}}, 422, "allows 10,000"),
        ({"json": {"y": [0] * 5000}}, 422, "allows 4,096"),
        ({"json": {"y": [[0] * 4000] * 4, "draws": 10_000}}, 422, "signals x samples x draws"),
        ({"content": npy(Y)[:-3], "headers": NPY}, 422, "truncated"),
        ({"content": npy(Y)[:20], "headers": NPY}, 422, "not a valid .npy"),
        ({"content": npy(np.array([{}] * 9)), "headers": NPY}, 422, "pickle"),
        ({"content": npy(Y * np.inf), "headers": NPY}, 422, "inf"),
        ({"json": {"y": list(Y), "max_sweeps": 2**14 + 1}}, 422, "max_sweeps: "),
        ({"json": {"y": list(Y), "derivative": 3}}, 422, "derivative"),
        ({"json": {"y": list(Y), "period": 100}}, 422, "period=100"),
        ({"content": table()}, 422, "/v1/denoise/file"),
        ({"content": npz(signal=Y)}, 422, "y, x, errors"),
        ({"content": npz(y=Y)[:-30]}, 422, "not a readable .npz"),
        ({"content": npz(y=np.zeros(10**6))}, 422, "unpacked"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_request_is_refused_with_its_cause(client, request_, status, cause):
    reply = client.post("/v1/denoise", **request_)
    assert reply.status_code == status and cause in reply.json()["detail"]


def test_periods_derivatives_and_peaks_are_the_librarys(client):
    body = {"y": list(WEEKLY), "x": list(map(str, DAYS)), "period": "7d", "draws": 32}
    reply = client.post("/v1/denoise", json=body | {"derivative": 2, "peaks": True, "per": "1h"}).json()
    expected = aibt.denoise(WEEKLY, x=DAYS, period="7d", draws=32)
    peaks = expected.peaks(per="1h")
    replies.DenoiseReply.model_validate(reply)
    np.testing.assert_allclose([reply["cycle"], reply["upper"]], [expected.cycle, expected.upper], atol=1e-8)
    np.testing.assert_allclose(
        reply["derivative"]["upper"], expected.derivative(2, per="1h").upper, atol=1e-12
    )
    np.testing.assert_allclose(reply["peaks"]["width"], peaks["width"], rtol=1e-6)
    assert any(position.startswith("2020-03-2") for position in reply["peaks"]["position"])


def test_x_may_be_false(client):
    assert client.post("/v1/denoise", json={"y": list(Y), "x": False}).json()["sd"] == list(
        aibt.denoise(Y).sd
    )


def test_an_npz_body_holds_times_and_errors(client):
    arrays = {"x": DAYS[0] + (np.arange(128) ** 1.2).astype(int), "errors": np.linspace(0.1, 0.3, 128)}
    reply = client.post(
        "/v1/denoise?derivative=true", content=npz(y=Y, **arrays), headers={"accept": "application/x-npz"}
    )
    archive, expected = np.load(io.BytesIO(reply.content)), aibt.denoise(Y, **arrays)
    assert np.array_equal(archive["estimate"], expected.estimate)
    assert np.array_equal(archive["derivative_lower"], expected.derivative().lower)


def test_replies_have_the_fields_that_the_schema_gives(client):
    spec = client.get("/openapi.json").json()
    assert set(re.findall(r'#/components/schemas/(\w+)"', json.dumps(spec))) == set(
        spec["components"]["schemas"]
    )
    requests = {
        "/v1/denoise": {"json": {"y": noisy_steps(2, 32).tolist(), "keep_draws": True, "draws": 4}},
        "/v1/sample": {"json": {"coefficients": [1, 2, 3], "sigma": 1, "draws": 3}},
        FILE: {"content": table(), "headers": AS_JSON, "params": {"derivative": 1, "period": 5}},
    }
    for path, request in requests.items():
        schema = spec["paths"][path]["post"]["responses"]["200"]["content"]["application/json"]["schema"]
        getattr(replies, schema["$ref"].split("/")[-1]).model_validate(client.post(path, **request).json())


def test_the_pages_need_nothing_from_elsewhere(client):
    for page in map(client.get, ("/", "/docs")):
        assert page.headers["content-security-policy"].startswith("default-src 'self'")
        parts = re.findall(r'(?:src|href)="(?!#|data:)(.*?)"', page.text)
        assert parts and all("//" not in part and client.get(part).status_code == 200 for part in parts)
    assert all(word in page.text for word in ("POST /v1/denoise/file", "simultaneous_upper", "max_sweeps"))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"column": "b", "noise": "white", "outliers": "true", "seed": 3, "header": "true", "full": "false"},
        {"period": 5, "derivative": "", "draws": 32, "flags": "--missing -999 --time 't'"},
    ],
)
def test_a_file_comes_back_as_from_the_command_that_the_reply_shows(client, command, options):
    Path("-my file.csv").write_text(text := table())
    reply = client.post(FILE, params=options | {"name": "-my file.csv"}, content=text, headers=AS_JSON).json()
    status, _, said = command(*shlex.split(reply["command"])[1:])
    assert status == 0 and reply["csv"] == Path("denoised.csv").read_text()
    assert all(line in said for line in (*reply["summary"], *reply["notes"], *reply["warnings"]))
    assert ("derivative" in reply["csv"], "outlier" in reply["csv"]) == (
        "period" in options,
        "noise" in options,
    )

    form = {"files": {"file": ("data.gz", gzip.compress(text.encode()))}, "data": options}
    assert (
        client.post(FILE, **form).text == client.post(FILE, params=options, content=text).text == reply["csv"]
    )


def test_trends_areas_and_prominences_are_the_librarys_and_the_commands(client, command):
    asked = {"trend": 12, "area": [3, None], "peaks": True, "baseline": -1, "prominence": 0.5}
    reply, r = client.post("/v1/denoise", json={"y": list(Y)} | asked).json(), aibt.denoise(Y)
    replies.DenoiseReply.model_validate(reply)
    assert reply["trend"]["lower"] == list(r.trend(12).lower) and reply["area"]["upper"] == r.area(3).upper
    assert reply["peaks"]["area"] == list(r.peaks(baseline=-1, prominence=0.5)["area"]) != []
    assert "go with peaks" in client.post("/v1/denoise", json={"y": list(Y), "prominence": 1}).text

    Path("in.csv").write_text(table(), "utf-8")
    out = command("denoise", "in.csv", "--trend", "4", "--area", "1", "5", "--areas", "areas.csv")[1]
    options = {"content": table(), "params": {"trend": 4, "area": "1 5"}}
    reply = client.post(FILE, headers=AS_JSON, **options).json()
    assert (reply["csv"], reply["areas"]) == (out, Path("areas.csv").read_text("utf-8"))
    assert len(reply["series"][0]["trend"]) == 3 and "area from 1 to 5" in reply["summary"][-1]
    assert "area from 1 to 5" in client.post(FILE, **options).headers["x-notes"]


def test_a_csv_reply_has_its_notes_in_a_header_and_may_be_the_peaks(client, command):
    text = "µ\n" + "\n".join(map(str, [*WEEKLY[:20], "NA", *WEEKLY[21:]]))
    Path("in.csv").write_text(text, "utf-8")
    command("denoise", "in.csv", "--peaks", "peaks.csv")
    reply = client.post(FILE, params={"peaks": "true"}, content=text)
    assert reply.text == Path("peaks.csv").read_text("utf-8") and "1 missing" in reply.headers["x-notes"]


def packed_hdf5():
    with h5py.File(stream := io.BytesIO(), "w") as file:
        file.create_dataset("y", data=np.zeros((4000, 100)), compression="gzip")
    return stream.getvalue()


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ({"content": b""}, "empty"),
        ({"content": gzip.compress(b"1.5\n" * 100_000)}, "limit of 200,000 bytes"),
        ({"content": packed_hdf5(), "params": {"axis": 0}}, "limit of"),
        ({"content": npz(y=np.zeros(100_000))}, "limit of"),
        ({"content": table(rows=5000)}, "allows 4,096"),
        ({"content": npy(noisy_steps(60, 20)), "params": {"axis": 1}}, "60 signals"),
        ({"content": table(), "params": {"draws": 10**7}}, "allows 10,000"),
        ({"content": table(), "params": {"max-sweeps": 2**15}}, "up to 16,384"),
        ({"content": table(), "params": {"column": "c", "name": "mine.csv"}}, "mine.csv: "),
        ({"content": table(), "params": {"level": "high"}}, "--level"),
        ({"content": table(), "params": {"outliers": "perhaps"}}, "--outliers"),
        ({"content": table(), "params": {"peaks": "perhaps"}}, "boolean"),
        ({"content": table(), "params": {"out": "x.csv"}}, "no option 'out'"),
        ({"content": table(), "params": {"flags": "--out x.csv"}}, "--out"),
        ({"content": table(), "params": {"flags": "--by 'site"}}, "quotation"),
        ({"files": {"file": (None, "1")}}, "no file"),
        ({"files": {"a": ("a", "1"), "b": ("b", "1")}}, "files"),
        ({"content": b"x", "headers": {"content-type": "multipart/form-data; boundary=b"}}, "form"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_or_option_is_refused_with_its_cause(client, request_, cause):
    reply = client.post(FILE, **request_)
    assert reply.status_code == 422 and cause in reply.json()["detail"]


def test_each_request_is_counted_and_logged(client, capsys):
    def metrics():
        families = text_string_to_metric_families(client.get("/metrics").text)
        return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}

    before = metrics()
    client.post(FILE, params={"name": "secret.csv"}, content=table())
    client.post("/v1/sample", json={})
    client.get("/no%0Asuch")
    after = metrics()
    for key in [
        ("aibt_requests_total", FILE, "200"),
        ("aibt_requests_total", "/v1/sample", "422"),
        ("aibt_requests_total", "other", "404"),
        ("aibt_request_seconds_count", FILE),
        ("aibt_batch_size_sum",),
    ]:
        assert after[key] == before.get(key, 0) + 1
    assert after[("aibt_queue_depth",)] == 0
    lines = [line.split()[2:5] for line in capsys.readouterr().err.splitlines()][1:-1]
    assert lines == [["POST", FILE, "200"], ["POST", "/v1/sample", "422"], ["GET", "/no%0Asuch", "404"]]


@pytest.mark.parametrize(
    "arguments",
    [
        {"blank": [0, 20]},
        {"blank": noisy_steps(64)[:20].tolist()},
        {"repeats": True},
        {"related": True, "keep_draws": True},
        {"scale": "radians", "longest_outlier": 6},
        {"bounds": [0, None], "clipped": [[-0.1] * 32 + [None] * 32, None]},
    ],
)
def test_steps_before_the_fit_are_as_in_the_library(client, arguments):
    y = noisy_steps(3, 64)
    reply, r = (
        client.post("/v1/denoise", json={"y": y.tolist(), **arguments}).json(),
        aibt.denoise(y, **arguments),
    )
    replies.DenoiseReply(**reply)
    assert np.array_equal(reply["upper"], r.upper) and np.array_equal(reply["draws"], r.draws)


def test_a_blank_follows_the_file_in_the_body_and_no_path_is_read(client):
    y, blank = noisy_steps(200), np.random.default_rng(1).normal(0, 0.3, 100)
    first, second = ("\n".join(map(repr, each.tolist())).encode() for each in (y, blank))
    query = {"blank_bytes": len(second), "blank_name": "dark.txt"}
    reply = client.post(FILE, params=query, content=first + second, headers=AS_JSON).json()
    assert np.array_equal(reply["series"][0]["estimate"], aibt.denoise(y, blank=blank).estimate)
    assert "--blank dark.txt" in reply["command"]
    form = {"blank": ("dark.txt", second), "file": ("FILE", first)}
    assert client.post(FILE, files=form, headers=AS_JSON).json() == reply
    for query in (
        {"blank": "dark.txt"},
        {"flags": "--blank dark.txt"},
        {"blank_bytes": 10**6},
        {"blank_bytes": -1},
    ):
        assert client.post(FILE, params=query, content=first).status_code == 422
    stretch = client.post(FILE, params={"blank_between": "0 40"}, content=first, headers=AS_JSON).json()
    assert np.array_equal(stretch["series"][0]["estimate"], aibt.denoise(y, blank=(0, 40)).estimate)
