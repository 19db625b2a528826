"""What only Windows does, and the README's way in there."""

import os
import threading
from pathlib import Path

import pytest

from aibt_gpu.atomic import atomic_write
from tests.platforms import git
from tests.platforms.installing import follow_the_readme
from tests.support import ROOT


def test_an_output_that_is_open_elsewhere_is_named_and_kept(tmp_path):
    (path := tmp_path / "out.csv").write_text("old")
    with path.open(), pytest.raises(OSError, match="open in another program"), atomic_write(path) as stream:
        stream.write("new")
    assert path.read_text() == "old" and os.listdir(tmp_path) == ["out.csv"]


def test_an_output_that_is_open_for_a_moment_is_replaced(tmp_path):
    (path := tmp_path / "out.csv").write_text("old")
    with atomic_write(path) as stream:
        stream.write("new")
        threading.Timer(0.2, path.open().close).start()
    assert path.read_text() == "new"


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_readmes_way_in(tmp_path, monkeypatch, route):
    git.make_program(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    source = Path(os.environ["AIBT_WHEEL"]).as_uri() if route == "wheel" else f"git+{ROOT.as_uri()}"
    run = follow_the_readme(tmp_path, source)
    assert 'pipx inject aibt-gpu "h5py' in run("aibt", "denoise", "example.csv", "--out", "a.xlsx").stderr
