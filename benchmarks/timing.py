"""What every group of benchmark rows needs: a clock, a memory gauge and the form of a row."""

import statistics
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

Row = tuple[str, str, float, str, float]  # work, measurements, ratio, ">=" or "<=", target


def seconds(
    *calls: Callable[[], Any], rounds: int = 7, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """Median times after a warm-up. A short call is repeated for 0.1 s in each round."""

    def timed(call: Callable[[], Any], repeats: int) -> float:
        began = clock()
        for _ in range(repeats):
            call()
        return (clock() - began) / repeats

    repeats = [1 + int(0.1 / timed(call, 1)) for call in calls]
    table = [[timed(*pair) for pair in zip(calls, repeats, strict=True)] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*table, strict=True)]


def peak_mb(call: Callable[[], Any]) -> float:
    """The most memory that Python and NumPy hold during a call, its result included."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def both(ours: float, theirs: float) -> str:
    return f"{1e3 * ours:.4g} ms against {1e3 * theirs:.4g} ms"
