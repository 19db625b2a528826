"""A question about a result returns an `Answer`."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aibt_gpu.errors import AibtWarning


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    """This is an estimate with its credible interval, or one for each time or signal.

    Attributes:
        estimate: The posterior mean.
        lower: With `upper`, the interval that holds the true value with probability `level`.
        upper: See `lower`.
        sd: The posterior standard deviation.
        level: That of the result.
        notes: Reservations about the answer, in words. Each was also a warning.
    """

    estimate: Any
    lower: Any
    upper: Any
    sd: Any
    level: float
    notes: tuple[str, ...] = ()

    def warned(self) -> Self:
        """Give each of its notes as a warning, and return it."""
        for note in self.notes:
            warnings.warn(note, AibtWarning, stacklevel=3)
        return self

    def __repr__(self) -> str:
        if shape := np.shape(self.estimate):
            return f"<Answer of shape {shape}: .estimate, with .lower and .upper at {100 * self.level:g}%>"
        values, width = (self.estimate, self.lower, self.upper), self.upper - self.lower
        if 1e-4 < width < 1e6:  # The digits reach a tenth to a hundredth of the interval's width.
            estimate, lower, upper = (
                f"{value:.{max(1 - math.floor(math.log10(width)), 0)}f}" for value in values
            )
        else:
            estimate, lower, upper = (f"{value:.6g}" for value in values)
        return f"{estimate} ({100 * self.level:g}% interval {lower} to {upper})"
