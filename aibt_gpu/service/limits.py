"""This is what one request may ask of the service."""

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

    @property
    def calls(self) -> int:
        """Ray is to allow so many calls at once, so that it is the gateway's count which bounds the queue."""
        return 2 * self.queue + 64

    def admit(self, lengths: list[int], draws: int, returned: bool = False) -> int:
        """Give the work of drawing for signals of these lengths, if it is within the limits."""
        work = sum(lengths) * draws
        for what, asked, limit in [
            ("samples in a signal", max(lengths, default=0), self.length),
            ("signals", len(lengths), self.signals),
            ("draws", draws, self.draws),
            ("signals x samples x draws", work, self.work),
            ("drawn values in the reply", work * returned, self.returned),
        ]:
            if asked > limit:
                raise LimitError(f"the request has {asked:,} {what}, and this service allows {limit:,}")
        return work
