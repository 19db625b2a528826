"""What can be checked of deploy/ with no Docker, Kubernetes or Slurm."""

import importlib
import re
import shlex
import subprocess
import tomllib

import pytest
import yaml

import aibt_gpu as aibt
from aibt_gpu.cli.study import study
from tests.support import ROOT

DEPLOY = ROOT / "deploy"


def manifest(name):
    return yaml.safe_load((DEPLOY / name).read_text())["spec"]


@pytest.mark.parametrize("name", ["Dockerfile.cpu", "Dockerfile.cuda"])
def test_an_image_copies_what_the_build_needs_and_names_real_extras(name):
    text, project = (DEPLOY / name).read_text(), tomllib.loads((ROOT / "pyproject.toml").read_text())
    copied = {path for line in re.findall(r"^COPY (.*)", text, re.M) for path in line.split()[:-1]}
    assert copied >= {
        *project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"],
        "pyproject.toml",
        "README.md",
    }
    assert all((ROOT / path).exists() for path in copied)
    extras = re.search(r"/src\[(.*)\]", text)[1].replace("${CUDA_EXTRA}", "cuda13").split(",")
    assert set(extras) <= set(project["project"]["optional-dependencies"]) and "RAY_AUTH_MODE=token" in text
    assert text.index("NUMBA_CPU_NAME") < text.index("USER aibt") < text.index("RUN aibt compile")


@pytest.mark.parametrize(
    ("name", "field"), [("rayjob.yaml", "rayClusterSpec"), ("rayservice.yaml", "rayClusterConfig")]
)
def test_a_cluster_has_gpu_workers_and_authentication(name, field):
    assert [key for key in manifest(name) if key.startswith("rayCluster")] == [field]
    cluster = manifest(name)[field]
    assert cluster["authOptions"] == {"mode": "token"}
    assert cluster["workerGroupSpecs"][0]["template"]["spec"]["containers"][0]["resources"]["limits"][
        "nvidia.com/gpu"
    ]
    pod = cluster["workerGroupSpecs"][0]["template"]["spec"]
    ((mount,), (volume,)), variables = (
        (pod["containers"][0]["volumeMounts"], pod["volumes"]),
        pod["containers"][0]["env"],
    )
    assert {"name": "CUPY_CACHE_DIR", "value": mount["mountPath"]} in variables and volume["name"] == mount[
        "name"
    ]


def test_the_job_and_the_slurm_script_call_the_command_correctly():
    script = (DEPLOY / "study.sbatch").read_text()
    subprocess.run(["bash", "-n", DEPLOY / "study.sbatch"], check=True)
    assert "RAY_AUTH_MODE=token" in script
    for line in (manifest("rayjob.yaml")["entrypoint"], script.splitlines()[-1]):
        given = study.make_context("study", shlex.split(line.removeprefix("aibt study"))).params
        assert given["address"] and given["backend"] == "cuda"


@pytest.mark.slow
def test_the_service_configuration_builds_and_insists_on_a_token(monkeypatch):
    from ray.serve.schema import ServeDeploySchema

    (application,) = ServeDeploySchema(
        **yaml.safe_load(manifest("rayservice.yaml")["serveConfigV2"])
    ).applications
    module, name = application.import_path.split(":")
    build = getattr(importlib.import_module(module), name)
    monkeypatch.setenv("AIBT_TOKEN", "")
    with pytest.raises(aibt.InputError, match="AIBT_TOKEN"):
        build(application.args)
    monkeypatch.setenv("AIBT_TOKEN", "secret")
    sampler = build(application.args)._bound_deployment.init_args[0]._bound_deployment
    assert (sampler.num_replicas, sampler.ray_actor_options["num_gpus"]) == (2, 1)
