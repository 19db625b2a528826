"""Wherever an argument of `denoise` or `sample` appears again, it has the same default."""

import inspect

import pytest

import aibt_gpu as aibt
from aibt_gpu.denoising.options import Options
from aibt_gpu.service.schemas import DenoiseBody, SampleBody

LOCAL = {"backend", "threads", "cluster", "progress"}


def defaults(function):
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty and p.name not in LOCAL}


def test_the_checked_options_have_the_defaults_of_denoise():
    assert (defaults(aibt.denoise) | {"neighbourhood": aibt.Prior().neighbourhood}).items() >= defaults(
        Options.checked
    ).items()


@pytest.mark.parametrize(("function", "body"), [(aibt.denoise, DenoiseBody), (aibt.sample, SampleBody)])
def test_the_service_takes_every_argument_with_its_default(function, body):
    fields = {name: field.default for name, field in body.model_fields.items() if not field.is_required()}
    assert fields == defaults(function)
