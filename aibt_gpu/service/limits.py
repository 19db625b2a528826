"""What one request may ask of the service."""

from dataclasses import dataclass

from aibt_gpu.errors import LimitError

_IN_PIECES = "cut it up, run aibt denoise yourself, or start the service with a larger --max-length"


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
        for what, asked, limit, remedy in [
            ("samples in a signal", max(lengths, default=0), self.length, _IN_PIECES),
            ("signals", len(lengths), self.signals, "send fewer, or pick some with --column"),
            ("draws", draws, self.draws, "ask for fewer, or start the service with a larger --max-draws"),
            ("signals x samples x draws", work, self.work, "send fewer signals, or lower --draws"),
            ("drawn values in the reply", work * returned, self.returned, "ask for fewer draws"),
        ]:
            if asked > limit:
                raise LimitError(
                    f"the request has {asked:,} {what}, and this service allows {limit:,}; {remedy}"
                )
        return work
