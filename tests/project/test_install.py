"""A user's installation: a new environment outside the checkout."""

import os
import shlex
import shutil
import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from tests.isolation import is_isolated
from tests.platforms.installing import follow_the_readme
from tests.support import ROOT, needs


@pytest.mark.slow
def test_the_readmes_way_in_from_a_git_url(tmp_path):
    needs(not is_isolated(), "a package index")
    needs((ROOT / ".git").exists() and shutil.which("git"), "a git checkout")
    run = follow_the_readme(tmp_path, f"git+{ROOT.as_uri()}")
    asked = "aibt", "denoise", "example.csv", "--out", "denoised.xlsx"
    advised = run(*asked).stderr.partition("extra with: ")[2]
    assert advised.startswith("pipx inject") and run(*shlex.split(advised)).returncode == 0
    assert run(*asked).returncode == 0


@pytest.mark.parametrize(
    ("system", "processor", "is_held_back"), [("darwin", "x86_64", True), ("darwin", "arm64", False)]
)
def test_an_intel_mac_is_held_to_a_numba_that_has_a_wheel(system, processor, is_held_back):
    listed = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    there = {"sys_platform": system, "platform_machine": processor}
    numbas = [
        each.specifier
        for each in listed
        if each.name == "numba" and (not each.marker or each.marker.evaluate(there))
    ]
    assert (
        all("0.62.1" in each for each in numbas)
        and any("0.63" not in each for each in numbas) == is_held_back
    )


@pytest.mark.slow
def test_denoise_and_verify_work_from_a_read_only_wheel_with_no_extras(tmp_path):
    needs(not is_isolated(), "a package index")
    pip = [sys.executable, "-m", "pip", "--quiet"]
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
    # Permissions do not stop root, but a file in the place of each cache folder does.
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

    first, second = (aibt("denoise", ROOT / "examples/ecg.csv") for _ in range(2))
    assert first.returncode == 0 and first.stdout == second.stdout and first.stdout.count("\n") == 1025, (
        first.stderr
    )
    assert "Compiling" in first.stderr and "Compiling" not in second.stderr
    assert aibt("verify").stdout.endswith("All checks passed.\n")
    for arguments, package in [(["denoise", "-", "--plot", "p.png"], "matplotlib"), (["serve"], "fastapi")]:
        advised = aibt(*arguments).stderr.partition("extra with: ")[2]
        assert advised.startswith(f"{tmp_path}/env/bin/python") and f' "{package}>=' in advised
        assert "aibt-gpu" not in advised  # A package index may have a stranger's package of that name.
