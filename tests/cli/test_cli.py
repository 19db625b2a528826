import os
import pty
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import aibt_gpu as aibt
from aibt_gpu import verification
from aibt_gpu.atomic import atomic_write
from tests.support import AIBT, ROOT, noisy_steps, read_exactly

EXAMPLE = ROOT / "examples" / "ecg.csv"


def test_the_example_is_denoised_and_plotted(command):
    status, _, err = command("denoise", EXAMPLE, "--out", "out.csv", "--plot", "out.png", "--seed", 3)
    out = read_exactly(Path("out.csv").read_text())
    assert (
        status == 0 and list(out) == ["sample", "ecg", "estimate", "lower", "upper"] and "1024 samples" in err
    )
    assert np.array_equal(out["estimate"], aibt.denoise(out["ecg"], seed=3).estimate)
    assert "white noise" in err and "warning" not in err
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("ignore:the residuals")
def test_flags_reach_the_library(command):
    flags = (
        "--sigma 3 --lam 0.1 --gamma 2 --tau 50 --z 1 --wavelet db3 --boundary periodic --shifts 4 --draws 40"
    )
    command("denoise", EXAMPLE, "--out", "o.npz", *flags.split(), "--estimator", "median", "--level", 0.8)
    options = {
        "wavelet": "db3",
        "boundary": "periodic",
        "shifts": 4,
        "draws": 40,
        "estimator": "median",
        "level": 0.8,
    }
    out = np.load("o.npz")
    expected = aibt.denoise(out["ecg"], sigma=3, prior=aibt.Prior(0.1, 2, 50, 1), **options)
    assert np.array_equal([out["estimate"], out["lower"]], [expected.estimate, expected.lower])


@pytest.mark.slow
def test_standard_input_gives_the_files_result(command):
    piped = subprocess.run(
        [*AIBT, "denoise", "-"], input=EXAMPLE.read_text(), capture_output=True, text=True, check=True
    )
    assert piped.stdout == command("denoise", EXAMPLE)[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["denoise", "absent.csv"], "cannot read absent.csv"),
        (["denoise", "."], "cannot read"),
        (["denoise"], "Missing argument"),
        (["denoise", EXAMPLE, "--draws", "many"], "--draws"),
        (["denoise", EXAMPLE, "--gamma", "-1"], "gamma must be"),
        (["denoise", EXAMPLE, "--draws", "90000000"], "GB"),
        (["denoise", EXAMPLE, "--out", "nowhere/o.csv"], "folder does not exist"),
        (["denoise", EXAMPLE, "--out", "o.doc"], "must end in"),
        (["denoise", EXAMPLE, "--out", "o.wav"], "sample rate"),
        (["denoise", EXAMPLE, "--plot", "o.csv"], "must end in"),
        (["study", "absent.toml", "--out", "o"], "absent.toml"),
        (["serve", "--host", "0.0.0.0"], "AIBT_TOKEN"),
        (["frobnicate"], "No such command"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(command, monkeypatch, arguments, message):
    monkeypatch.delenv("AIBT_TOKEN", raising=False)
    status, out, err = command(*arguments)
    assert status and not out and err.startswith("error: ") and message in err and err.count("\n") == 1
    assert not os.listdir()


@pytest.mark.parametrize("link", [None, os.link, os.symlink])
def test_the_input_is_never_replaced(command, link):
    Path("in.csv").write_bytes(EXAMPLE.read_bytes())
    if link:
        link("in.csv", "same.csv")
    status, _, err = command("denoise", "in.csv", "--out", "same.csv" if link else "./in.csv")
    assert status == 1 and "never replaced" in err and Path("in.csv").read_bytes() == EXAMPLE.read_bytes()


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "out").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(tmp_path / "out") as stream:
        stream.write("new")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("from aibt_gpu.cli import main; main(['denoise', '--help'])", {"numpy", "numba", "scipy"}),
        (
            "import aibt_gpu as a; a.denoise, a.sample, a.run_study, a.Cluster",
            {"cupy", "ray", "matplotlib", "pandas"},
        ),
    ],
)
@pytest.mark.slow
def test_heavy_imports_wait_until_they_are_needed(code, unwanted):
    output = subprocess.check_output(
        [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True
    )
    assert not unwanted & set(output.splitlines()[-1].split())


@pytest.mark.slow
def test_long_work_shows_a_bar_in_a_terminal_and_ctrl_c_stops_it(tmp_path):
    np.save(tmp_path / "long.npy", noisy_steps(4096))
    screen, terminal = pty.openpty()
    arguments = ["denoise", "long.npy", "--draws", "2000000", "--level", "0.9999", "--out", "out.csv"]
    with subprocess.Popen(
        [*AIBT, *arguments], cwd=tmp_path, stderr=terminal, env={**os.environ, "TERM": "xterm"}
    ) as process:
        os.close(terminal)
        shown = b""
        try:
            while b"Denoising" not in shown:
                shown += os.read(screen, 4096)
            process.send_signal(signal.SIGINT)
            while b"interrupted" not in shown:
                shown += os.read(screen, 4096)
            assert process.wait(60) == 130
        finally:
            process.kill()
    assert b"Traceback" not in shown and os.listdir(tmp_path) == ["long.npy"]


@pytest.mark.slow
def test_verify_passes(command):
    status, out, _ = command("verify")
    assert status == 0 and "numba" in out and out.count("\nok ") >= 7


@pytest.mark.slow
def test_verify_fails_if_the_sampler_is_slightly_wrong(command, monkeypatch):
    right = verification.sample_problem
    monkeypatch.setattr(
        verification, "sample_problem", lambda p, *a, **k: right(replace(p, gamma=1.02 * p.gamma), *a, **k)
    )
    status, out, _ = command("verify")
    assert status == 1 and "FAILED cpu matches enumeration" in out and "FAILED cpu equals the scalar" in out
