"""How the signals of one call are transformed."""

from dataclasses import dataclass

from aibt_gpu.transform.boundary import extended_length


@dataclass(frozen=True)
class Transform:
    """The plan for signals of `n` samples."""

    n: int
    names: tuple[str, ...]
    """The choices of signal model."""
    boundary: str
    shift_count: int

    @property
    def length(self) -> int:
        """Give the length after extension."""
        return extended_length(self.n, self.boundary)

    @property
    def levels(self) -> int:
        """Give the number of detail levels."""
        return self.length.bit_length() - 1
