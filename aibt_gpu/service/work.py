"""Requests with arrays are work that can be merged. Streams are addressed, so merging changes no reply."""

from collections.abc import Hashable
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

import numpy as np

from aibt_gpu import defaults, rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.defaults import Settings
from aibt_gpu.denoising.answers import operations
from aibt_gpu.denoising.answers.answer import Answer
from aibt_gpu.denoising.answers.askable import CURVES
from aibt_gpu.denoising.answers.curve import Curve
from aibt_gpu.denoising.answers.questions import Questions
from aibt_gpu.denoising.arguments import as_signals
from aibt_gpu.denoising.noise_result import Noise
from aibt_gpu.denoising.problem import Problem, solve_together, solving_on
from aibt_gpu.denoising.recipe import Recipe
from aibt_gpu.denoising.result import Result
from aibt_gpu.errors import InputError
from aibt_gpu.model import checks
from aibt_gpu.sampler import sample as sampling
from aibt_gpu.sampler.jobs import Job, run_job
from aibt_gpu.service.encoding import LIMITS, decoded, encoded
from aibt_gpu.service.limits import Limits
from aibt_gpu.service.messages import Message, Reply

_QUESTIONS = ("derivative", "trend", "area", "peaks")


def _times(x: Any, name: str = "x") -> Any:
    if not isinstance(x, list):
        return x
    try:
        return [datetime.fromisoformat(time) if isinstance(time, str) else time for time in x]
    except ValueError as error:
        raise InputError(f"{name} must hold numbers or ISO 8601 dates: {error}") from error


def _answers(
    questions: Questions,
    derivative: int,
    trend: Any,
    area: Any,
    peaks: bool | float,
    per: str | None,
    **of_peaks: Any,
) -> dict[str, Any]:
    """Give the fields of a reply that answer a request's questions."""
    answers, clock = dict[str, Answer](), questions.subject.frame.clock
    if derivative:
        answers["derivative"] = Curve.of(operations.derivative(questions, int(derivative), per))
    if trend is not None:
        answers["trend"] = Curve.of(operations.trend(questions, trend))
    if area:
        start, stop = _times(list(map(clock.as_time, area)), "area")
        answers["area"] = questions.area(start, stop, per)
    reply: dict[str, Any] = {
        name: {field: getattr(answer, field) for field in (*LIMITS, "level", "notes")}
        for name, answer in answers.items()
    }
    if peaks is not False:
        reply["peaks"] = dict(
            questions.peaks(defaults.PEAK_PROBABILITY if peaks is True else peaks, per, **of_peaks)
        )
    return reply


@dataclass(frozen=True)
class Denoising:
    """A checked request to /v1/denoise."""

    problem: Problem
    period: Any
    asked: dict[str, Any]
    """The fields that put questions, or nothing if there is none."""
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
        asked = {name: fields[name] for name in (*_QUESTIONS, "per", "baseline", "prominence")}
        if fields["peaks"] is False and (fields["baseline"], fields["prominence"]) != (None, None):
            raise InputError("baseline and prominence go with peaks")
        is_given = fields["trend"] is not None or fields["peaks"] is not False
        is_asked = is_given or bool(fields["derivative"] or fields["area"])
        return cls(
            problem.keeping_posterior(is_asked),
            fields["period"],
            asked if is_asked else {},
            message.accept,
            cost,
        )

    @property
    def kind(self) -> Hashable:
        """A request that needs more than one pass is kept apart, since it would delay the others."""
        one_pass = self.problem.is_one_pass and self.period is None and not self.asked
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
        names = (*CURVES, "level", "sigma", "site_inclusion", "draws", "cycle", "clipped")
        reply = {name: getattr(result, name) for name in names} | {
            "prior": np.vectorize(asdict, otypes=[object])(result.prior).tolist(),
            "noise": vars(result.noise),
            "diagnostics": vars(result.diagnostics),
        }
        reply |= dict.fromkeys(_QUESTIONS)
        if self.asked:
            reply |= _answers(Questions.about(result, backend), **self.asked)
        return encoded(reply, self.accept)


@dataclass(frozen=True)
class Sampling:
    """A checked request to /v1/sample."""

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
