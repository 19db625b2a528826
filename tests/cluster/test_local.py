from pathlib import Path

import pytest

import aibt_gpu as aibt
from aibt_gpu.cluster.connection import connected
from tests.processes import end, listening_addresses, running
from tests.studies.test_studies import TOML, stamps
from tests.support import wait_until

pytestmark = [pytest.mark.ray, pytest.mark.slow]


def unroutable_packets():
    """How many times anything in this namespace has tried to reach an address beyond loopback."""
    names, values = (line.split() for line in Path("/proc/net/snmp").read_text().splitlines()[:2])
    return int(values[names.index("OutNoRoutes")])


def test_a_local_cluster_keeps_to_loopback_and_resumes_after_its_driver_is_killed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(TOML.replace("replicates = 12", "replicates = 60"))
    arguments, before = ("study", "s.toml", "--out", "ray", "--ray", "local"), unroutable_packets()
    with running(*arguments) as driver:
        wait_until(lambda: stamps("ray"))
        addresses, family = listening_addresses(driver), driver.children(recursive=True)
        end(driver, *family)
    finished = stamps("ray")
    assert addresses and addresses <= {"127.0.0.1", "::1"} and len(finished) < 120
    with running(*arguments) as driver:
        assert driver.wait(300) == 0
    assert unroutable_packets() == before
    aibt.run_study("s.toml", "local")
    assert finished.items() <= stamps("ray").items()
    assert Path("ray/summary.csv").read_text() == Path("local/summary.csv").read_text()


def test_a_slow_start_is_an_error_in_words(monkeypatch):
    def init(*arguments, **options):
        raise Exception("The current node timed out during startup.\nSee the logs.")

    monkeypatch.setattr("ray.init", init)
    monkeypatch.setattr("ray.is_initialized", lambda: False)
    with pytest.raises(aibt.BackendError, match=r"Ray did not start .*timed out"), connected("local"):
        pass


def test_a_start_that_fails_once_is_tried_again(monkeypatch):
    outcomes = iter([Exception("The current node timed out during startup."), None])

    def init(*arguments, **options):
        if failure := next(outcomes):
            raise failure

    monkeypatch.setattr("ray.init", init)
    monkeypatch.setattr("ray.is_initialized", lambda: False)
    with connected("local"):
        assert next(outcomes, "both were used") == "both were used"
