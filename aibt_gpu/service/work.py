"""Requests as units of work that can be merged. Streams are addressed, so merging changes no reply."""

from collections.abc import Hashable
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.defaults import Settings
from aibt_gpu.denoising import arguments, packaging
from aibt_gpu.denoising.noise_result import Noise
from aibt_gpu.denoising.pipeline import denoise_rows
from aibt_gpu.denoising.records import Outputs
from aibt_gpu.denoising.result import CURVES
from aibt_gpu.errors import InputError
from aibt_gpu.model import checks
from aibt_gpu.sampler import sample as sampling
from aibt_gpu.sampler.jobs import Job, Sample, run_job
from aibt_gpu.service.limits import Limits


def _times(x: list[Any] | None) -> list[Any] | None:
    try:
        return x and [datetime.fromisoformat(time) if isinstance(time, str) else time for time in x]
    except ValueError as error:
        raise InputError(f"x must hold numbers or ISO 8601 dates: {error}") from error


@dataclass(frozen=True)
class Denoising:
    """A checked request to /v1/denoise."""

    call: arguments.Call
    cost: int

    @classmethod
    def checked(cls, limits: Limits, y: Any, axis: int, **fields: Any) -> "Denoising":
        data = arguments.as_signals(y, axis)
        signals, n = data.size // data.shape[-1], data.shape[-1]
        limits.admit(signals, n, fields["draws"] or 1, returned=False)
        if isinstance(fields["noise"], dict):
            fields["noise"] = Noise(**fields["noise"])
        settings = Settings(**{name: fields.pop(name) for name in vars(Settings())})
        call = arguments.check_call(data, settings, axis=axis, x=_times(fields.pop("x")), **fields)
        length = max(n, call.options.transform.n)
        return cls(call, limits.admit(signals, length, call.options.draws, returned=settings.keep_draws))

    @property
    def kind(self) -> Hashable:
        """Requests of one kind can share a batch."""
        return self.call.options

    @staticmethod
    def run(backend: Backend, merged: list["Denoising"]) -> list[Outputs]:
        inputs = [work.call.inputs for work in merged]
        out = denoise_rows(backend, rows.join(inputs), merged[0].call.options)
        return rows.split(out, [len(each.signals) for each in inputs])

    def reply(self, out: Outputs, backend: str) -> dict[str, Any]:
        result = packaging.package(self.call, out, backend)
        reply = {
            name: getattr(result, name) for name in (*CURVES, "level", "sigma", "site_inclusion", "draws")
        }
        priors = np.vectorize(asdict, otypes=[object])(result.prior).tolist()
        return reply | {"prior": priors, "noise": vars(result.noise), "diagnostics": vars(result.diagnostics)}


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
        return self.job.sites, self.job.neighbourhood, self.job.approximate, self.horizons

    @staticmethod
    def run(backend: Backend, merged: list["Sampling"]) -> list[Sample]:
        result = run_job(backend, Job.merged([work.job for work in merged]), *merged[0].horizons)
        return rows.split(result, [work.job.count for work in merged])

    def reply(self, result: Sample, backend: str) -> dict[str, Any]:
        reply = sampling.package(result, self.shape, self.horizons[1])._asdict()
        return reply | {"backend": backend}


WORK: dict[str, Any] = {"denoise": Denoising, "sample": Sampling}
