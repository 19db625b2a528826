"""`Answer`: what a question about a result returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    """An estimate with its credible interval, or one for each time or signal.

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

    def __repr__(self) -> str:
        if shape := np.shape(self.estimate):
            return f"<Answer of shape {shape}: .estimate, with .lower and .upper at {100 * self.level:g}%>"
        digits, size, width = 6, max(abs(self.lower), abs(self.upper)), self.upper - self.lower
        if width:  # The digits reach a hundredth or so of the interval's width.
            digits = int(np.clip(np.ceil(np.log10(size / width)) + 2, 3, 15))
        estimate, lower, upper = (
            f"{value:#.{digits}g}".rstrip(".") for value in (self.estimate, self.lower, self.upper)
        )
        return f"{estimate} ({100 * self.level:g}% interval {lower} to {upper})"
