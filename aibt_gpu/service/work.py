"""Requests as units of work that can be merged. Streams are addressed, so merging changes no reply."""

from collections.abc import Hashable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.denoising import arguments, packaging
from aibt_gpu.denoising.options import Options
from aibt_gpu.denoising.pipeline import Inputs, Outputs, denoise_rows
from aibt_gpu.denoising.result import CURVES
from aibt_gpu.model import checks
from aibt_gpu.sampler import sample as sampling
from aibt_gpu.sampler.jobs import Job, Sample, run_job
from aibt_gpu.service.limits import Limits


def _split(arrays: tuple[np.ndarray, ...], sizes: list[int]) -> list[tuple[np.ndarray, ...]]:
    return list(zip(*(np.split(array, np.cumsum(sizes)[:-1]) for array in arrays), strict=True))


@dataclass(frozen=True)
class Denoising:
    """A checked request to /v1/denoise."""

    inputs: Inputs
    options: Options
    batch: tuple[int, ...]
    axis: int
    cost: int

    @classmethod
    def checked(cls, limits: Limits, y: Any, axis: int, **fields: Any) -> "Denoising":
        data = arguments.as_signals(y, axis)
        signals, n = data.size // data.shape[-1], data.shape[-1]
        limits.admit(signals, n, fields["draws"] or 1, returned=False)
        inputs, options = arguments.prepare(data, **fields)
        cost = limits.admit(signals, n, options.draws, returned=options.keep_draws)
        return cls(inputs, options, data.shape[:-1], axis, cost)

    @property
    def kind(self) -> Hashable:
        """Requests of one kind can share a batch."""
        return self.options

    @staticmethod
    def run(backend: Backend, merged: list["Denoising"]) -> list[Outputs]:
        inputs = Inputs(*map(np.concatenate, zip(*(work.inputs for work in merged), strict=True)))
        out = denoise_rows(backend, inputs, merged[0].options)
        return [Outputs(*part) for part in _split(out, [len(work.inputs.signals) for work in merged])]

    def reply(self, out: Outputs, backend: str) -> dict[str, Any]:
        result = packaging.package(self.inputs, out, self.options, backend, self.batch, self.axis)
        reply = {
            name: getattr(result, name) for name in (*CURVES, "level", "sigma", "site_inclusion", "draws")
        }
        priors = np.vectorize(asdict, otypes=[object])(result.prior).tolist()
        return reply | {"prior": priors, "diagnostics": vars(result.diagnostics)}


@dataclass(frozen=True)
class Sampling:
    """A checked request to /v1/sample."""

    job: Job
    shape: tuple[int, ...]
    horizons: tuple[int, int]
    cost: int

    @classmethod
    def checked(
        cls, limits: Limits, coefficients: Any, first_horizon: int | None, max_sweeps: int, **fields: Any
    ) -> "Sampling":
        values = checks.real_array("coefficients", coefficients)
        cost = limits.admit(
            values.size // max(values.shape[-1], 1), values.shape[-1], fields["draws"], returned=True
        )
        job, shape = sampling.prepare(values, **fields)
        return cls(job, shape, sampling.horizons(job, first_horizon, max_sweeps), cost)

    @property
    def kind(self) -> Hashable:
        """Requests of one kind can share a batch."""
        return self.job.values.shape[1], self.job.neighbourhood, self.job.approximate, self.horizons

    @staticmethod
    def run(backend: Backend, merged: list["Sampling"]) -> list[Sample]:
        result = run_job(backend, Job.merged([work.job for work in merged]), *merged[0].horizons)
        return [Sample(*part) for part in _split(result, [len(work.job.draws) for work in merged])]

    def reply(self, result: Sample, backend: str) -> dict[str, Any]:
        reply = sampling.package(result, self.shape, self.horizons[1])._asdict()
        return reply | {"backend": backend}


WORK: dict[str, Any] = {"denoise": Denoising, "sample": Sampling}
