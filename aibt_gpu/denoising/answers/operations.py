"""The ways to make a `Curve`: by combining, by differentiating, and by taking a trend."""

import warnings
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.denoising.answers.answer import NEAR_ZERO, Answer, certain
from aibt_gpu.denoising.answers.frame import aligned
from aibt_gpu.denoising.answers.questions import Questions
from aibt_gpu.denoising.answers.subjects import Centred, Combination, Given, Slope, Subject, Trend, Wrapped
from aibt_gpu.errors import AibtWarning, InputError
from aibt_gpu.model import checks

_MOST_TIMES_NAMED = 3
_NAMES: dict[np.ufunc, str] = {
    np.add: "sum",
    np.subtract: "difference",
    np.multiply: "product",
    np.divide: "ratio",
}


class Ingredients(NamedTuple):
    """What a `Curve` is made from: the subject to draw, its name for a plot, and its warnings."""

    asked: Questions
    name: str
    notes: tuple[str, ...] = ()


def combined(operation: np.ufunc, left: Any, right: Any) -> Ingredients:
    """Combine a result or a curve with another, with an answer, or with numbers."""
    asked = {id(each): each._questions() for each in (left, right) if hasattr(each, "_questions")}
    main = next(iter(asked.values()))

    def subject_of(operand: Any) -> Subject:
        if id(operand) in asked:
            return asked[id(operand)].subject
        return Given.of(operand if isinstance(operand, Answer) else certain(operand), main.subject.frame)

    operands = subject_of(left), subject_of(right)
    frame, *pairings = aligned(operands[0].frame, operands[1].frame)
    notes = [note for each in (left, right) if isinstance(each, Answer) for note in each.notes]
    if operation is np.divide and _may_be_zero(right):
        warnings.warn(NEAR_ZERO, AibtWarning, stacklevel=4)
        notes.append(NEAR_ZERO)
    subject: Subject = Combination(operation, frame, operands, (pairings[0], pairings[1]))
    first, second = operands
    if operation is np.subtract and isinstance(first, Wrapped) and isinstance(second, Wrapped):
        if first.circle.turn != second.circle.turn:
            raise InputError("one of the angles is in degrees and the other in radians")
        shorter_way = first.circle.about_zero
        subject = Wrapped(Centred(subject.unbroken(), shorter_way), shorter_way)
    return Ingredients(main._replace(subject=subject), _NAMES[operation], tuple(dict.fromkeys(notes)))


def _may_be_zero(divisor: Any) -> bool:
    lower, upper = (np.asarray(getattr(divisor, name, divisor)) for name in ("lower", "upper"))
    return bool(np.any((lower <= 0) & (upper >= 0)))


def derivative(asked: Questions, order: int, per: Any) -> Ingredients:
    """Do as `Askable.derivative` says, with a note in place of its warning."""
    clock, order = asked.subject.frame.clock, checks.whole("order", order, 1, 2)
    slope = Slope(asked.subject.differentiable(), order, clock.unit(per))
    jumps = np.unique(asked.subject.jumps())
    named = ", ".join(
        str(time) if clock.has_dates else f"{time:.6g}" for time in clock.times(jumps[:_MOST_TIMES_NAMED])
    )
    more = f" and {len(jumps) - _MOST_TIMES_NAMED} other times" * (len(jumps) > _MOST_TIMES_NAMED)
    note = f"the signal jumps near {named}{more}; it has no derivative there, so ignore those values"
    return Ingredients(asked._replace(subject=slope), "derivative", (note,) * bool(len(jumps)))


def trend(asked: Questions, span: Any) -> Ingredients:
    """Do as `Askable.trend` says."""
    clock = asked.subject.frame.clock
    if clock.has_dates and not isinstance(span, Real):
        length = clock.length("span", span)
    else:  # With dates, a plain number counts the usual steps between rows, as a period does.
        length = checks.between("span", span, 0, np.inf) * (clock.step if clock.has_dates else 1)
    if not clock.step <= length * (1 + 1e-9) or length > clock.rows.max() * (1 + 1e-9):
        raise InputError(
            f"span must be from one step to the whole record, which is from {clock.in_words()}; got {span!r}"
        )
    subject: Subject = Trend(asked.subject.unbroken(), length)
    if isinstance(asked.subject, Wrapped):
        subject = Wrapped(subject, asked.subject.circle)
    return Ingredients(asked._replace(subject=subject), "trend")
