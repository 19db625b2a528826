"""Putting the flags' questions to one batch of series."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.defaults import PEAK_PROBABILITY
from aibt_gpu.denoising.answers import operations
from aibt_gpu.denoising.answers.answer import Answer
from aibt_gpu.denoising.answers.curve import Curve
from aibt_gpu.denoising.answers.questions import Questions
from aibt_gpu.display import plainly
from aibt_gpu.errors import InputError
from aibt_gpu.recordings.plan import Asked


class Answers(NamedTuple):
    """What was asked of one batch. An answer is None if it was not asked for, or has a `refusal`."""

    derivative: Answer | None = None
    peaks: dict[str, np.ndarray] | None = None
    trend: Answer | None = None
    areas: Sequence[Answer | None] = ()
    refusals: Mapping[str, InputError] = MappingProxyType({})
    """By the flag, since a span or an area may suit some groups and be too long for others."""

    @classmethod
    def to(cls, asked: Asked, questions: Questions, untimed: str | None) -> "Answers":
        """Ask. `untimed` says why the file's times were not used, if the user may expect that they were."""
        clock, refusals = questions.subject.frame.clock, dict[str, InputError]()

        def unless_refused(flag: str, ask: Callable[[], Answer]) -> Answer | None:
            try:
                if untimed:
                    raise InputError(f"it has no times to go by: {untimed}")
                return ask()
            except InputError as error:
                refusals[flag] = error
                return None

        def area(ends: Iterable[Any]) -> Answer:
            start, stop = map(clock.as_time, ends)
            return questions.area(start, stop, None)

        return cls(
            derivative=Curve.of(operations.derivative(questions, 1, None)) if asked.derivative else None,
            peaks=questions.peaks(PEAK_PROBABILITY, None, None, asked.prominence) if asked.peaks else None,
            trend=None
            if asked.trend is None
            else unless_refused("--trend", lambda: Curve.of(operations.trend(questions, asked.trend))),
            areas=[
                unless_refused(" ".join(["--area", *map(plainly, ends)]), partial(area, ends))
                for ends in asked.areas
            ],
            refusals=refusals,
        )
