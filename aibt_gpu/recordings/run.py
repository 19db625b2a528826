"""Denoising every series of a recording: each of its signals, in each of its groups."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.denoising.answers.answer import Answer
from aibt_gpu.denoising.answers.questions import Questions
from aibt_gpu.denoising.notes import CLEAN
from aibt_gpu.denoising.pipeline import progress_total
from aibt_gpu.denoising.problem import solve_together, solving_on
from aibt_gpu.denoising.result import Result
from aibt_gpu.errors import InputError
from aibt_gpu.files.roles import Recording
from aibt_gpu.files.table import listed
from aibt_gpu.progress import Progress
from aibt_gpu.recordings.answers import Answers
from aibt_gpu.recordings.plan import DERIVATIVE, TREND, Asked, Plan, Series


class Solved(NamedTuple):
    """One series' place in the result of its batch, and in the answers about that."""

    result: Result
    row: int
    answers: Answers

    @property
    def trials(self) -> int:
        """The number of series that it is the mean of, or 0."""
        return 0 if self.result.trials is None else len(self.result.trials)

    def areas(self, asked: Asked) -> Iterator[tuple[tuple[float | str, ...], Answer]]:
        """Yield the start and stop of each area that it has, with its own answer."""
        for ends, area in zip(asked.areas, self.answers.areas, strict=True):
            if area:
                yield ends, area[self.row] if np.ndim(area.estimate) else area


class Denoised(NamedTuple):
    """The curves are (signals, rows), by the name of their column, and NaN for a series that was left out.

    Of the trials that have one curve, one stands for all in `series`. If they are columns, the curves
    have one row.
    """

    recording: Recording
    series: dict[Series, Solved]
    curves: dict[str, np.ndarray]
    warnings: list[str]
    notes: list[str]
    asked: Asked

    def name(self, series: Series) -> str:
        """Name one of its series for the user."""
        return series.name(self.recording, self.series[series].trials)

    def noisy_first(self) -> list[Series]:
        """List the series in the order in which they are worth looking at."""
        kinds = {each: np.ravel(solved.result.noise.kind)[solved.row] for each, solved in self.series.items()}
        return sorted(self.series, key=lambda each: (kinds[each] == "none", each))


def _gathered(recording: Recording, said: Iterable[tuple[list[str], str]]) -> list[str]:
    """Give once what is said, but for its numbers, of many batches; and with groups, say of which series."""
    by_wording: dict[str, list[tuple[list[str], str]]] = defaultdict(list)
    for names, text in said:
        wording = re.sub(r"^in \d+ of \d+ signals, | \(numbers? [\d,. ]+\)$|[\d.]+", "", text)
        by_wording[wording].append((names, text))
    lines = []
    for (names, text), *others in by_wording.values():
        named = f"{names[0]}: " if recording.by and len(names) == 1 else ""
        also = listed([name for some, _ in others for name in some])
        lines.append(named + text + (f"; much the same holds among {also}" if others else ""))
    return lines


def _curves(solved: Solved, names: list[str]) -> Iterable[np.ndarray]:
    result, blank = solved.result, np.broadcast_to(np.nan, np.shape(solved.result.data))
    others = {"mean": result.data, "noise_sd": result.noise.sd, "outlier": result.noise.outliers}
    for columns, answer in ((DERIVATIVE, solved.answers.derivative), (TREND, solved.answers.trend)):
        others |= zip(
            columns, (answer.estimate, answer.lower, answer.upper) if answer else [blank] * 3, strict=True
        )
    return (
        result.as_rows(others[name] if name in others else getattr(result, name))[solved.row]
        for name in names
    )


def _naming_trials(text: str, recording: Recording, members: list[Series]) -> str:
    """Put a trial's name in the file in place of its number."""
    return re.sub(r"^trial (\d+)", lambda found: f"the trial {members[int(found[1])].name(recording)}", text)


def _require_an_answer(each: list[Answers]) -> None:
    """Refuse a question that no series could answer, since that is a mistake."""
    for flag, error in each[0].refusals.items():
        if all(flag in other.refusals for other in each):
            raise InputError(f"{flag}: {error}") from error


def carried_out(plan: Plan, backend: Backend, progress: bool | None = False) -> Denoised:
    """Denoise the series, in as few batches as their lengths allow."""
    recording, request, solve, ready = plan.recording, plan.request, solving_on(backend), []
    for batch in plan.batches:
        try:
            problem = batch.problem.keeping_posterior(request.asked.anything)
            ready.append(batch._replace(problem=problem.stepped(request.periods, solve)))
        except InputError as error:
            plan.leave_out(batch.members, error)
    calls = [batch.problem.call for batch in ready]
    with Progress(
        "Denoising", progress_total(sum(len(call.inputs.signals) for call in calls)), progress
    ) as bar:
        outputs = solve_together(backend, calls, bar)

    written = 1 if request.recipe.repeats and not recording.trials else len(recording.signals)
    curves = {name: np.full((written, recording.values.shape[1]), np.nan) for name in request.columns}
    series, warned, remarked = dict[Series, Solved](), [], []
    for (problem, members, places), out in zip(ready, outputs, strict=True):
        result, said = problem.concluded(out, backend, solve)
        timing = recording.groups[members[0].group].timing
        untimed = timing.warning if timing.times is None else None
        answers = (
            Answers.to(request.asked, Questions.about(result, backend), untimed)
            if request.asked.anything
            else Answers()
        )
        solved = [Solved(result, row, answers) for row in range(len(out.estimate))]
        series |= zip(members, solved, strict=False)
        names = [each.name(recording, solved[0].trials) for each in members[: len(solved)]]
        warnings = [*said.warnings, *(answers.derivative.notes if answers.derivative else ())]
        warnings += [f"{flag} is left blank, since {why}" for flag, why in answers.refusals.items()]
        if untimed and request.periods:
            warnings.append("the times were not used, so --period counts rows; --even confirms that")
        warned += [(names, _naming_trials(text, recording, members)) for text in warnings]
        remarked += [(names, text) for text in said.remarks if CLEAN not in text]
        for row, (signal, group) in enumerate(members):
            for whole, own in zip(
                curves.values(), _curves(solved[row % len(solved)], list(curves)), strict=True
            ):
                whole[signal % written, recording.groups[group].rows] = own[places[row]]
    _require_an_answer([solved.answers for solved in series.values()])
    warned += [
        ([each.name(recording)], f"it is left blank, since {why}") for each, why in plan.left_out.items()
    ]
    in_order = dict(sorted(series.items(), key=lambda pair: pair[0][::-1]))
    return Denoised(
        recording,
        in_order,
        curves,
        _gathered(recording, warned),
        _gathered(recording, remarked),
        request.asked,
    )
