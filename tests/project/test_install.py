"""A user's installation: a new environment outside the checkout, with no extras."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.isolation import is_isolated
from tests.support import ROOT, needs


@pytest.mark.parametrize("route", ["read-only wheel", "git"])
@pytest.mark.slow
def test_denoise_and_verify_work_from_a_bare_install(tmp_path, route):
    needs(not is_isolated(), "a package index")
    pip, source = [sys.executable, "-m", "pip", "--quiet"], f"git+{ROOT.as_uri()}"
    if route == "git":
        needs((ROOT / ".git").exists() and shutil.which("git"), "a git checkout")
    else:
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT], check=True)
        (source,) = tmp_path.glob("*.whl")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "env"], check=True)
    subprocess.run(
        [*pip, "--python", tmp_path / "env/bin/python", "install", "--no-compile", source], check=True
    )

    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    for pattern in ("aibt_gpu/backends/cuda/kernels/*.cu", "aibt_gpu/service/static/*", "*/__init__.py"):
        wanted = {
            path.relative_to(ROOT)
            for path in ROOT.glob(pattern)
            if path.parts[-2] not in ("tests", "benchmarks", "manual")
        }
        assert {path.relative_to(packages) for path in packages.glob(pattern)} >= wanted != set()
    assert (packages / "aibt_gpu/py.typed").exists()
    if route != "git":  # Permissions do not stop root, but a file in the place of each cache folder does.
        for folder in [*packages.glob("aibt_gpu/**/"), packages / "cpu_reference"]:
            (folder / "__pycache__").touch()

    def aibt(*arguments):
        variables = {"PATH": os.defpath, "HOME": str(tmp_path)}
        return subprocess.run(
            [tmp_path / "env/bin/aibt", *arguments],
            cwd=tmp_path,
            env=variables,
            capture_output=True,
            text=True,
        )

    if route == "git":  # It installs the same files as the wheel, so compiling them again would show nothing.
        assert "1024" in aibt("inspect", ROOT / "examples/ecg.csv").stdout.replace(",", "")
        return
    first, second = (aibt("denoise", ROOT / "examples/ecg.csv") for _ in range(2))
    assert first.returncode == 0 and first.stdout == second.stdout and first.stdout.count("\n") == 1025, (
        first.stderr
    )
    assert "Compiling" in first.stderr and "Compiling" not in second.stderr
    assert aibt("verify").stdout.endswith("All checks passed.\n")
    for arguments, extra in [(["denoise", "-", "--plot", "p.png"], "plot"), (["serve"], "serve")]:
        assert f'pip install ".[{extra}]"' in aibt(*arguments).stderr
