"""Requests with arrays are work that can be merged. Streams are addressed, so merging changes no reply."""

from collections.abc import Hashable
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

import numpy as np

from aibt_gpu import defaults, rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.defaults import Settings
from aibt_gpu.denoising.answers.questions import Questions
from aibt_gpu.denoising.arguments import as_signals
from aibt_gpu.denoising.noise_result import Noise
from aibt_gpu.denoising.problem import Problem, solve_together, solving_on
from aibt_gpu.denoising.recipe import Recipe
from aibt_gpu.denoising.result import CURVES, Result
from aibt_gpu.errors import InputError
from aibt_gpu.model import checks
from aibt_gpu.sampler import sample as sampling
from aibt_gpu.sampler.jobs import Job, run_job
from aibt_gpu.service.encoding import decoded, encoded
from aibt_gpu.service.limits import Limits
from aibt_gpu.service.messages import Message, Reply


def _times(x: Any, name: str = "x") -> Any:
    if not isinstance(x, list):
        return x
    try:
        return [datetime.fromisoformat(time) if isinstance(time, str) else time for time in x]
    except ValueError as error:
        raise InputError(f"{name} must hold numbers or ISO 8601 dates: {error}") from error


@dataclass(frozen=True)
class Denoising:
    """This is a checked request to /v1/denoise."""

    problem: Problem
    period: Any
    derivative: int
    peaks: bool | float
    per: str | None
    accept: str
    cost: int

    @classmethod
    def checked(cls, message: Message, limits: Limits) -> "Denoising":
        """Read the request, and hold it to the limits."""
        fields = decoded(message, limits.body_bytes)
        data = as_signals(fields["y"], fields["axis"])
        signals, n = data.size // data.shape[-1], data.shape[-1]
        limits.admit([n] * signals, fields["draws"] or 1)
        if isinstance(fields["noise"], dict):
            fields["noise"] = Noise(**fields["noise"])
        settings = Settings(**{name: fields[name] for name in vars(Settings())})
        recipe = Recipe(settings, fields["sigma"], fields["errors"], fields["prior"])
        recipe = recipe._replace(
            blank=_times(fields["blank"], "blank"), repeats=fields["repeats"], related=fields["related"]
        )
        problem = Problem.of(
            recipe, data, fields["axis"], _times(fields["x"]), fields["seed"], fields["stream"]
        )
        options = problem.call.options
        if (blanks := problem.recipe.blank) is not None:
            limits.admit([blanks.shape[-1]] * (blanks.size // blanks.shape[-1]), 1)
        cost = limits.admit(
            [max(n, options.transform.n)] * problem.most_fits, options.draws, settings.keep_draws
        )
        asked = (fields[name] for name in ("period", "derivative", "peaks", "per"))
        problem = problem.keeping_posterior(bool(fields["derivative"]) or fields["peaks"] is not False)
        return cls(problem, *asked, accept=message.accept, cost=cost)  # type: ignore[misc]

    @property
    def kind(self) -> Hashable:
        """A request that needs more than one pass is kept apart, since it would delay the others."""
        is_asked = self.derivative or self.peaks is not False
        one_pass = self.problem.is_one_pass and self.period is None and not is_asked
        return self.problem.call.options if one_pass else id(self)

    @staticmethod
    def run(backend: Backend, merged: list["Denoising"]) -> list[Reply]:
        """Denoise the requests in one batch."""
        solve = solving_on(backend)
        problems = [work.problem.stepped(work.period, solve) for work in merged]
        outputs = solve_together(backend, [problem.call for problem in problems])
        return [
            work._reply(problem.concluded(out, backend, solve)[0], backend)
            for work, problem, out in zip(merged, problems, outputs, strict=True)
        ]

    def _reply(self, result: Result, backend: Backend) -> Reply:
        names = (*CURVES, "level", "sigma", "site_inclusion", "draws", "cycle")
        reply = {name: getattr(result, name) for name in names} | {
            "prior": np.vectorize(asdict, otypes=[object])(result.prior).tolist(),
            "noise": vars(result.noise),
            "diagnostics": vars(result.diagnostics),
            "derivative": None,
            "peaks": None,
        }
        questions = Questions(result, backend)
        if self.derivative:
            reply["derivative"] = vars(questions.derivative(int(self.derivative), self.per))
        if self.peaks is not False:
            least = defaults.PEAK_PROBABILITY if self.peaks is True else self.peaks
            reply["peaks"] = questions.peaks(least, self.per)
        return encoded(reply, self.accept)


@dataclass(frozen=True)
class Sampling:
    """This is a checked request to /v1/sample."""

    job: Job
    shape: tuple[int, ...]
    horizons: tuple[int, int]
    accept: str
    cost: int

    @classmethod
    def checked(cls, message: Message, limits: Limits) -> "Sampling":
        """Read the request, and hold it to the limits."""
        fields = decoded(message, limits.body_bytes)
        values = np.atleast_1d(checks.real_array("coefficients", fields.pop("coefficients")))
        sites, horizons = values.shape[-1], (fields.pop("first_horizon"), fields.pop("max_sweeps"))
        cost = limits.admit([sites] * (values.size // max(sites, 1)), fields["draws"], returned=True)
        job, shape = sampling.prepare(values, **fields)
        return cls(job, shape, sampling.horizons(job, *horizons), message.accept, cost)

    @property
    def kind(self) -> Hashable:
        """Requests of one kind can share a batch."""
        return self.job.sites, self.job.neighbourhood, self.job.approximate, self.horizons

    @staticmethod
    def run(backend: Backend, merged: list["Sampling"]) -> list[Reply]:
        """Draw for the requests in one batch."""
        result = run_job(backend, Job.merged([work.job for work in merged]), *merged[0].horizons)
        replies = []
        for work, own in zip(merged, rows.split(result, [work.job.count for work in merged]), strict=True):
            fields = sampling.package(own, work.shape, work.horizons[1])._asdict()
            replies.append(encoded(fields | {"backend": backend.name}, work.accept))
        return replies
