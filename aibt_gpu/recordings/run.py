"""This module denoises every series of a recording: each of its signals, in each of its groups."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.defaults import PEAK_PROBABILITY, Settings
from aibt_gpu.denoising.answers.answer import Answer
from aibt_gpu.denoising.answers.questions import Questions
from aibt_gpu.denoising.notes import CLEAN, notes
from aibt_gpu.denoising.pipeline import progress_total
from aibt_gpu.denoising.problem import Problem, solve_together
from aibt_gpu.denoising.recipe import Recipe
from aibt_gpu.denoising.result import CURVES, Result
from aibt_gpu.errors import InputError, LimitError
from aibt_gpu.files.roles import Recording, RowGroup
from aibt_gpu.files.table import FEWEST, listed
from aibt_gpu.model.prior import Prior
from aibt_gpu.progress import Progress

_PRIOR_FIELDS = ("lam", "gamma", "tau", "z", "neighbourhood")
_DERIVATIVE = ("derivative", "derivative_lower", "derivative_upper")


def _number_or_duration(text: str) -> float | str:
    with suppress(ValueError):
        return float(text)
    return text


class Request(NamedTuple):
    """This is what the user asks to be done with a recording."""

    recipe: Recipe
    seed: int
    periods: list[float | str] | None
    full: bool
    derivative: bool
    peaks: bool

    @classmethod
    def of(cls, flags: Mapping[str, Any], peaks: bool = False) -> "Request":
        """Read the values of `flags.DENOISING`."""
        given = {name: value for name, value in flags.items() if value is not None}
        settings = Settings(
            **{each.name: given[each.name] for each in fields(Settings) if each.name in given}
        )
        prior = Prior.auto(**{name: given[name] for name in _PRIOR_FIELDS if name in given})
        periods = list(map(_number_or_duration, flags["period"])) or None
        recipe = Recipe(settings, flags["sigma"], None, prior)
        return cls(recipe, flags["seed"], periods, flags["full"], flags["derivative"], peaks)

    @property
    def columns(self) -> list[str]:
        """Give the columns that each signal gains."""
        return [
            *([*CURVES, "noise_sd"] if self.full else CURVES[:3]),
            *["outlier"] * bool(self.recipe.settings.outliers),
            *["cycle"] * bool(self.periods),
            *_DERIVATIVE * self.derivative,
        ]


class Series(NamedTuple):
    """This is one signal in one group, each by its number."""

    signal: int
    group: int

    def name(self, recording: Recording) -> str:
        """Name it for the user."""
        signal, labels = recording.signals[self.signal].name, recording.groups[self.group].labels
        return f"{signal} ({', '.join(label or 'no label' for label in labels)})" if labels else signal


class Plan(NamedTuple):
    """These are the checked problems, each with the series in its rows, and why any series is left out."""

    recording: Recording
    request: Request
    problems: list[tuple[Problem, list[Series]]]
    left_out: dict[Series, str]


def _same_grid(recording: Recording, group: RowGroup) -> tuple[Any, ...]:
    """Groups can share a call if they agree in this: their times, and the rows at which they have values."""
    missing, times = np.isnan(recording.values[:, group.rows]).all(axis=0), group.timing.times
    return (len(missing),) if times is None else (times.tobytes(), missing.tobytes())


def _problem(recording: Recording, request: Request, members: list[Series]) -> Problem:
    """Each signal has the random stream that it would have in a file with no other group."""

    def stacked(columns: np.ndarray) -> np.ndarray:
        return np.array(
            [columns[signal % len(columns), recording.groups[group].rows] for signal, group in members]
        )

    recipe = request.recipe._replace(errors=None if recording.errors is None else stacked(recording.errors))
    times, streams = recording.groups[members[0].group].timing.times, [each.signal for each in members]
    return Problem.of(recipe, stacked(recording.values), -1, times, request.seed, streams)


def _leave_out(plan: Plan, members: list[Series], error: InputError) -> None:
    """One group that cannot be denoised does not stop the others."""
    plan.left_out.update(dict.fromkeys(members, str(error)))
    if isinstance(error, LimitError) or len(plan.left_out) == len(plan.recording.groups) * len(
        plan.recording.signals
    ):
        raise error


def planned(recording: Recording, request: Request) -> Plan:
    """Check all that can be checked before any sampling."""
    plan, alike = Plan(recording, request, [], {}), defaultdict(list)
    for number, group in enumerate(recording.groups):
        counts = np.sum(~np.isnan(recording.values[:, group.rows]), axis=1)
        grid = _same_grid(recording, group)
        for signal, count in enumerate(counts):
            if count >= FEWEST:
                alike[grid].append(Series(signal, number))
            else:
                short = InputError(f"a group needs at least {FEWEST} numbers; --by none pools the groups")
                _leave_out(plan, [Series(signal, number)], short)
    for members in alike.values():
        try:
            plan.problems.append((_problem(recording, request, members), members))
        except InputError as error:
            _leave_out(plan, members, error)
    return plan


class Solved(NamedTuple):
    """This is one series' place in the result of its batch, and in the answers about that."""

    result: Result
    row: int
    derivative: Answer | None
    peaks: dict[str, np.ndarray] | None


