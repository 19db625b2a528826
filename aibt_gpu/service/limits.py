"""What one request may ask of the service."""

from dataclasses import dataclass

from aibt_gpu.errors import LimitError


@dataclass(frozen=True)
class Limits:
    """`work` and `returned` count signals x samples x draws; the second, only draws that are sent back."""

    body_bytes: int = 16 << 20
    length: int = 1 << 17
    signals: int = 4096
    draws: int = 10_000
    work: int = 1 << 27
    returned: int = 1 << 22
    seconds: float = 120.0
    queue: int = 128

    def admit(self, signals: int, length: int, draws: int, *, returned: bool) -> int:
        """The request's work, if it is within the limits."""
        work = signals * length * draws
        for what, asked, limit in [
            ("samples in a signal", length, self.length),
            ("signals", signals, self.signals),
            ("draws", draws, self.draws),
            ("signals x samples x draws", work, self.work),
            ("drawn values in the reply", work * returned, self.returned),
        ]:
            if asked > limit:
                raise LimitError(f"the request has {asked:,} {what}, and this service allows {limit:,}")
        return work
