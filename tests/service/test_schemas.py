"""The service takes every argument of `denoise` and `sample`."""

import inspect

import pytest

import aibt_gpu as aibt
from aibt_gpu.service.schemas import DenoiseBody, SampleBody

LOCAL = {"backend", "threads", "cluster", "progress"}
ANSWERS = {"derivative", "peaks", "per", "trend", "area", "baseline", "prominence"}


def defaults(function):
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty and p.name not in LOCAL}


@pytest.mark.parametrize(("function", "body"), [(aibt.denoise, DenoiseBody), (aibt.sample, SampleBody)])
def test_the_service_takes_every_argument_with_its_default(function, body):
    fields = {name: field.default for name, field in body.model_fields.items() if not field.is_required()}
    assert {name: fields[name] for name in fields.keys() - ANSWERS} == defaults(function)
