"""Times the laps of a peer, as bench/race.ts expects."""

import sys
import time
from collections.abc import Callable


def mark_lap() -> None:
    """The benchmark reads the CPU time of the peer's processes at each mark."""
    print("lap", file=sys.stderr, flush=True)


def time_laps(count: int, work: Callable[[], object]) -> list[float]:
    """The first lap warms up, and counts only if there is no other."""
    if count == 1:
        mark_lap()
    times = []
    for _ in range(count):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
        mark_lap()
    return times
