"""What the pipeline asks of a family of signal models, such as the wavelets."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from aibt_gpu.denoising.records import Allotment, DrawBlock, Fits, Means, Models, Readings, Run

_NO_DRAWS = 0.05  # A model that would get less of a draw gets none.


def akaike_weights(excess: np.ndarray, draws: int) -> np.ndarray:
    """Weigh some models beside the best of their family, by how many sigma^2 more risk they have."""
    weights = np.exp(-excess / 2)
    return weights * (weights * draws >= _NO_DRAWS)


class Family(Protocol):
    """A family works on many models at once, and a model's result never depends on the others."""

    optimism: float
    """SURE takes a fitted prior as given, and so flatters the family by about this many sigma^2."""
    is_mirrored: bool
    """Whether the family sees a signal through the grid and its extension, and not at its true times."""

    def __init__(self, run: Run, readings: Readings) -> None:
        """Set up the family for a batch of signals."""

    @staticmethod
    def has(name: str) -> bool:
        """Say whether a name that was given as `wavelet` is one of this family's."""

    @staticmethod
    def automatic(length: int) -> tuple[str, ...]:
        """Give the names that `wavelet="auto"` weighs, for a signal of this length after extension."""

    @staticmethod
    def in_words(name: str) -> str:
        """Say plainly what one of its models is."""

    def quick_risks(self, models: Models) -> np.ndarray:
        """Guess each model's squared error for the shortlist; or give NaN, to be fitted in any case."""

    def fit(self, models: Models) -> Fits:
        """Choose each model's prior from the data, and say how well it then does."""

    def draw(self, fits: Fits, allotment: Allotment, means: Means | None) -> Iterator[DrawBlock]:
        """Yield the models' exact draws, and add their chains' estimates to any `means`."""