class Denoised(NamedTuple):
    """The curves are (signals, rows), by the name of their column, and NaN for a series that was left out."""

    recording: Recording
    series: dict[Series, Solved]
    curves: dict[str, np.ndarray]
    warnings: list[str]
    notes: list[str]

    def noisy_first(self) -> list[Series]:
        """List the series in the order in which they are worth looking at."""
        quiet = {
            each for each, solved in self.series.items() if solved.result.noise.kind[solved.row] == "none"
        }
        return sorted(self.series, key=lambda each: (each in quiet, each))


def _gathered(recording: Recording, said: Iterable[tuple[list[Series], str]]) -> list[str]:
    """Give once what is said, but for its numbers, of many batches; and with groups, say of which."""
    by_wording: dict[str, list[tuple[list[Series], str]]] = defaultdict(list)
    for members, text in said:
        by_wording[re.sub(r"^in \d+ of \d+ signals, | \(numbers? [\d,. ]+\)$|[\d.]+", "", text)].append(
            (members, text)
        )
    lines = []
    for (members, text), *others in by_wording.values():
        named = f"{members[0].name(recording)}: " if recording.by and len(members) == 1 else ""
        also = listed([each.name(recording) for some, _ in others for each in some])
        lines.append(named + text + (f"; much the same holds among {also}" if others else ""))
    return lines


def _curves(solved: Solved, names: list[str]) -> Iterable[np.ndarray]:
    result, slopes = solved.result, solved.derivative
    others = {"noise_sd": result.noise.sd, "outlier": result.noise.outliers}
    if slopes:
        others |= zip(_DERIVATIVE, (slopes.estimate, slopes.lower, slopes.upper), strict=True)
    return ((others[name] if name in others else getattr(result, name))[solved.row] for name in names)


def carried_out(plan: Plan, backend: Backend, progress: bool | None = False) -> Denoised:
    """Denoise the series, in as few batches as their lengths allow."""
    recording, request, ready = plan.recording, plan.request, []
    for problem, members in plan.problems:
        try:
            rest = problem.without_cycles(request.periods, lambda call: solve_together(backend, [call])[0])
            ready.append((rest.keeping_posterior(request.derivative or request.peaks), members))
        except InputError as error:
            _leave_out(plan, members, error)
    with Progress("Denoising", progress_total(sum(len(members) for _, members in ready)), progress) as bar:
        outputs = solve_together(backend, [problem.call for problem, _ in ready], bar)

    curves = {name: np.full(recording.values.shape, np.nan) for name in request.columns}
    series, warned, remarked = {}, [], []
    for (problem, members), out in zip(ready, outputs, strict=True):
        said = notes(problem.call, out)
        result = problem.result(out, backend.name, said=said)
        questions = Questions(result, backend)
        slopes = questions.derivative(1, None) if request.derivative else None
        peaks = questions.peaks(PEAK_PROBABILITY, None) if request.peaks else None
        warned += [(members, text) for text in (*said.warnings, *(slopes.notes if slopes else ()))]
        remarked += [(members, text) for text in said.remarks if CLEAN not in text]
        for row, each in enumerate(members):
            series[each] = Solved(result, row, slopes, peaks)
            for whole, own in zip(curves.values(), _curves(series[each], list(curves)), strict=True):
                whole[each.signal, recording.groups[each.group].rows] = own
    warned += [([each], f"it is left blank, since {why}") for each, why in plan.left_out.items()]
    in_order = dict(sorted(series.items(), key=lambda pair: pair[0][::-1]))
    return Denoised(recording, in_order, curves, _gathered(recording, warned), _gathered(recording, remarked))
