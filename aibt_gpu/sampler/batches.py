"""Work in batches that shrink when memory runs out."""

from collections.abc import Callable, Iterator
from typing import TypeVar

Result = TypeVar("Result")


def in_batches(
    work: Callable[[slice, int], Result], count: int, cost: int, budget: int
) -> Iterator[tuple[slice, Result]]:
    """Call `work(items, budget)` on runs of items that each cost `cost` bytes.

    After an out-of-memory error the run is tried again on half the budget. Results do not depend on
    how items are batched, so nothing changes but the speed.
    """
    start, floor = 0, budget >> 12
    while start < count:
        items = slice(start, min(count, start + max(1, budget // cost)))
        try:
            result = work(items, budget)
        except MemoryError:
            budget = min(budget, max(cost * (items.stop - start), budget // 8)) // 2
            if budget <= floor:
                raise
            continue
        yield items, result
        start = items.stop
