"""What a release offers, as data that later releases are held to.

To freeze a release, run this with it installed:  python -m tests.releases.freeze tests/data/release_X
"""

import dataclasses
import inspect
import json
import pickle
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np

import aibt_gpu as aibt
from aibt_gpu.backends.cpu import CpuBackend
from aibt_gpu.cli import aibt as commands
from aibt_gpu.service.api import make_api
from aibt_gpu.service.limits import Limits
from aibt_gpu.service.messages import Message
from aibt_gpu.service.work import Denoising, Sampling
from tests.releases import program
from tests.support import noise_mixtures

STUDY = {
    "signals": ["Blocks", "Doppler"],
    "lengths": [64],
    "rsnr": [3],
    "replicates": 4,
    "block_samples": 128,
    "methods": ["aibt-auto", "aibt-paper", "sure"],
}
COEFFICIENTS = 4 * np.sin(np.arange(2 * 63.0).reshape(2, 63) ** 2) ** 3
SAMPLES = {
    "paper's prior": {"seed": 0},
    "largest seed": {"seed": 2**64 - 1, "stream": 5, "prior": {"lam": 0.4, "gamma": 2.0, "tau": 1.5}},
    "repulsive": {"seed": 1, "prior": {"lam": 0.2, "gamma": 0.8, "z": 3.0, "neighbourhood": "small"}},
    "by level": {"seed": 2, "sigma": [1.3, 1.1, 1.0, 0.9, 0.7, 0.6], "prior": {"tau": [6, 5, 4, 3, 2, 1]}},
    "approximate": {"seed": 3, "sigma": 0.7, "approximation": "paper", "first_horizon": 1},
}
DENOISINGS = {
    "white": {},
    "coloured": {"noise": "coloured"},
    "periodic": {"boundary": "periodic", "wavelet": "db3", "sigma": 0.25},
    "median": {"estimator": "median", "shifts": 8, "draws": 64, "level": 0.8},
    "paper": {"estimator": "sample_median", "approximation": "paper", "sigma": 0.2, "prior": {}},
    "some fixed": {"prior": {"lam": None, "gamma": 1.5, "tau": 2.0}},
}
_TIMES = np.arange(2 * 200).reshape(2, 200)
TRUTH = np.sign(np.sin(_TIMES / 23)) + np.sin(_TIMES / 9)
SIGNALS = TRUTH + 0.3 * np.sin(_TIMES**2.0)


def sampled(name):
    return aibt.sample(COEFFICIENTS, **{"sigma": 1.0, "draws": 6, **SAMPLES[name]})


def denoised(name, **others):
    with warnings.catch_warnings(action="ignore", category=aibt.AibtWarning):
        return aibt.denoise(SIGNALS, **{"noise": "white", **DENOISINGS[name], **others})


def with_every_noise():
    with warnings.catch_warnings(action="ignore", category=aibt.AibtWarning):
        return aibt.denoise(noise_mixtures(), outliers=True)


def _arguments(function):
    """Each argument's default, and its position unless it is keyword-only."""
    return {
        p.name: f"{'-' if p.kind is p.KEYWORD_ONLY else position} {'' if p.default is p.empty else p.default}"
        for position, p in enumerate(inspect.signature(function).parameters.values())
    }


def _members(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    own = [name for base in kind.__mro__ if base.__module__.startswith("aibt_gpu") for name in vars(base)]
    members = {name: getattr(kind, name, None) for name in {*fields, *vars(kind), *own} if name[0] != "_"}
    return {name: _arguments(m) if inspect.isroutine(m) else {} for name, m in sorted(members.items())}


def _described(thing):
    if inspect.isfunction(thing):
        return _arguments(thing)
    if not inspect.isclass(thing):
        return {}
    if issubclass(thing, Exception):
        return {base.__name__: {} for base in thing.__mro__}
    return {"()": _arguments(thing), **_members(thing)}


def _reply(route, body):
    work = {"denoise": Denoising, "sample": Sampling}[route].checked(
        Message(route, json.dumps(body).encode()), Limits()
    )
    reply = json.loads(work.run(CpuBackend(), [work])[0].content)
    return {name: dict.fromkeys(item, "") if isinstance(item, dict) else {} for name, item in reply.items()}


def surface():
    """Every public name, argument, field, flag and route, as nested dictionaries."""
    schema = make_api(None, Limits(), None).openapi()
    return {
        "names": {name: _described(getattr(aibt, name)) for name in aibt.__all__},
        "baselines": {
            name: _arguments(getattr(aibt.baselines, name)) for name in ("sure", "cv", "fdr", "bayesthresh")
        },
        "commands": {
            name: {flag: p.type.name for p in command.params for flag in (*p.opts, *p.secondary_opts)}
            for name, command in commands.commands.items()
        },
        "routes": {path: dict.fromkeys(methods, "") for path, methods in schema["paths"].items()},
        "bodies": {
            name: {field: str(about.get("default")) for field, about in body["properties"].items()}
            for name, body in schema["components"]["schemas"].items()
        },
        "replies": {
            "denoise": _reply("denoise", {"y": SIGNALS[0].tolist()}),
            "sample": _reply("sample", {"coefficients": [1, 2, 3], "sigma": 1}),
        },
    }


def freeze(folder):
    folder.mkdir(parents=True)
    (folder / "surface.json").write_text(json.dumps(surface(), indent=1, sort_keys=True) + "\n")
    asked = {name: program.denoised(*call) for name, call in program.CALLS.items()}
    for name, result in asked.items():
        result.save(folder / f"{name}.npz")
    for name, y in program.AWKWARD_LABELS.items():
        program.denoised(y, {"draws": 8, "wavelet": "haar"}).save(folder / f"{name}.npz")
    saved = {
        "asked": asked,
        "answers": {name: program.answers(result) for name, result in asked.items()},
        "samples": {name: sampled(name) for name in SAMPLES},
        "results": {name: denoised(name) for name in DENOISINGS},
        "noises": with_every_noise(),
        "study": aibt.run_study(STUDY, folder / "finished"),
    }
    (folder / "saved.pickle").write_bytes(pickle.dumps(saved, protocol=4))
    (folder / "finished/figure.png").unlink()
    shutil.copytree(folder / "finished/blocks", folder / "unfinished/blocks")
    shutil.copy(folder / "finished/study.json", folder / "unfinished")
    for block in sorted(folder.glob("unfinished/blocks/*"))[1::2]:
        block.unlink()


if __name__ == "__main__":
    freeze(Path(sys.argv[1]))
